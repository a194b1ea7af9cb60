"""The core: ticks in, events out. It has no I/O and no clock.

This is its outside: streams, settings, mutes, fixed limits and saved state. stages.py does the watching.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.block import Readings
from steinwatch_fusion.baseline.kinds import KINDS
from steinwatch_fusion.baseline.periods import Periods
from steinwatch_fusion.baseline.records import Flag, Floats, Mask
from steinwatch_fusion.baseline.saved import Baseline
from steinwatch_fusion.evidence.precedents import Verdict
from steinwatch_fusion.incidents.events import Alarm, Event, Notice, Recovery
from steinwatch_fusion.incidents.findings import Moment, Watched
from steinwatch_fusion.incidents.limits import Limits
from steinwatch_fusion.monitor.formats import FORMAT, upgraded
from steinwatch_fusion.monitor.stages import Stages
from steinwatch_fusion.monitor.trace import Trace
from steinwatch_fusion.monitor.transfer import Taught
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.streams import NO_TABLES, StreamSettings
from steinwatch_fusion.state.snapshot import State

_BLOCK_CELLS = 100_000
_SCORE_ROWS = 16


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
        marks: Sequence[Mark] = (),
        trials: Sequence[float] = (),
    ) -> None:
        settings = _with_stream_names(settings, streams)
        self.settings = baseline.suit(settings, tick_s) if baseline else settings
        self.arl = settings.budget(tick_s)
        self.streams = list(streams)
        self.stream_settings = stream_settings
        self.detector_names = list(settings.detectors)
        self.trace = Trace.blank(0, len(settings.detectors), len(streams))
        self.traced, self.pooled = True, False  # see `Trace.blank`
        self._tick_s = tick_s or (baseline.tick_s if baseline else None)
        self._saved, self._marks, self._trials = baseline, marks, trials
        self._last: Moment | None = None
        self._muted_names: frozenset[str] = frozenset()
        self._limits = Limits(self._tick_s)
        self._begin(baseline)

    def add_streams(self, names: Sequence[str]) -> None:
        self.streams.extend(names)

    def run(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None = None) -> list[Event]:
        """Take N rows of K values, NaN or infinite where missing. Ticks increase, and may jump."""
        rows = self._as_rows(ticks, values, times_s)
        shape = len(ticks), len(self.detector_names), len(self.streams)
        self.trace = Trace.blank(*shape, traced=self.traced, pooled=self.pooled)
        if not rows.values.size:
            return []
        events = self._admit(rows.moment(0))
        events += self._take_mutes(rows.moment(0))
        given = Watched(self.streams, self._stated, ~self._inputs, self._muted)
        done, most = 0, max(_BLOCK_CELLS // len(self.streams), 1)
        while done < len(ticks):
            raw, watched, found = self.stages.advance(rows.part(done, done + most), given, self.trace, done)
            if self._rates.any():
                raw = raw._replace(values=np.where(self._rates, watched.values, raw.values))
            found += self._limits.run(
                raw, self._muted, {each.tick for each in found if isinstance(each, Alarm)}
            )
            events += sorted(found, key=lambda event: event.tick)
            done += len(raw.ticks)
        self._last = rows.moment(-1)
        return events

    def view(self) -> dict[str, Any]:
        """How things stand, ready for JSON."""
        watched = self.stages.watched()
        progress = None if watched.any() else self.stages.model.progress()
        states = np.where(watched, "ok", "learning")
        states[self.stages.incidents.open.named(len(states)) | self._limits.passed()[: len(states)]] = "moved"
        for flag in (Flag.STUCK, Flag.SILENT):
            states[self.stages.health.conditions() == flag] = flag.name.lower()
        states[[name in self._muted_names for name in self.streams[: len(states)]]] = "muted"
        scores = self.stages.history.recent_scores(_SCORE_ROWS).round(2)
        columns = list(zip(self.stages.health.latest.tolist(), scores.tolist(), states.tolist(), strict=True))
        columns += [(math.nan, 0.0, "learning")] * (len(self.streams) - len(columns))
        return {
            "arl": self.arl,
            "learning": progress and {"ticks": progress[0], "needed": progress[1]},
            "streams": [
                {"name": name, "value": None if math.isnan(value) else value, "score": score, "state": state}
                for name, (value, score, state) in zip(self.streams, columns, strict=True)
            ],
            "notes": self.stages.standing_notes(),
        }

    def unit(self, stream: str) -> str | None:
        """Of what is watched: a counter's is that of its rate."""
        unit, column = self.stream_settings(stream).unit, self.streams.index(stream)
        return self.stages.kinds.unit(column, unit) if column < self._admitted else unit

    def rarities(self) -> dict[str, float]:
        """Of the streams that could raise an alarm, at the latest tick."""
        highest = np.nan_to_num(self.stages.evidence.averages.rarities[0], posinf=1e3).max(axis=0, initial=0)
        watched = np.flatnonzero(self.stages.watched() & ~self._inputs).tolist()
        return {self.streams[column]: round(float(highest[column]), 2) for column in watched}

    def recast(self) -> dict[str, str]:
        """The streams that are no plain levels: "counter", "angle" or "state" for each."""
        kinds = self.stages.kinds.kind.tolist()
        return {name: KINDS[kind] for name, kind in zip(self.streams, kinds, strict=False) if kind}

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

    def narrowed(self, streams: list[str]) -> State | None:
        """A state with only these streams, which keep what they have learned. None during an incident."""
        if self.stages.incidents.phase.any() or self._limits.passed().any():
            return None
        model, so_far = self.stages.learned, None
        if model and self.settings.learns:
            saved = model.state() | {"usable": model.watched(), "experience": self.stages.experience.state()}
            correction = self.stages.bank.correction
            so_far = Baseline(model.streams, [], self._tick_s, self.settings.cycle_s, correction, saved)
        narrow = Pipeline(
            self.settings,
            tick_s=self._tick_s,
            streams=streams,
            baseline=so_far,
            stream_settings=self.stream_settings,
            marks=self._marks,
        )
        narrow._admit(self._last or (0, None))
        narrow._last, narrow._baseline = self._last, self._baseline
        state = narrow.state()
        if model and so_far:  # places in the user's baseline, if there is one
            state["model"]["given"] = np.append(model.given(), -1)[state["model"]["given"]]
        return state

    def judge(self, alarm_tick: int, verdict: Verdict | None) -> list[Event]:
        """Call an alarm normal or a fault, or take that back. Return the recovery of a held incident."""
        return self.stages.incidents.judge(alarm_tick, verdict, self._last or (0, None))

    def take_marks(self, marks: Sequence[Mark]) -> None:
        """In place of the earlier ones. They are not saved, so give them again with the settings."""
        self._marks = marks
        self.stages.take_periods(self._periods(), changed=True)

    def take_past(self, taught: Taught) -> list[Event]:
        moment = self._last or (0, None)
        return self._admit(moment) + self.stages.take_past(taught, moment)

    def informed(self) -> list[str]:
        """The streams that have taken over a past."""
        return [name for name, has in zip(self.streams, self.stages.evidence.informed(), strict=False) if has]

    def state(self) -> State:
        return {
            "format": FORMAT,
            "streams": list(self.streams),
            "admitted": self._admitted,
            "last_tick": self._last and self._last[0],
            "last_time_s": self._last and self._last[1],
            "muted": self._muted.copy(),
            "uses_saved": self._baseline is not None,
            **{name: part.state() for name, part in (self.stages.parts() | {"limits": self._limits}).items()},
        }

    def restore(self, state: State) -> None:
        """Go on from `state`. The budget and the streams' settings may have changed since."""
        self._limits = Limits(self._tick_s)
        self._begin(self._saved if state.get("uses_saved") else None)
        if state.get("format") != FORMAT:
            state = upgraded(state, self._blank_state(state.get("admitted", 0)), self._tick_s)
        self.streams = list(state["streams"])
        self._admitted, self._muted = state["admitted"], state["muted"].copy()
        self._last = None if state["last_tick"] is None else (state["last_tick"], state["last_time_s"])
        for name, part in (self.stages.parts() | {"limits": self._limits}).items():
            part.restore(state[name])
        self._take_settings()

    def _blank_state(self, streams: int) -> State:
        """Of the parts that count streams, before their first row."""
        self.stages.add(streams)
        self._add(streams)
        return self.state()

    def _begin(self, baseline: Baseline | None) -> None:
        self.stages = Stages(self.settings, self._tick_s, self.arl, baseline, self._trials)
        self._baseline, self._admitted = baseline, 0
        self._stated: list[StreamSettings] = []
        self._inputs = self._given = self._muted = self._rates = np.zeros(0, bool)

    def _as_rows(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None) -> Readings:
        ticks, values = np.asarray(ticks, np.int64), np.ascontiguousarray(values, np.float64)
        times_s = np.full(len(ticks), np.nan) if times_s is None else np.asarray(times_s, np.float64)
        if values.shape != (len(ticks), len(self.streams)) or times_s.shape != ticks.shape:
            raise SteinwatchError(
                f"{len(ticks)} ticks came with values of shape {values.shape} and {len(times_s)} times; "
                f"give each tick one time and {len(self.streams)} values"
            )
        before = ticks[:1] - 1 if self._last is None else [self._last[0]]
        steps = np.maximum(ticks - np.concatenate([before, ticks[:-1]]), 1).astype(np.float64)
        return Readings(ticks, times_s, steps, values)

    def _add(self, streams: int) -> None:
        self._muted = np.pad(self._muted, (0, streams))
        self._limits.add(max(len(self._muted) - self._limits.streams, 0))

    def _admit(self, moment: Moment) -> list[Event]:
        """Make room for the streams that were added since the last run, all at once."""
        first = self._admitted
        if not (names := self.streams[first:]):
            return []
        self._admitted = len(self.streams)
        stages = self.stages
        stages.take_periods(self._periods())
        stages.admit(names)
        self._add(len(names))
        self._take_settings()
        stages.bank.retarget(self.streams, stages.model)
        if stages.model.progress():
            return []
        return [Notice(*moment, note) for note in stages.new_notes(self.streams)]

    def _take_settings(self) -> None:
        names = self.streams[: self._admitted]
        self._stated = stated = [self.stream_settings(name) for name in names]
        self._inputs = np.array([bool(each.input) for each in stated], bool)
        self._given = self.stages.given()
        self.stages.take_periods(self._periods())
        self._rates = np.array([each.kind == "counter" for each in stated], bool) & ~self._given
        units = [each.unit for each in stated]
        kinds = ["level" if given else each.kind for given, each in zip(self._given, stated, strict=True)]
        self._learn_anew(self.stages.kinds.declare(kinds))
        for column in np.flatnonzero(self._rates).tolist():
            units[column] = self.stages.kinds.unit(column, units[column])
        self._limits.declare(names, stated, units)

    def _periods(self) -> Periods:
        return Periods(self._marks, self.streams[: self._admitted], self.stages.evidence.table.day)

    def _take_mutes(self, moment: Moment) -> list[Event]:
        if not (self._muted_names or self._muted.any()):
            return []
        before, self._muted = (
            self._muted,
            np.array([name in self._muted_names for name in self.streams], bool),
        )
        return self.stages.unmute(ended, moment) if (ended := before & ~self._muted).any() else []

    def _learn_anew(self, chosen: Mask) -> list[Event]:
        return self.stages.learn_anew(chosen, self._last or (0, None))


def _with_stream_names(settings: DetectionSettings, streams: Sequence[str]) -> DetectionSettings:
    """A list without names follows a file's columns. Live streams come in no fixed order."""
    if settings.streams or not settings.lists():
        return settings
    key, length = next(iter(settings.lists().items()))
    if length != len(streams):
        found = f"there are {len(streams)} streams" if streams else "live streams come in no fixed order"
        raise SteinwatchError(f"{key} lists {length} streams, and {found}; name them in order in `streams`")
    return dataclasses.replace(settings, streams=tuple(streams))
