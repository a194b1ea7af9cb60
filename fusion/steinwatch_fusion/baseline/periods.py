"""The marked periods of a group's streams. What is learned keeps its day, so a mark is only a mask."""

from collections.abc import Sequence

import numpy as np

from steinwatch_fusion.baseline.facts import DAY_S
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.settings.marks import Mark, MarkKind


class Periods:
    """Times are in days since 1970, or since the first tick."""

    def __init__(self, marks: Sequence[Mark] = (), streams: Sequence[str] = (), day_rows: float = 1) -> None:
        self._streams = len(streams)
        own = ((mark, np.array([mark.concerns(name) for name in streams], bool)) for mark in marks)
        self._all = [
            (mark.kind, np.array([mark.start, mark.end]) / (DAY_S if mark.dated else day_rows), columns)
            for mark, columns in own
            if columns.any()
        ]

    def __bool__(self) -> bool:
        return bool(self._all)

    def faulty(
        self, days: Floats, columns: Sequence[int] | slice = slice(None), after: Floats | float = 0
    ) -> Mask:
        """Which `days` lie in a fault or maintenance, or so long `after` one. The streams come last."""
        found = np.zeros(np.broadcast_shapes(np.shape(days), np.zeros(self._streams)[columns].shape), bool)
        for kind, (first, last), own in self._all:
            if kind != "normal":
                found |= own[columns] & (days >= first) & (days <= last + after)
        return found

    def of_kind(self, kind: MarkKind, day: float) -> Mask:
        """The streams that are marked so on this day."""
        found = np.zeros(self._streams, bool)
        for own_kind, (first, last), own in self._all:
            found |= own & (own_kind == kind and first <= day <= last)
        return found

    def kind(self, column: int, first_day: float, last_day: float) -> MarkKind | None:
        """Of the latest mark that this stretch of a stream touches."""
        touched = (
            k
            for k, (first, last), own in reversed(self._all)
            if own[column] and first <= last_day and first_day <= last
        )
        return next(touched, None)
