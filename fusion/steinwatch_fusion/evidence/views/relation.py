"""How far a stream is from what its group and the clock say that it should read."""

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, Usual, View, scales
from steinwatch_fusion.evidence.views.level import rounding

WEAR_DAYS = 1 / 3  # what lasts longer is for the view of wear
_LEAST_SLOWEST = 64  # rows
_SINGLE_SHARE = 4.0


class Relation(View):
    name, share, about, least_tail = "relation", 2.0, "relation", 0.02
    early = 0.2  # the first fits had seen little

    def averages(self, day: float) -> list[Average]:
        """The quicker an average, the heavier its tail."""
        slowest = max(_LEAST_SLOWEST, WEAR_DAYS * day)
        return [Average(scale, share=_SINGLE_SHARE / scale**0.25) for scale in scales(1, slowest)]

    def signal(self, signals: Signals, day: float) -> Floats:
        return signals.errors

    def resolution(self, average: Average, usual: Usual) -> Floats:
        return self.least_tail + rounding(average.scale, usual)
