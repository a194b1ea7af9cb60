"""How far a stream is from what it usually reads at this time of the day or the week."""

import numpy as np

from steinwatch_fusion.baseline.facts import DAY_HOURS
from steinwatch_fusion.baseline.held import carried_forward
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, View, scales
from steinwatch_fusion.state.columns import PerStream


class Schedule(View):
    name, share, about, least_tail = "schedule", 5.5, "schedule", 0.5
    at_any_tick = True
    least_days = 5.0  # with the three that a schedule needs, that holds a day of rest
    latest: Floats  # an error comes once an hour

    def __init__(self) -> None:
        PerStream.__init__(self, latest=np.nan)

    def averages(self, day: float) -> list[Average]:
        return [Average(max(hours * day / DAY_HOURS, 1)) for hours in scales(1, DAY_HOURS)]

    def signal(self, signals: Signals, day: float) -> Floats:
        errors = carried_forward(signals.untimely, self.latest)
        self.latest = errors[-1].copy()
        return errors
