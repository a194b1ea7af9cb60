"""Rows that come a few at a time, made into the ticks that `detect` would make of them in a file."""

import bisect
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.recording.order import usual_step
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.precedents import KEPT_ALARMS
from steinwatch_fusion.incidents.events import Event, event_to_json
from steinwatch_fusion.intake.align import Aligner
from steinwatch_fusion.intake.per_tick import PerTick
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.state.snapshot import State

Json = dict[str, Any]

_ROWS_FOR_THE_STEP = 400  # as in a file
_TICKS_MAPPED = 100_000


class Feed:
    """Without `tick_s` each row is a tick, as long as the usual step of the first rows' times.

    Those rows are kept, and taken again whenever the step looks different. With `tick_s` and times, rows
    are gathered, and a tick stays open until a later one begins.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        baselines: Baselines,
        streams: list[str],
        tick_s: float | None,
        timed: bool,
    ) -> None:
        self._settings, self._baselines = settings, baselines
        self.streams, self.tick_s, self.timed = list(streams), tick_s, timed
        self.gathers = timed and tick_s is not None
        self._per_tick = PerTick(settings.stream_settings, self.streams)
        self.rows = 0
        self.last_ns: int | None = None
        # The first rows, or those of the open tick.
        self._times_ns: list[int] = []
        self._values: Floats = np.zeros((0, len(streams)))
        self._told = 0  # how many of the first rows have had their events
        self._first_rows: list[tuple[int, int]] = []  # tick and row
        self._alarm_rows: dict[int, int] = {}
        self.fleet = None if timed and tick_s is None else self._new_fleet(tick_s)

    def add_streams(self, names: list[str]) -> None:
        self.streams += names
        self._values = np.pad(self._values, ((0, 0), (0, len(names))), constant_values=np.nan)
        if self.fleet:
            self.fleet.add_streams(names)

    def take(self, values: Floats, times_ns: list[int] | None) -> list[Json]:
        if times_ns is None:
            return self._by_row(values, None)
        if self.gathers:
            self._times_ns, self._values = self._times_ns + times_ns, np.vstack([self._values, values])
            self.rows, self.last_ns = self.rows + len(values), times_ns[-1]
            return self._close(self.last_ns // self._tick_ns)
        early = min(max(_ROWS_FOR_THE_STEP - self.rows, 0), len(values))
        events = self._first(values[:early], times_ns[:early]) if early else []
        self.last_ns = times_ns[-1]
        return events + self._by_row(values[early:], times_ns[early:])

    def flush(self) -> list[Json]:
        """Close the open tick. Later rows have to lie in a later one."""
        if not (self.gathers and self._times_ns):
            return []
        end = self._times_ns[-1] // self._tick_ns + 1
        self.last_ns = end * self._tick_ns
        return self._close(end)

    def state(self) -> State:
        return {
            **{key: getattr(self, key) for key in ("tick_s", "gathers", "rows", "last_ns")},
            "kept": {"times_ns": list(self._times_ns), "values": self._values.copy(), "told": self._told},
            "first_rows": np.array(self._first_rows, np.int64),
            "alarm_rows": [{"tick": tick, "row": row} for tick, row in self._alarm_rows.items()],
            "fleet": self.fleet and self.fleet.state(),
        }

    def restore(self, state: State) -> list[str]:
        """Return the settings that differ so that what was learned does not suit them."""
        if self.tick_s not in (None, state["tick_s"]):
            return ["tick"]
        self.tick_s, self.gathers, self.rows, self.last_ns = (
            state[key] for key in ("tick_s", "gathers", "rows", "last_ns")
        )
        kept = state["kept"]
        self._times_ns, self._values, self._told = list(kept["times_ns"]), kept["values"].copy(), kept["told"]
        self._first_rows.extend(map(tuple, state["first_rows"].tolist()))
        self._alarm_rows = {alarm["tick"]: alarm["row"] for alarm in state["alarm_rows"]}
        if not state["fleet"]:
            return []
        settings = self._settings.with_list_order(self.streams)
        self.fleet = Fleet(settings, tick_s=self.tick_s, baselines=self._baselines)
        self.fleet.restore(state["fleet"])
        return sorted({key for keys in self.fleet.unlearned.values() for key in keys})

    @property
    def _tick_ns(self) -> int:
        assert self.tick_s
        return round(self.tick_s * NS_PER_S)

    def _new_fleet(self, tick_s: float | None) -> Fleet:
        return Fleet(self._settings, tick_s=tick_s, streams=self.streams, baselines=self._baselines)

    def _first(self, values: Floats, times_ns: list[int]) -> list[Json]:
        all_ns, all_values = self._times_ns + times_ns, np.vstack([self._values, values])
        complete, before = len(all_ns) == _ROWS_FOR_THE_STEP, len(self._times_ns)
        # Looking only as the rows double bounds the work of taking them again.
        if complete or not self.fleet or len(all_ns).bit_length() > before.bit_length():
            step_ns = usual_step(((0, time_ns, (), ()) for time_ns in all_ns), long=False)
            tick_s = step_ns / NS_PER_S if step_ns else None
            if tick_s != self.tick_s or (complete and not self.fleet):
                self.fleet, self.tick_s, self.rows = self._new_fleet(tick_s), tick_s, 0
        self._times_ns, self._values = ([], all_values[:0]) if complete else (all_ns, all_values)
        if not self.fleet:
            self.rows = len(all_ns)
            return []
        events = self._by_row(all_values[self.rows :], all_ns[self.rows :])
        told, self._told = self._told, self.rows
        return [event for event in events if event["row"] >= told]

    def _by_row(self, values: Floats, times_ns: list[int] | None) -> list[Json]:
        first, self.rows = self.rows, self.rows + len(values)
        times_s = None if times_ns is None else np.array(times_ns, np.float64) / NS_PER_S
        values = self._per_tick.of_single(values)
        return list(map(event_to_json, self._run(np.arange(first, self.rows), values, times_s)))

    def _run(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None) -> list[Event]:
        return self.fleet.run(ticks, values, times_s) if self.fleet else []

    def _close(self, before: int) -> list[Json]:
        aligner, first_row = Aligner(self._tick_ns, self._per_tick), self.rows - len(self._times_ns)
        count = bisect.bisect_left(self._times_ns, before * self._tick_ns)
        for row, (time_ns, values) in enumerate(
            zip(self._times_ns, self._values[:count], strict=False), first_row
        ):
            read = np.flatnonzero(~np.isnan(values))
            aligner.add(time_ns, read.tolist(), values[read].tolist())
            if not self._first_rows or self._first_rows[-1][0] != time_ns // self._tick_ns:
                self._first_rows.append((time_ns // self._tick_ns, row))
        self._times_ns, self._values = self._times_ns[count:], self._values[count:]
        ticks, means = aligner.close_before(before, len(self.streams))
        times_s = np.array([tick * self._tick_ns / NS_PER_S for tick in ticks.tolist()])
        events = [self._located(event_to_json(event)) for event in self._run(ticks, means, times_s)]
        held = {tick for tick, _ in self.fleet.held} if self.fleet else set()
        latest = [*self._alarm_rows, *(each["tick"] for each in events if each["event"] == "alarm")][
            -KEPT_ALARMS:
        ]
        self._alarm_rows = {tick: self._row(tick) for tick in sorted({*held, *latest})}
        while len(self._first_rows) > _TICKS_MAPPED:  # a change that began so long ago is dated only roughly
            del self._first_rows[1 : -_TICKS_MAPPED // 2 : 2]
        return events

    def _located(self, event: Json) -> Json:
        for key in [key for key in event if key.endswith("row")]:
            event[key.replace("row", "tick")], event[key] = event[key], self._row(event[key])
        return event

    def _row(self, tick: int) -> int:
        place = min(bisect.bisect_left(self._first_rows, (tick,)), len(self._first_rows) - 1)
        return self._alarm_rows.get(tick, self._first_rows[place][1])
