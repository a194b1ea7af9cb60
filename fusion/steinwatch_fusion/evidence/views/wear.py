"""A relation's errors over hours to weeks. They are bounded, so that only what lasts adds up."""

import numpy as np

from steinwatch_fusion.baseline.facts import DAY_HOURS
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, View, scales
from steinwatch_fusion.evidence.views.relation import WEAR_DAYS

_BOUND = 3.0  # deviations
_LEAST_ROWS, _LONGEST_DAYS = (16, 64), 12


class Wear(View):
    name, share, about, least_tail = "wear", -0.3, "relation", 0.12
    bounded = over_noise = at_any_tick = True

    def averages(self, day: float) -> list[Average]:
        least = max(float(np.clip(WEAR_DAYS * day, *_LEAST_ROWS)), day / DAY_HOURS)
        return [Average(scale) for scale in scales(least, _LONGEST_DAYS * day)]

    def signal(self, signals: Signals, day: float) -> Floats:
        return _BOUND * np.tanh(signals.errors / signals.noise / _BOUND)
