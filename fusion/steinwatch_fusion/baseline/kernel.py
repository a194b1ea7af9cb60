"""The one place that chooses between the baseline's C kernel and its NumPy twin."""

import importlib
from types import ModuleType

from steinwatch_fusion.detectors import kernel_name


def load_kernel() -> ModuleType:
    """A module with the functions of twin.py. STEINWATCH_KERNEL=numpy selects the twin."""
    if kernel_name() != "numpy":
        try:
            return importlib.import_module("steinwatch_fusion.baseline._native")
        except ImportError:
            pass
    return importlib.import_module("steinwatch_fusion.baseline.twin")
