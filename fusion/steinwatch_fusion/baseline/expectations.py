"""Each stream's level, and what its group and the clock expect of it."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.block import Readings, without
from steinwatch_fusion.baseline.facts import HOUR_S, rows_a_day
from steinwatch_fusion.baseline.held import Habits, Held, Levels
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.baseline.relations import Expected, Relations
from steinwatch_fusion.baseline.schedule import Schedule
from steinwatch_fusion.state.columns import Parts


class Compared(NamedTuple):
    held: Levels
    related: Expected
    untimely: Floats  # the schedule's errors


class Expectations(Parts):
    def __init__(self, tick_s: float | None) -> None:
        self.held, self.relations = Held(), Relations(rows_a_day(tick_s))
        self.schedule = Schedule(tick_s) if tick_s and tick_s <= HOUR_S else None
        super().__init__(held=self.held, relations=self.relations, schedule=self.schedule)

    def span(self, rows: Readings) -> int:
        """Get ready for these rows, and say how many of them may be compared at once."""
        return self.schedule.span(rows) if self.schedule else len(rows.ticks)

    def compare(self, rows: Readings, muted: Mask) -> Compared:
        held = self.held.run(rows.values)
        heard = without(held.levels, muted)
        untimely = self.schedule.run(rows, heard) if self.schedule else np.full(heard.shape, np.nan)
        return Compared(held, self.relations.run(rows, held, muted), untimely)

    def review(self, habits: Habits, pulsed: Mask) -> None:
        self.held.follow(habits, pulsed)
        self.relations.review()
