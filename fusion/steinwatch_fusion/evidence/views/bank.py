"""The James-Stein bank. Its rarity is the lesser of what its calibration and the stream's history say."""

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import Signals, View


class Bank(View):
    # One bank serves all streams, and its calibration has spent the budget. The history only has a veto.
    name, share, about, least_tail = "bank", -1.0, "forecast", 0.1
    rises_only = bounded = calibrated = misfits = True
    least_rows = 0

    def signal(self, signals: Signals) -> Floats:
        return signals.bank
