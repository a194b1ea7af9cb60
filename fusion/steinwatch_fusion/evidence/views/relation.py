"""How far a stream is from what its group and the clock say that it should read."""

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, View, scales


class Relation(View):
    name, share, about, least_tail = "relation", 4.5, "relation", 0.05
    symmetric, matures = True, 0.2

    def averages(self, day: float) -> list[Average]:
        return [Average(scale) for scale in scales(1, max(64, day / 3))]

    def signal(self, signals: Signals) -> Floats:
        return signals.errors * signals.noise
