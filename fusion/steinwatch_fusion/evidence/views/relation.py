"""How far a stream is from what its group and the clock say that it should read."""

import math

from steinwatch_fusion.baseline.block import zeroed
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Average, Signals, Usual, View, scales
from steinwatch_fusion.evidence.views.level import rounding

WEAR_DAYS = 1 / 3  # what lasts longer is for the view of wear
_LEAST_SLOWEST = 64  # rows
_FEW_STREAMS = 13  # a stream, and as many others as a relation takes
_SINGLE_SHARE = 4.0
_VISIBLE = 0.001  # of its range, so that an error which would show in no plot is no alarm


class Relation(View):
    name, share, about = "relation", 1.8, "relation"
    at_any_tick = True
    early = 0.2  # the first fits had seen little

    def averages(self, day: float) -> list[Average]:
        """The quicker an average, the heavier its tail."""
        slowest = max(_LEAST_SLOWEST, WEAR_DAYS * day)
        return [Average(scale, share=_SINGLE_SHARE / scale**0.25) for scale in scales(1, slowest)]

    def signal(self, signals: Signals, day: float) -> Floats:
        return signals.errors

    def shape(self, streams: int) -> float:
        """With more streams to choose from, less is left unexplained, and the tail is lighter."""
        return super().shape(streams) * math.sqrt(max(streams / _FEW_STREAMS, 1))

    def resolution(self, spans: Floats, usual: Usual) -> Floats:
        visible: Floats = _VISIBLE * zeroed(usual.range[1] - usual.range[0])
        return visible + rounding(spans, usual)
