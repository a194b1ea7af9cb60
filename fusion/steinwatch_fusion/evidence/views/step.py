"""How far a stream is from where it has lately been: a step or a ramp that stays within its range."""

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import RATIO, Average, Usual, View
from steinwatch_fusion.evidence.views.level import level_scales, rounding


class Step(View):
    name, share, about, base = "step", 3.5, "level", "level"

    def averages(self, day: float) -> list[Average]:
        scales = level_scales(day)
        return [Average(1, pair, span=RATIO * pair[0]) for pair in zip(scales, scales[2:], strict=False)]

    def resolution(self, spans: Floats, usual: Usual) -> Floats:
        return rounding(spans / RATIO, usual)
