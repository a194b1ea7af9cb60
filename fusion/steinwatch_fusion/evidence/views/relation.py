"""How far a stream is from what its group and the clock say that it should read."""

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, View, scales


class Relation(View):
    name, share, about, least_tail = "relation", 4.5, "relation", 0.05
    symmetric = True

    def averages(self, day: float) -> list[Average]:
        return [Average(scale) for scale in scales(1, 16)]

    def signal(self, signals: Signals) -> Floats:
        return signals.errors
