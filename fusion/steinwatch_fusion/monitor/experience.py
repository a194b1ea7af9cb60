"""All that a group's past has taught, beside its forecasts. A saved baseline keeps it."""

import numpy as np

from steinwatch_fusion.baseline.block import Readings
from steinwatch_fusion.baseline.codes import Codes
from steinwatch_fusion.baseline.expectations import Compared, Expectations
from steinwatch_fusion.baseline.facts import LARGEST, rows_a_day
from steinwatch_fusion.baseline.held import Habits
from steinwatch_fusion.baseline.kinds import STATE, Kinds
from steinwatch_fusion.baseline.overlap import Overlap
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.baseline.scales import Scales
from steinwatch_fusion.evidence.evidence import Evidence
from steinwatch_fusion.evidence.table import VIEWS
from steinwatch_fusion.evidence.view import Signals
from steinwatch_fusion.evidence.views.duration import Duration
from steinwatch_fusion.state.columns import Parts


class Experience(Parts):
    """Where nothing is learned, the bank is the only view."""

    def __init__(self, tick_s: float | None, learns: bool) -> None:
        self.codes, self.kinds, self.overlap, self.scales = Codes(), Kinds(tick_s), Overlap(), Scales()
        self.expectations = Expectations(tick_s) if learns else None
        self.evidence = Evidence(VIEWS if learns else VIEWS[:1], rows_a_day(tick_s))
        names = ("codes", "kinds", "overlap", "scales", "expectations", "evidence")
        super().__init__(**{name: getattr(self, name) for name in names})

    def compare(self, raw: Readings, rows: Readings, scores: Floats, muted: Mask) -> Compared | None:
        """Take in the rows as they were read, as they are watched, and as the bank sees them."""
        if not self.expectations:
            return None
        self.kinds.record(raw)
        self.overlap.record(scores)
        return self.expectations.compare(rows, muted)

    def is_resting(self, rows: Readings, compared: Compared | None) -> Mask | bool:
        """N x K: a stream that often rests has been off for a while, which says nothing of its forecasts."""
        duration = next((view for view in self.evidence.table.views if isinstance(view, Duration)), None)
        if not (compared and duration and duration.rests.any()):
            return False
        return np.asarray((rows.values == 0) & duration.has_rested(compared.held.levels))

    def signals(self, rows: Readings, compared: Compared | None, surprises: Floats, bank: Floats) -> Floats:
        if not (self.expectations and compared):
            return self.evidence.signals(Signals(bank, *[surprises] * 6))
        held, (levels, related, untimely) = self.expectations.held, compared
        readings = (rows.values.clip(-LARGEST, LARGEST) - held.origin) / held.unit
        return self.evidence.signals(
            Signals(bank, surprises, readings, levels.levels, related.errors, related.noise, untimely)
        )

    def band(self, compared: Compared) -> Floats:
        """3 x N x K: what single readings were expected to be, and their band, by their past or group."""
        assert self.expectations
        held, alone = self.expectations.held, self.evidence.band("level")[:, None]
        given = compared.related.levels + self.evidence.band("relation")[:, None]
        return held.origin + held.unit * np.where(given[2] - given[1] < alone[2] - alone[1], given, alone)

    def review(self, habits: Habits, learned: Mask, muted: Mask) -> None:
        assert self.expectations
        pulsed = self.kinds.kind == STATE
        self.codes.review(self.kinds)
        self.expectations.review(habits, pulsed)
        self.evidence.review(habits.step, self.expectations.held.unit, habits.still & ~pulsed, learned, muted)
        self.overlap.review()
