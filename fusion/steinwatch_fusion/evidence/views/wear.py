"""A relation's errors over hours to weeks. They are bounded, so that only what lasts adds up."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, View, scales

_BOUND = 3.0  # deviations
_SHORTEST_DAYS, _LONGEST_DAYS = 1 / 3, 12


class Wear(View):
    name, share, about, least_tail = "wear", 0.0, "relation", 0.12
    bounded = symmetric = shrunk = True

    def averages(self, day: float) -> list[Average]:
        return [Average(scale) for scale in scales(max(16, _SHORTEST_DAYS * day), _LONGEST_DAYS * day)]

    def signal(self, signals: Signals) -> Floats:
        return _BOUND * np.tanh(signals.errors / _BOUND)
