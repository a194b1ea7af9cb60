"""A node's own limits, checked as rows enter the spool. They need neither fusion nor the link."""

import dataclasses
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from steinwatch_common import limits
from steinwatch_common.crossing import Bounds, Crossing
from steinwatch_common.instant import Instant
from steinwatch_common.text import iso_time
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.delivery.descriptions import Description
from steinwatch_edge.delivery.passes import Pass, Passes
from steinwatch_edge.delivery.spool import Row
from steinwatch_edge.sampling.limits import Limit

log = logging.getLogger(__name__)

_UNMATCHED_AFTER_NS = 60 * NS_PER_S


@dataclasses.dataclass(eq=False)
class _Watch:
    sensor: str
    limit: Limit
    bounds: Bounds
    crossing: Crossing = dataclasses.field(default_factory=Crossing)
    current: Pass | None = None
    lag_ns: int = 0  # of its latest reading's time behind the clock


class Guard:
    """Every time here is on the steady clock, a recording's too."""

    def __init__(
        self, node: str, tables: Sequence[Limit], on_event: Callable[[dict[str, Any]], None]
    ) -> None:
        self.passes = Passes()
        self._node, self._tables, self._on_event = node, tables, on_event
        self._watches: dict[str, list[_Watch]] = {}  # by sensor
        self._described: dict[str, Description] = {}
        self._waiting: dict[_Watch, None] = {}
        self._unmatched = list(tables)
        self._wall_offset_ns = self._started_ns = 0

    def start(self, state: Path | None, machine_boot: str, now: Instant) -> None:
        """A limit that was passed still is. After a reboot it rings again, since the relay has dropped."""
        self._started_ns = now.steady_ns
        self._set_clock(now)
        rebooted = bool(state and self.passes.load(state, machine_boot, now))
        for old in list(self.passes.open):
            for watch in self._watches_of(old.sensor):
                if not watch.current and (watch.limit.above, watch.limit.below) == (old.above, old.below):
                    watch.current = old
                    watch.crossing = Crossing(
                        True, old.since_ns, None, old.passed_ns, old.value, old.limit, 0
                    )
                    if rebooted:
                        self._tell(old, now, late=True)
                    break
            else:  # its limit is no longer in the config
                self._end(old, old.passed_ns, now.steady_ns, now)

    def take(self, rows: Sequence[Row], described: Mapping[str, Description], now: Instant) -> bool:
        """Call it at least once a second. Return whether fusion has news to hear."""
        if not self._tables:
            return False
        self._set_clock(now)
        self._described |= described
        for sensor, said in described.items():
            for watch in self._watches.get(sensor, ()):
                watch.bounds = watch.limit.bounds(said.get("kind"))
        news = False
        for time_ns, recorded, values in rows:
            steady_ns = max(time_ns - self._wall_offset_ns, -limits.TIME_NS) if recorded else time_ns
            for sensor, value in values.items():
                for watch in self._watches_of(sensor):
                    watch.lag_ns = now.steady_ns - steady_ns
                    news |= self._check(watch, steady_ns, value, now)
        for watch in list(self._waiting):
            news |= self._check(watch, min(now.steady_ns - watch.lag_ns, limits.TIME_NS), None, now)
        while self._unmatched and now.steady_ns > self._started_ns + _UNMATCHED_AFTER_NS:
            log.warning("the limit for %r matches no sensor so far", self._unmatched.pop(0).match)
        return news

    def _set_clock(self, now: Instant) -> None:
        """Only at a step of the wall clock, so that recorded times keep their exact distances."""
        if abs(now.wall_ns - now.steady_ns - self._wall_offset_ns) > NS_PER_S:
            self._wall_offset_ns = now.wall_ns - now.steady_ns

    def _watches_of(self, sensor: str) -> list[_Watch]:
        if (watches := self._watches.get(sensor)) is None:
            own = [table for table in self._tables if table.matches(self._node, sensor)]
            kind = self._described.get(sensor, {}).get("kind")
            watches = self._watches[sensor] = [_Watch(sensor, table, table.bounds(kind)) for table in own]
            self._unmatched = [table for table in self._unmatched if table not in own]
        return watches

    def _check(self, watch: _Watch, time_ns: int, value: float | None, now: Instant) -> bool:
        crossing = watch.crossing
        change = crossing.take(watch.bounds, time_ns, value)
        if crossing.is_waiting:
            self._waiting[watch] = None
        else:
            self._waiting.pop(watch, None)
        if change and watch.current:
            self._end(watch.current, crossing.last_ns, time_ns, now)
            watch.current = None
        elif change:
            unit = self._described.get(watch.sensor, {}).get("unit")
            watch.current = Pass(
                id=int.from_bytes(os.urandom(6)),
                sensor=watch.sensor,
                above=watch.limit.above,
                below=watch.limit.below,
                value=crossing.value,
                limit=crossing.limit,
                unit=f"{unit or ''}/h"[-limits.UNIT_CHARACTERS :] if watch.bounds.of_rate else unit,
                since_ns=time_ns if crossing.since_ns is None else crossing.since_ns,
                passed_ns=time_ns,
            )
            self.passes.begin(watch.current)
            self._tell(watch.current, now)
        return change is not None

    def _end(self, over: Pass, last_ns: int, time_ns: int, now: Instant) -> None:
        over.last_ns, over.ended_ns = last_ns, time_ns
        self.passes.end(over, now)
        self._tell(over, now)

    def _tell(self, one: Pass, now: Instant, late: bool = False) -> None:
        """In the form of an alarm, so that one script can serve both."""
        stream = {"name": f"{self._node}/{one.sensor}", "shift": one.value - one.limit}
        time_ns = one.passed_ns if one.ended_ns is None else one.ended_ns
        self._on_event(
            {
                "event": "limit" if one.ended_ns is None else "limit-ended",
                "id": one.id,
                "kind": "limit",
                "time": iso_time((time_ns + self._wall_offset_ns) / NS_PER_S),
                "change_time": iso_time((one.since_ns + self._wall_offset_ns) / NS_PER_S),
                "raised_s": now.wall_ns / NS_PER_S,
                "late": late,
                "streams": [stream | {"value": one.value, "expected": one.limit, "unit": one.unit}],
            }
        )
