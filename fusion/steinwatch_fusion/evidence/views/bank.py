"""The James-Stein bank. Its rarity is the lesser of what its calibration and the stream's history say."""

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Signals, View


class Bank(View):
    name, share, about = "bank", -1.0, "forecast"
    rises_only = exact = True
    least_rows = 0

    def signal(self, signals: Signals, day: float) -> Floats:
        return signals.bank
