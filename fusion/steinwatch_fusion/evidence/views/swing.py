"""How much a stream moves to and fro: its noise at the quickest scale, and its rhythm at the others."""

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Usual, View
from steinwatch_fusion.evidence.views.level import level_scales, rounding


class Swing(View):
    name, share, about, base, kind = "swing", 1.4, "level", "level", "spread"

    def averages(self, day: float) -> list[Average]:
        """Each difference is averaged over a few swings, and over many."""
        scales = level_scales(day)
        return [
            Average(slow, (scales[place], scales[place + 1]), absolute=True)
            for place in range(len(scales))
            for slow in scales[place + 2 : place + 4]
        ]

    def resolution(self, spans: Floats, usual: Usual) -> Floats:
        return rounding(spans, usual) / 2
