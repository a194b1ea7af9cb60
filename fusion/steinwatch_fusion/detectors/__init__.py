"""Change detectors for standardized streams (Halme, Veeravalli and Koivunen, arXiv 2404.05486)."""

from steinwatch_fusion.detectors.bank import Bank
from steinwatch_fusion.detectors.base import Detector
from steinwatch_fusion.detectors.catalogue import estimate, make_detector
from steinwatch_fusion.detectors.kernel import kernel_name
from steinwatch_fusion.detectors.spec import DEFAULT_BANK, NAMES, DetectorSpec

__all__ = [
    "DEFAULT_BANK",
    "NAMES",
    "Bank",
    "Detector",
    "DetectorSpec",
    "estimate",
    "kernel_name",
    "make_detector",
]
