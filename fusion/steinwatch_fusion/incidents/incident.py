"""One change, from its alarm until things are quiet again."""

from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.attribution import Change
from steinwatch_fusion.incidents.history import History

# A real change is seldom one clean step: it ramps, rings and spreads. In rows since the last crossing:
_SPREADING = 20  # a crossing is the same change
_SETTLING = 100  # one that its own streams lead is,
_ESCALATION = 2.0  # unless it is this many times as large
_AT_ONCE = 6  # rows since the alarm, in which nothing is news
_DRASTIC = 30.0  # deviations; such a jump in another stream is always news, as is the largest so far
_LONGEST = 2000  # rows since the alarm; trouble that goes on is announced again
_LEAST_QUIET = 32


@dataclass
class Incident:
    tick: int
    row: int
    last_crossing_row: int
    age: int
    columns: list[int]
    levels: list[float]
    shifts: list[float]
    involved: list[int]
    size: float  # of the largest shift so far, in deviations
    held: bool

    @classmethod
    def open(cls, tick: int, row: int, change: Change, deviations: Floats, held: bool) -> "Incident":
        return cls(tick, row, row, *change, list(change.columns), _size(change, deviations), held)

    def absorbs(self, row: int, change: Change, deviations: Floats) -> bool:
        """Whether a further crossing belongs to this incident."""
        since = row - self.last_crossing_row
        size = _size(change, deviations)
        if change.columns[0] in self.involved:
            same = since <= _SPREADING or (since <= _SETTLING and size <= _ESCALATION * self.size)
        else:
            minor = size < min(_DRASTIC, self.size)
            same = since <= _SPREADING and (minor or row - self.row <= _AT_ONCE)
        if row - self.row > _LONGEST or not same:
            return False
        self.last_crossing_row, self.size = row, max(self.size, size)
        self.involved = sorted({*self.involved, *change.columns})
        return True

    def is_settled(self, row: int) -> bool:
        return not self.held and row - self.last_crossing_row > _SETTLING

    def has_recovered(self, row: int, history: History, deviations: Floats) -> bool:
        """Quiet for far longer than the change took to find, and nearer the old level than the new.

        Quiet alone is not enough, since the forecasts of a slow stream follow it wherever it goes.
        """
        quiet = max(_LEAST_QUIET, 4 * self.age)
        recent = history.values.latest(quiet)[:, self.columns]
        seen = np.isfinite(recent)
        if row - self.last_crossing_row < quiet or not seen[:, 0].any():
            return False
        now = np.where(seen, recent - self.levels, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        now, then = (np.array([now, self.shifts]) / deviations[self.columns]).clip(-1e100, 1e100)
        return bool(abs(now @ then) <= then @ then / 2)


def _size(change: Change, deviations: Floats) -> float:
    return float(np.max(np.abs(change.shifts) / deviations[change.columns]))
