"""The baseline: what turns real streams into the independent N(0, 1) that the detectors assume."""

from steinwatch_fusion.baseline.saved import Baseline, load_baseline, save_baseline

__all__ = ["Baseline", "load_baseline", "save_baseline"]
