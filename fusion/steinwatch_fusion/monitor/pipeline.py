"""The core: ticks in, events out. It has no I/O and no clock."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.block import Model, Rows
from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.records import Flag, Floats
from steinwatch_fusion.baseline.saved import Baseline
from steinwatch_fusion.baseline.standardized import StandardizedModel
from steinwatch_fusion.incidents.events import Event, Notice
from steinwatch_fusion.incidents.health import SensorHealth
from steinwatch_fusion.incidents.tracker import Crossing, Moment, Tracker
from steinwatch_fusion.monitor.lookout import Lookout
from steinwatch_fusion.monitor.misfit import Trial
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.streams import NO_TABLES, StreamSettings
from steinwatch_fusion.state.snapshot import State

_FORMAT = 1
_BLOCK_CELLS = 100_000
_SCORE_ROWS = 16


class Trace(NamedTuple):
    """One row for each row of the last run. NaN while learning.

    The test that pools the groups reads `scores` and `errors`. It takes a score for independent N(0, 1)
    while all is normal, so a score is scaled down as far as the thresholds were raised, and is NaN for a
    stream whose change has been announced and is not over.
    """

    statistics: Floats  # N x D
    thresholds: Floats  # N x D
    scores: Floats  # N x K
    errors: Floats  # N x K: the reading less what was expected, in the unit of an alarm's shift

    @classmethod
    def blank(cls, rows: int, detectors: int, streams: int) -> "Trace":
        return cls(*np.full((2, rows, detectors), np.nan), *np.full((2, rows, streams), np.nan))


class Pipeline:
    """The events do not depend on how the rows are cut into calls, nor on the order of the streams."""

    def __init__(
        self,
        settings: DetectionSettings,
        *,
        tick_s: float | None,
        streams: Sequence[str] = (),
        baseline: Baseline | None = None,
        stream_settings: Callable[[str], StreamSettings] = NO_TABLES,
    ) -> None:
        settings = _with_stream_names(settings, streams)
        self.settings = baseline.suit(settings, tick_s) if baseline else settings
        self.arl = settings.budget(tick_s)
        self.streams = list(streams)
        self.stream_settings = stream_settings
        self.detector_names = list(settings.detectors)
        self.trace = Trace.blank(0, len(settings.detectors), len(streams))
        self._tick_s = tick_s or (baseline.tick_s if baseline else None)
        self._saved = baseline
        self._notes: list[str]
        self._trial: Trial | None
        self._last_tick: int | None = None
        self._begin(baseline)

    def add_streams(self, names: Sequence[str]) -> None:
        self.streams.extend(names)

    def run(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None = None) -> list[Event]:
        """Take N rows of K values, NaN or infinite where missing. Ticks increase, and may jump."""
        rows = self._as_rows(ticks, values, times_s)
        self.trace = Trace.blank(len(ticks), len(self.detector_names), len(self.streams))
        if not rows.values.size:
            return []
        events: list[Event] = list(self._admit(rows.moment(0)))
        done, most = 0, max(_BLOCK_CELLS // len(self.streams), 1)
        while done < len(ticks):
            ahead = rows.part(done, done + most)
            done += self._advance(ahead.part(0, self.model.span(ahead)), done, events)
        self._last_tick = int(ticks[-1])
        return events

    def view(self) -> dict[str, Any]:
        """How things stand, ready for JSON."""
        progress = self.model.progress()
        states = np.where(self.model.watched(), "ok", "learning")
        states[self._tracker.moved()] = "moved"
        for flag in (Flag.STUCK, Flag.SILENT):
            states[self.model.conditions() == flag] = flag.name.lower()
        recent = self._tracker.history.scores.latest(_SCORE_ROWS).astype(np.float64)
        scores = np.nansum(recent, axis=0) / np.sqrt(np.maximum((~np.isnan(recent)).sum(axis=0), 1))
        columns = list(
            zip(self._health.latest.tolist(), scores.round(2).tolist(), states.tolist(), strict=True)
        )
        columns += [(math.nan, 0.0, "learning")] * (len(self.streams) - len(columns))
        return {
            "arl": self.arl,
            "learning": progress and {"ticks": progress[0], "needed": progress[1]},
            "streams": [
                {"name": name, "value": None if math.isnan(value) else value, "score": score, "state": state}
                for name, (value, score, state) in zip(self.streams, columns, strict=True)
            ],
            "notes": list(self._notes),
        }

    def relearn(self) -> None:
        """Forget what was learned, a saved baseline too, and close any incident."""
        self._begin(None)

    def state(self) -> State:
        return {
            "format": _FORMAT,
            "streams": list(self.streams),
            "admitted": self._admitted,
            "last_tick": self._last_tick,
            "uses_saved": self._uses_saved,
            "notes": list(self._notes),
            "model": self.model.state(),
            "lookout": self.lookout.state(),
            "trial": self._trial.state() if self._trial else None,
            "tracker": self._tracker.state(),
            "health": self._health.state(),
        }

    def restore(self, state: State) -> None:
        """Go on from `state`, which a monitor with the same settings saved."""
        if state.get("format") != _FORMAT:
            raise SteinwatchError(
                f"the monitor's state has format {state.get('format')}, and this release reads {_FORMAT}; "
                "upgrade Steinwatch, or learn afresh"
            )
        self._begin(self._saved if state["uses_saved"] else None)
        self.streams, self._notes = list(state["streams"]), list(state["notes"])
        self._admitted, self._last_tick = state["admitted"], state["last_tick"]
        self.model.restore(state["model"])
        self.lookout.restore(state["lookout"])
        self._trial = Trial() if state["trial"] else None
        if self._trial:
            self._trial.restore(state["trial"])
        self._tracker.restore(state["tracker"])
        self._health.restore(state["health"])

    def _begin(self, baseline: Baseline | None) -> None:
        settings = self.settings
        self.model: Model = (
            StandardizedModel() if settings.standardized else LearnedModel(settings, self._tick_s, baseline)
        )
        self.lookout = Lookout(settings, self.arl, baseline.correction if baseline else 1.0)
        self._tracker = Tracker(self.model, settings.after_alarm == "hold")
        self._trial = None if baseline or settings.standardized or settings.mean is not None else Trial()
        self._health = SensorHealth()
        self._uses_saved = baseline is not None
        self._admitted = 0
        self._notes = []

    def _as_rows(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None) -> Rows:
        ticks, values = np.asarray(ticks, np.int64), np.ascontiguousarray(values, np.float64)
        times_s = np.full(len(ticks), np.nan) if times_s is None else np.asarray(times_s, np.float64)
        if values.shape != (len(ticks), len(self.streams)) or times_s.shape != ticks.shape:
            raise SteinwatchError(
                f"{len(ticks)} ticks came with values of shape {values.shape} and {len(times_s)} times; "
                f"give each tick one time and {len(self.streams)} values"
            )
        before = ticks[:1] - 1 if self._last_tick is None else [self._last_tick]
        steps = np.maximum(ticks - np.concatenate([before, ticks[:-1]]), 1).astype(np.float64)
        return Rows(ticks, times_s, steps, values)

    def _admit(self, moment: Moment) -> list[Notice]:
        """Make room for the streams that were added since the last run, all at once."""
        if not (names := self.streams[self._admitted :]):
            return []
        self._admitted = len(self.streams)
        self.model.add_streams(names)
        self._health.add(len(names))
        self._tracker.history.resize(len(self.streams))
        if self.model.progress():
            return []
        self.lookout.aim(self.streams, self.model)
        return self._new_notes(moment)

    def _advance(self, rows: Rows, first: int, events: list[Event]) -> int:
        """Take these rows, or those up to a crossing. Return how many."""
        model, first_row = self.model, self.model.rows
        progress = model.progress()
        block = model.standardize(rows)
        crossing = None
        if progress is None:
            taken, crossing = self._watch(block.scores, first)
            if taken < len(rows.ticks):
                model.undo()
                rows = rows.part(0, taken)
                block = model.standardize(rows)
            if not self._tracker.moved():
                self.trace.scores[first : first + taken] = block.scores / math.sqrt(self.lookout.correction)
            self.trace.errors[first : first + taken] = block.values - block.expected
        if self._trial and not self._tracker.moved():
            self._trial.run(block.scores)
        self._tracker.history.record(rows, block)
        events += self._health.record(rows, block, self.streams, first_row)
        model.commit(rows, block)
        moment = rows.moment(-1)
        if crossing:
            events += self._tracker.cross(moment, crossing, self.streams)
            self.lookout.reset()
        if model.end_span() and not model.progress():
            self.lookout.aim(self.streams, model)
            events += self._tracker.review(moment)
            events += self._review_fit(moment, training_ended=bool(progress))
        return len(rows.ticks)

    def _watch(self, scores: Floats, first: int) -> tuple[int, Crossing | None]:
        statistics, levels = self.lookout.run(scores), self.lookout.thresholds()
        taken = slice(first, first + len(statistics))
        self.trace.statistics[taken], self.trace.thresholds[taken] = statistics, levels
        best = int((statistics[-1] - levels).argmax())
        statistic, level = float(statistics[-1, best]), float(levels[best])
        if statistic <= level:
            return len(statistics), None
        return len(statistics), Crossing(
            self.detector_names[best], statistic, level, *self.lookout.change_age(best)
        )

    def _review_fit(self, moment: Moment, training_ended: bool) -> list[Notice]:
        before = self.lookout.correction
        if self._trial and (training_ended or self._trial.is_due()):
            self.lookout.correct(self._trial.review())
            self._trial = None if self._trial.is_over() else self._trial
        if training_ended:
            begun = f"Training is over; watching with a budget of one false alarm in {self.arl:,.0f} ticks."
            return [Notice(*moment, begun), *self._new_notes(moment)]
        return self._new_notes(moment) if self.lookout.correction != before else []

    def _new_notes(self, moment: Moment) -> list[Notice]:
        told, self._notes = self._notes, self.model.notes() + self.lookout.notes(self.streams)
        return [Notice(*moment, note) for note in self._notes if note not in told]


def _with_stream_names(settings: DetectionSettings, streams: Sequence[str]) -> DetectionSettings:
    """A list without names follows a file's columns. Live streams come in no fixed order."""
    if settings.streams or not settings.lists():
        return settings
    key, length = next(iter(settings.lists().items()))
    if length != len(streams):
        found = f"there are {len(streams)} streams" if streams else "live streams come in no fixed order"
        raise SteinwatchError(f"{key} lists {length} streams, and {found}; name them in order in `streams`")
    return dataclasses.replace(settings, streams=tuple(streams))
