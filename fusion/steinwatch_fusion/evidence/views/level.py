"""Where a stream reads, averaged over a tick to a day. A ramp is a step in a slow average."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, Usual, View, scales

_LEAST_SLOWEST = 16  # rows, at a tick so long that a day has fewer
_OF_A_STEP = 0.15  # so that a sensor's rounding must be passed by about three steps


class Level(View):
    name, share, about = "level", 3.5, "level"
    least_rows, at_any_tick = 0, True

    def averages(self, day: float) -> list[Average]:
        return [Average(scale) for scale in level_scales(day)]

    def signal(self, signals: Signals, day: float) -> Floats:
        return signals.levels

    def resolution(self, spans: Floats, usual: Usual) -> Floats:
        return rounding(spans, usual)


def level_scales(day: float) -> list[float]:
    return scales(1, max(day, _LEAST_SLOWEST))


def rounding(spans: Floats, usual: Usual) -> Floats:
    return np.asarray(_OF_A_STEP * usual.step / np.where(usual.still, 1, spans**0.5))
