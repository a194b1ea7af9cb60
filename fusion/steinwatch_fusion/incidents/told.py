"""What is already known of each stream in an incident, so that only something worse is news."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.evidence import CHECK_ROWS
from steinwatch_fusion.evidence.table import QUICK, SLOW, SUDDEN, Table
from steinwatch_fusion.incidents.positions import Positions
from steinwatch_fusion.incidents.register import Incident, Register
from steinwatch_fusion.state.columns import PerStream

SETTLING_ROWS = 100  # after a finding. A real change is seldom one clean step: it ramps, rings and spreads
NEARLY = 1.0  # below the budget, in rarity, a stream is not yet quiet

_RARER = 5.0  # than its recent peak, for a stream to have done something new
_GROWN = np.array([[4.0], [3.0]])  # times each of the sizes that it settled at; a first estimate is rough
_DWARFS = 3.0


class Told(PerStream):
    found_row: Floats  # of its latest finding
    peaks: Floats  # 3 x K: its highest recent rarity at each of the table's paces
    peak_rows: Floats  # in which it last came near those
    sizes: Floats  # 2 x K: the largest while it settled; see `Positions.sizes`
    sized_row: Floats  # from which it settles

    def __init__(self, table: Table, budget: float, quiet_rows: float) -> None:
        super().__init__(
            found_row=-np.inf, peaks=[0.0] * 3, peak_rows=[0.0] * 3, sizes=[0.0] * 2, sized_row=0.0
        )
        self._table, self._budget = table, budget
        self._memory = np.array([[max(SETTLING_ROWS, quiet_rows)]] * 2 + [[SETTLING_ROWS]])

    def note(self, chosen: Mask, row: int, sizes: Floats) -> None:
        self.found_row[chosen] = self.sized_row[chosen] = row
        self.sizes[:, chosen] = np.maximum(self.sizes, sizes)[:, chosen]

    def end(self, chosen: Mask) -> None:
        self.peaks[:, chosen] = self.sizes[:, chosen] = 0

    def follow(self, row: int, highest: Floats) -> None:
        """Take the V x K highest rarities since the last check. A peak stands while others come near it."""
        pace = self._table.pace
        latest = np.array([highest[pace == each].max(axis=0, initial=0) for each in (SLOW, QUICK, SUDDEN)])
        expired = row - self.peak_rows > self._memory
        self.peak_rows[expired | (latest >= np.maximum(self.peaks - _RARER, self._budget - NEARLY))] = row
        self.peaks = np.where(expired, latest, np.maximum(self.peaks, latest))

    def bars(self, row: int) -> Floats:
        """3 x K: the rarity that would be news. A slow view only ever catches up."""
        bars = np.where(self.peaks > self._budget, self.peaks + _RARER, self._budget)
        bars[SLOW] = bars[:, self.settling(row)] = np.inf
        return bars

    def settling(self, row: int) -> Mask:
        return np.asarray(row - self.found_row <= SETTLING_ROWS)

    def active(self, row: int, pace: int) -> Mask:
        """The streams that have lately been rare at this pace, or at a quicker one."""
        lately = (self.peaks > self._budget - NEARLY) & (row - self.peak_rows <= SETTLING_ROWS)
        return np.asarray(lately[pace:].any(axis=0) | self.settling(row))

    def is_dwarfed(self, incident: Incident, size: float) -> bool:
        """Whether a stream is so much further out of its band than those of an incident that is going on."""
        return bool(0 < _DWARFS * self.sizes[0, incident.columns].max() < size)

    def grown(self, row: int, positions: Positions, is_open: Mask, far: Mask, incidents: Register) -> Mask:
        """Which of the `far` streams have outgrown all those of their incidents. Next time it takes more."""
        now, lately = positions.sizes(now=True), positions.sizes() * is_open
        largest = self.sizes.copy()
        for incident in incidents:
            largest[:, incident.columns] = largest[:, incident.columns].max(axis=1, keepdims=True)
        age = row - self.sized_row
        # A fault that reaches a sensor through lags begins as a parabola. That it goes on so is no news.
        pace = np.where(positions.are_gradual(), np.maximum(age / np.maximum(age - CHECK_ROWS, 1), 1) ** 2, 1)
        out_of_band, from_home = (now > _GROWN * pace * largest) & (largest > 0)
        # Later on a step has its trigger, and a stream may wander far from its old level.
        larger = (age > CHECK_ROWS) & (out_of_band | from_home & (age <= SETTLING_ROWS + CHECK_ROWS))
        grown: Mask = far & larger
        settled = lately * ((age <= SETTLING_ROWS) & ~larger)
        self.sizes = np.maximum(self.sizes, np.where(grown, _GROWN * now, settled))
        return grown
