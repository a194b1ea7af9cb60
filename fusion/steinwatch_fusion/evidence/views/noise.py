"""How rough a relation's errors are: more noise in a stream whose own moves would hide it."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, View, scales
from steinwatch_fusion.state.columns import PerStream

_BOUND = 5.0  # deviations, so that a few wild errors are no noise


class Noise(View):
    name, share, about, least_tail, kind = "noise", 1.25, "relation", 0.05, "spread"
    rises_only = True  # a better fit makes the errors smaller
    over_noise = True
    latest: Floats

    def __init__(self) -> None:
        PerStream.__init__(self, latest=[np.nan])

    def averages(self, day: float) -> list[Average]:
        return [Average(scale) for scale in scales(16, 256)]

    def signal(self, signals: Signals, day: float) -> Floats:
        """Half the squared difference of successive errors, which for plain noise is its variance."""
        errors = signals.errors / signals.noise
        differences = errors - np.concatenate([self.latest, errors[:-1]])
        self.latest = errors[-1:].copy()
        return np.asarray(np.minimum(np.abs(differences), _BOUND) ** 2 / 2)
