"""Change detectors for standardized streams (Halme, Veeravalli and Koivunen, arXiv 2404.05486)."""

from steinwatch_fusion.detectors.bank import Bank
from steinwatch_fusion.detectors.base import Statistic
from steinwatch_fusion.detectors.catalogue import build, estimate
from steinwatch_fusion.detectors.kernel import kernel_name
from steinwatch_fusion.detectors.spec import DetectorSpec
from steinwatch_fusion.detectors.table import DEFAULT_BANK, KINDS, NAMES

__all__ = [
    "DEFAULT_BANK",
    "KINDS",
    "NAMES",
    "Bank",
    "DetectorSpec",
    "Statistic",
    "build",
    "estimate",
    "kernel_name",
]
