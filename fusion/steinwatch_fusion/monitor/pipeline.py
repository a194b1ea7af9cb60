"""The core: ticks in, events out. It has no I/O and no clock.

Each row goes two ways. Its forecast errors go to the bank, which finds a sudden or a faint shift soonest.
Its levels go to the ranges, which find whatever a stream has never done, at any pace.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.block import Block, Model, Rows
from steinwatch_fusion.baseline.kinds import Quantity
from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.records import Flag, Floats, Mask
from steinwatch_fusion.baseline.saved import Baseline
from steinwatch_fusion.baseline.standardized import StandardizedModel
from steinwatch_fusion.incidents.events import Alarm, Event, Notice, Recovery
from steinwatch_fusion.incidents.findings import Crossing, Moment, Scene
from steinwatch_fusion.incidents.health import SensorHealth
from steinwatch_fusion.incidents.judge import Judge
from steinwatch_fusion.incidents.limits import Limits
from steinwatch_fusion.monitor.formats import FORMAT, upgraded
from steinwatch_fusion.monitor.lookout import Lookout
from steinwatch_fusion.monitor.notes import Notes, correction_note
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.streams import NO_TABLES, StreamSettings
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.experience import RANGES_SHARE, Experience
from steinwatch_fusion.thresholds.ranges import Look

_BLOCK_CELLS, _LEAST_BLOCK = 100_000, 64
_SCORE_ROWS = 16
_FIRST_FITS = 96  # rows, before which the forecasts are too crude for their crossings to mean anything
# Rows between reviews: with a held or hushed incident; with an open one or a young stream; and otherwise.
_URGENT_REVIEW, _QUICK_REVIEW, _SLOW_REVIEW = 16, 64, 256
_YOUTH = 2048  # rows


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
    values: Floats  # N x K: what was watched, such as a counter's rate; also while learning
    low: Floats  # N x K: the range in which a single value was expected
    high: Floats

    @classmethod
    def blank(cls, rows: int, detectors: int, streams: int) -> "Trace":
        return cls(*np.full((2, rows, detectors), np.nan), *np.full((5, rows, streams), np.nan))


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
        self._last: Moment | None = None
        self._muted_names: frozenset[str] = frozenset()
        self._block = _LEAST_BLOCK  # rows to try at once; those after a crossing must be done again
        self._limits = Limits(self._tick_s)
        self._begin(baseline)

    def add_streams(self, names: Sequence[str]) -> None:
        self.streams.extend(names)

    def run(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None = None) -> list[Event]:
        """Take N rows of K values, NaN or infinite where missing. Ticks increase, and may jump."""
        rows = self._as_rows(ticks, values, times_s)
        self.trace = Trace.blank(len(ticks), len(self.detector_names), len(self.streams))
        if not rows.values.size:
            return []
        events = self._admit(rows.moment(0))
        self._take_mutes()
        done, most = 0, max(_BLOCK_CELLS // len(self.streams), 1)
        while done < len(ticks):
            length = min(self._block, most, self._review_row - self.model.rows)
            done += self._advance(rows.part(done, done + length), done, events)
        self._last = rows.moment(-1)
        return events

    def view(self) -> dict[str, Any]:
        """How things stand, ready for JSON."""
        progress = self.model.progress()
        states = np.where(self.model.watched(), "ok", "learning")
        tracker = self.judge.tracker
        states[(tracker.moved() & ~tracker.released) | self._limits.passed()[: len(states)]] = "moved"
        for flag in (Flag.STUCK, Flag.SILENT):
            states[self._health.conditions() == flag] = flag.name.lower()
        states[[name in self._muted_names for name in self.streams[: len(states)]]] = "muted"
        scores = self.judge.history.recent_scores(_SCORE_ROWS).round(2)
        columns = list(zip(self._health.latest.tolist(), scores.tolist(), states.tolist(), strict=True))
        columns += [(math.nan, 0.0, "learning")] * (len(self.streams) - len(columns))
        return {
            "arl": self.arl,
            "learning": progress and {"ticks": progress[0], "needed": progress[1]},
            "streams": [
                {"name": name, "value": None if math.isnan(value) else value, "score": score, "state": state}
                for name, (value, score, state) in zip(self.streams, columns, strict=True)
            ],
            "notes": self._notes.standing
            + [correction_note(self.lookout.correction)] * (self.lookout.correction > 1),
        }

    def unit(self, stream: str) -> str | None:
        """Of what is watched: a counter's is that of its rate."""
        unit, column = self.stream_settings(stream).unit, self.streams.index(stream)
        return (
            self.experience.kinds.unit(column, unit) if self.experience and column < self._admitted else unit
        )

    def recast(self) -> dict[str, str]:
        """The streams that are not watched as they are read: "counter" or "angle" for each."""
        kinds = self.experience.kinds.kind.tolist() if self.experience else []
        recast = {Quantity.COUNTER: "counter", Quantity.ANGLE: "angle"}
        return {name: recast[kind] for name, kind in zip(self.streams, kinds, strict=False) if kind in recast}

    def mute(self, streams: Collection[str]) -> None:
        """From the next row on, exactly these raise changes in place of alarms, and teach nothing.

        It is not saved, so give it again after `restore`.
        """
        self._muted_names = frozenset(streams)

    def relearn(self) -> None:
        """Forget what was learned, a saved baseline too, and close any incident but those of fixed limits."""
        self._begin(None)

    def relearn_streams(self, streams: Collection[str]) -> list[Event]:
        """Learn these anew. Return the recoveries of the held incidents that this ends."""
        return self._learn_anew(np.array([name in streams for name in self.streams[: self._admitted]], bool))

    def retire_streams(self, streams: Collection[str]) -> list[Event]:
        """As `relearn_streams`, and end the incidents of their limits too."""
        ended = self._limits.end([column for column, name in enumerate(self.streams) if name in streams])
        return self.relearn_streams(streams) + [Recovery(*self._last or (0, None), tick) for tick in ended]

    def call_normal(self, alarm_tick: int, normal: bool = True) -> list[Event]:
        """Let what raised this alarm be normal, or take that back. Return the recovery of a held incident."""
        return self.judge.call_normal(alarm_tick, normal, self._last or (0, None))

    def state(self) -> State:
        return {
            "format": FORMAT,
            "streams": list(self.streams),
            "admitted": self._admitted,
            "last_tick": self._last and self._last[0],
            "last_time_s": self._last and self._last[1],
            "muted": self._muted.copy(),
            "review_row": self._review_row,
            "uses_saved": self._baseline is not None,
            **{name: part.state() for name, part in self._parts().items()},
        }

    def restore(self, state: State) -> None:
        """Go on from `state`. The budget and the streams' settings may have changed since."""
        self._limits = Limits(self._tick_s)
        self._begin(self._saved if state.get("uses_saved") else None)
        state = upgraded(state, self._blank_state)
        self.streams = list(state["streams"])
        self._admitted, self._muted = state["admitted"], state["muted"].copy()
        self._last = None if state["last_tick"] is None else (state["last_tick"], state["last_time_s"])
        self._review_row = state["review_row"]
        for name, part in self._parts().items():
            part.restore(state[name])
        self._take_settings()

    def _parts(self) -> dict[str, Any]:
        parts = {"model": self.model, "lookout": self.lookout, "judge": self.judge, "health": self._health}
        parts |= {"notes": self._notes, "limits": self._limits}
        return parts | ({"experience": self.experience} if self.experience else {})

    def _blank_state(self, streams: int) -> State:
        """Of the parts that count streams, before their first row."""
        self._add(streams)
        return self.state()

    def _begin(self, baseline: Baseline | None) -> None:
        settings, hold = self.settings, self.settings.after_alarm == "hold"
        self._learned = None if settings.standardized else LearnedModel(settings, self._tick_s, baseline)
        self.model: Model = self._learned or StandardizedModel()
        self.experience = Experience(self._tick_s, self.arl, hold) if self._learned else None
        if self.experience and baseline:
            self.experience.overlap.factor = baseline.correction
        share = 1 - RANGES_SHARE if self._learned and settings.mean is None else 1
        self.lookout = Lookout(settings, self.arl, share, baseline.correction if baseline else 1.0)
        self.judge = Judge(self.model, self.experience, hold)
        self._health = SensorHealth(self.experience.ranges.day if self.experience else 2.0**62)
        self._notes = Notes(self.arl)
        self._baseline = baseline
        self._admitted, self._review_row = 0, _URGENT_REVIEW
        self._stated: list[StreamSettings] = []
        self._inputs = self._given = self._muted = self._rates = np.zeros(0, bool)

    def _as_rows(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None) -> Rows:
        ticks, values = np.asarray(ticks, np.int64), np.ascontiguousarray(values, np.float64)
        times_s = np.full(len(ticks), np.nan) if times_s is None else np.asarray(times_s, np.float64)
        if values.shape != (len(ticks), len(self.streams)) or times_s.shape != ticks.shape:
            raise SteinwatchError(
                f"{len(ticks)} ticks came with values of shape {values.shape} and {len(times_s)} times; "
                f"give each tick one time and {len(self.streams)} values"
            )
        before = ticks[:1] - 1 if self._last is None else [self._last[0]]
        steps = np.maximum(ticks - np.concatenate([before, ticks[:-1]]), 1).astype(np.float64)
        return Rows(ticks, times_s, steps, values)

    def _add(self, streams: int) -> None:
        for part in (self.experience, self.judge, self._health, self._notes):
            if part and streams:
                part.add(streams)
        self._muted = np.pad(self._muted, (0, streams))
        self._limits.add(max(len(self._muted) - self._limits.streams, 0))

    def _admit(self, moment: Moment) -> list[Event]:
        """Make room for the streams that were added since the last run, all at once."""
        first = self._admitted
        if not (names := self.streams[first:]):
            return []
        self._admitted = len(self.streams)
        self.model.add_streams(names)
        self._add(len(names))
        if self._learned and self.experience and self._baseline and "experience" in self._baseline.model:
            places = self._learned.given()
            columns = first + np.flatnonzero(places[first:] >= 0)
            self.experience.adopt(columns, self._baseline.model["experience"], places[columns])
        self._take_settings()
        self._review_row = min(self._review_row, self.model.rows + _QUICK_REVIEW)
        self.lookout.aim(self.streams, self.model)
        return [] if self.model.progress() else [Notice(*moment, note) for note in self._new_notes()]

    def _take_settings(self) -> None:
        names = self.streams[: self._admitted]
        self._stated = stated = [self.stream_settings(name) for name in names]
        self._inputs = np.array([bool(each.input) for each in stated], bool)
        self._given = self._learned.pinned() if self._learned else np.ones(len(stated), bool)
        self._rates = np.array([each.kind == "counter" for each in stated], bool) & ~self._given
        units = [each.unit for each in stated]
        if self.experience:
            kinds = ["level" if given else each.kind for given, each in zip(self._given, stated, strict=True)]
            self._learn_anew(self.experience.kinds.declare(kinds))
            for column in np.flatnonzero(self._rates).tolist():
                units[column] = self.experience.kinds.unit(column, units[column])
        self._limits.declare(names, stated, units)

    def _take_mutes(self) -> None:
        if self._muted_names or self._muted.any():
            muted = np.array([name in self._muted_names for name in self.streams], bool)
            if (muted != self._muted).any():
                # A stream that is still out when its mute ends will breach its range anew.
                self.judge.tracker.free(self._muted & ~muted & self.judge.tracker.hushed)
                self._health.unmute(self._muted & ~muted, self.model.rows)
                if self.experience:
                    self.experience.ranges.mute(muted)
                self._muted = muted

    def _learn_anew(self, chosen: Mask, moment: Moment | None = None) -> list[Event]:
        if not chosen.any():
            return []
        if self._learned and self.experience:
            self._learned.forget(chosen & ~self._given)
            self.experience.forget(chosen)
        self.model.recover(chosen)
        return self.judge.forget(chosen, moment or self._last or (0, None))

    def _scene(self) -> Scene:
        watched = self.model.watched()
        training = not watched.any()
        nameable = (watched | training | self._muted) & ~self._inputs
        return Scene((0, None), self.streams, self._stated, nameable, ~self._given, self._muted, training)

    def _advance(self, raw: Rows, first: int, events: list[Event]) -> int:
        """Take these rows, or those up to the first that needs a decision. Return how many."""
        model, experience, scene = self.model, self.experience, self._scene()
        rows, look, was_watched = raw, None, model.watched()
        if experience:
            raw = raw.part(0, experience.ranges.span(raw))
            rows = raw._replace(values=experience.kinds.run(raw))
        heard = (
            rows._replace(values=np.where(self._muted, np.nan, rows.values)) if self._muted.any() else rows
        )
        taken = model.span(heard)
        if experience:
            armed = scene.nameable & scene.learned & experience.ranges.ready
            look = experience.ranges.run(rows.part(0, taken), armed, self.judge.tracker.involved())
            taken = look.taken
        block = model.standardize(heard.part(0, taken))
        taken, crossing, jumped = self._watch(block, scene, first)
        if taken < len(block.scores):
            model.undo()
            block = model.standardize(heard.part(0, taken))
            look = experience.ranges.shorten(look, taken) if experience and look else None
        raw, rows = raw.part(0, taken), rows.part(0, taken)
        self._block = max(2 * taken, _LEAST_BLOCK) if crossing or jumped else max(self._block, 2 * taken)
        self._trace(rows, block, look, scene, first)
        found = self._record(raw, heard.part(0, taken), block, look, scene)
        scene = scene._replace(moment=rows.moment(-1))
        if crossing:
            found += self.judge.crossing(
                scene, crossing, self._learned.predictors.habits() if self._learned else None
            )
            self.lookout.reset()
        elif jumped:
            found += self.judge.jump(scene, (block.values - block.expected)[-1])
        if look and look.breached:
            found += self._breach(scene, look)
        found += self._end_rows(scene, was_watched)
        if alarmed := any(isinstance(event, Alarm) for event in found):
            found += [Notice(*scene.moment, note) for note in self._notes.on_alarm(model.rows)]
        limited = (
            raw._replace(values=np.where(self._rates, rows.values, raw.values)) if self._rates.any() else raw
        )
        found += self._limits.run(limited, self._muted, scene.moment[0] if alarmed else None)
        events += sorted(found, key=lambda event: event.tick)
        return taken

    def _watch(self, block: Block, scene: Scene, first: int) -> tuple[int, Crossing | None, bool]:
        """How many rows pass until the bank crosses or streams jump, and which of the two happened."""
        if not (scene.nameable & ~scene.muted).any() or (scene.training and self.model.rows < _FIRST_FITS):
            return len(block.scores), None, False
        jump = None
        if self.experience:
            known = scene.nameable & scene.learned & (self.experience.ranges.ready | scene.training)
            jump = self.experience.jumps.first(block.values - block.expected, known)
        scores = block.scores if jump is None else block.scores[: jump + 1]
        statistics = self.lookout.run(np.where(scene.nameable, scores, np.nan))
        taken, levels = len(statistics), self.lookout.thresholds()
        if not scene.training:
            self.trace.statistics[first : first + taken] = statistics
            self.trace.thresholds[first : first + taken] = levels
        best = int((statistics[-1] - levels).argmax())
        statistic, level = float(statistics[-1, best]), float(levels[best])
        if statistic <= level:
            return taken, None, jump is not None
        return (
            taken,
            Crossing(self.detector_names[best], statistic, level, *self.lookout.change_age(best)),
            False,
        )

    def _trace(self, rows: Rows, block: Block, look: Look | None, scene: Scene, first: int) -> None:
        trace, taken = self.trace, slice(first, first + len(rows.ticks))
        trace.values[taken] = rows.values
        if scene.training:
            return
        free = scene.nameable & ~self.judge.tracker.involved()
        trace.scores[taken] = np.where(free, block.scores / math.sqrt(self.lookout.correction), np.nan)
        trace.errors[taken] = np.where(scene.nameable, block.values - block.expected, np.nan)
        if self.experience and look:
            ranges = self.experience.ranges
            shown = scene.nameable & scene.learned & ranges.ready
            trace.low[taken], trace.high[taken] = np.where(shown, ranges.band(look), np.nan)

    def _record(self, raw: Rows, heard: Rows, block: Block, look: Look | None, scene: Scene) -> list[Event]:
        states = np.zeros(len(self.streams), bool)
        if self.experience and look:
            self.experience.record(raw, look, block)
            states = self.experience.states()
        self.judge.history.record(
            heard, block._replace(scores=np.where(scene.nameable, block.scores, np.nan)), look
        )
        events = self._health.record(raw, block, self.streams, self.model.rows, states, self._muted)
        self.model.commit(heard, block)
        return list(events)

    def _breach(self, scene: Scene, look: Look) -> list[Event]:
        assert self.experience and self._learned
        # A first flicker shows a sensor's resolution, and may so put itself back in range.
        self.experience.ranges.follow(self._learned.predictors.habits(), self.experience.states())
        return self.judge.breach(scene, look)

    def _end_rows(self, scene: Scene, was_watched: Mask) -> list[Event]:
        model, events, notes = self.model, list[Event](), list[str]()
        self._review_row = min(self._review_row, model.rows + self._incident_review())
        if model.rows == self._review_row:
            events = self._review(scene)
        if model.end_span():
            self.lookout.aim(self.streams, model)
            watched = model.watched()
            if self.experience:
                self.experience.end_training(watched, was_watched, self.settings.training_ticks(self._tick_s))
            if watched.any():
                if scene.training:
                    self.lookout.reset()
                    notes = [self._notes.training_over(), *self._new_notes()]
                notes += self._notes.on_learning(model.rows, self.streams, watched | self._muted)
                notes += self._notes.on_correction(model.rows, self.lookout.correction)
        return events + [Notice(*scene.moment, note) for note in notes]

    def _review(self, scene: Scene) -> list[Event]:
        events = self.judge.review(scene) if self.judge.tracker.involved().any() else []
        every = _SLOW_REVIEW
        if self.experience and self._learned:
            experience, age = self.experience, self._learned.youngest_age()
            events += self._learn_anew(experience.kinds.review(), scene.moment)
            experience.review(self._learned.predictors.habits(), ~self.judge.tracker.involved())
            self.lookout.correct(experience.demand(self.model.rows))
            if age < _YOUTH:
                every = _URGENT_REVIEW if age < _FIRST_FITS else _QUICK_REVIEW
        self._review_row = self.model.rows + min(every, self._incident_review())
        return events

    def _incident_review(self) -> int:
        tracker = self.judge.tracker
        if not tracker.involved().any():
            return _SLOW_REVIEW
        urgent = self.settings.after_alarm == "hold" or (tracker.hushed | tracker.released).any()
        return _URGENT_REVIEW if urgent else _QUICK_REVIEW

    def _new_notes(self) -> list[str]:
        return self._notes.new(self.model.notes() + self.lookout.notes(self.streams))


def _with_stream_names(settings: DetectionSettings, streams: Sequence[str]) -> DetectionSettings:
    """A list without names follows a file's columns. Live streams come in no fixed order."""
    if settings.streams or not settings.lists():
        return settings
    key, length = next(iter(settings.lists().items()))
    if length != len(streams):
        found = f"there are {len(streams)} streams" if streams else "live streams come in no fixed order"
        raise SteinwatchError(f"{key} lists {length} streams, and {found}; name them in order in `streams`")
    return dataclasses.replace(settings, streams=tuple(streams))
