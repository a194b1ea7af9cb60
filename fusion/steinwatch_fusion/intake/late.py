"""Readings that come after their tick has closed, held against the fixed limits all the same.

They are gathered into ticks as any others. A stream that they leave beyond its limit is then followed through
the live ticks, so that a `for` can span the node's return, and so that the pass has an end.
"""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.crossing import Bounds, Crossing
from steinwatch_common.packed import unpack_columns, unpack_values
from steinwatch_common.tally import Tally
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.settings.streams import StreamSettings
from steinwatch_fusion.state.snapshot import State

LateRow = tuple[int, bytes, bytes]  # its time on fusion's clock, its columns and its values

_WHOLE_AFTER_NS = NS_PER_S  # without a further reading, a tick is taken as it is


@dataclasses.dataclass
class _Followed:
    crossing: Crossing = dataclasses.field(default_factory=Crossing)
    tally: Tally = dataclasses.field(default_factory=Tally)  # of the tick that is being gathered
    start_ns: int = 0  # of that tick
    heard_ns: int = 0


class LateReadings:
    """`on_change` gets a stream, a tick's start and the crossing: if it has passed, goes on, or has ended."""

    def __init__(
        self,
        saved: Iterable[State],
        streams: Sequence[str],
        stated: Callable[[str], StreamSettings],
        tick_ns: int,
        on_change: Callable[[str, int, Crossing], None],
    ) -> None:
        self._streams, self._stated, self._tick_ns, self._on_change = streams, stated, tick_ns, on_change
        self._followed = {
            each["column"]: _Followed(Crossing(**each["crossing"]), Tally(**each["tally"]), each["start_ns"])
            for each in saved
        }
        self._limits: dict[int, tuple[Bounds, str] | None] = {}  # by column, with its `per_tick`
        self.changed = False

    def state(self) -> list[State]:
        return [dataclasses.asdict(each) | {"column": column} for column, each in self._followed.items()]

    def take(self, rows: Iterable[LateRow], now_ns: int) -> None:
        for time_ns, columns, values in rows:
            start_ns = time_ns - time_ns % self._tick_ns
            for column, value in zip(unpack_columns(columns), unpack_values(values), strict=True):
                if self._limit(column) and math.isfinite(value):
                    followed = self._followed.get(column) or self._followed.setdefault(column, _Followed())
                    if followed.start_ns != start_ns:
                        self._close(column)
                    followed.tally.add(value)
                    followed.start_ns, followed.heard_ns, self.changed = start_ns, now_ns, True

    def follow(self, ticks: NDArray[np.int64], values: Floats) -> None:
        """Take the ticks that have closed."""
        for column, followed in list(self._followed.items()):
            for row in np.flatnonzero(np.isfinite(values[:, column])).tolist():
                self._close(column)
                crossing = followed.crossing
                if not (crossing.passed or crossing.is_waiting):  # the group's own limits do from here
                    del self._followed[column]
                    self.changed = True
                    break
                self._check(column, int(ticks[row]) * self._tick_ns, float(values[row, column]))

    def review(self, now_ns: int) -> None:
        for column, followed in self._followed.items():
            if now_ns > followed.heard_ns + _WHOLE_AFTER_NS:
                self._close(column)
        self._limits = {}  # a node may have stated another kind

    def is_gathering(self, stream: str, before_ns: int) -> bool:
        return any(
            each.tally.count and each.start_ns <= before_ns and self._streams[column] == stream
            for column, each in self._followed.items()
        )

    def forget(self, streams: Collection[str]) -> None:
        self._followed = {k: each for k, each in self._followed.items() if self._streams[k] not in streams}
        self.changed = True

    def _limit(self, column: int) -> tuple[Bounds, str] | None:
        if column not in self._limits:
            stated = self._stated(self._streams[column])
            bounds = Bounds(stated.above, stated.below, stated.for_s or 0.0, stated.kind == "counter")
            self._limits[column] = (bounds, stated.per_tick or "mean") if stated.is_limited else None
        return self._limits[column]

    def _close(self, column: int) -> None:
        followed = self._followed[column]
        if followed.tally.count:
            tally, followed.tally = followed.tally, Tally()
            if limit := self._limit(column):
                self._check(column, followed.start_ns, tally.figure(limit[1]))

    def _check(self, column: int, time_ns: int, value: float | None) -> None:
        crossing, self.changed = self._followed[column].crossing, True
        if (limit := self._limit(column)) and (crossing.take(limit[0], time_ns, value) or crossing.passed):
            self._on_change(self._streams[column], time_ns, crossing)
