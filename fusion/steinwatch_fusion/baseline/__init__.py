"""The baseline: what turns real streams into the independent N(0, 1) that the detectors assume."""

from steinwatch_fusion.baseline.saved import Baseline, fit_baseline, load_baseline, save_baseline

__all__ = ["Baseline", "fit_baseline", "load_baseline", "save_baseline"]
