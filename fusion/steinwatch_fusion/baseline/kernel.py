"""The one place that chooses between the baseline's C kernel and its NumPy twin."""

import importlib
from types import ModuleType

from steinwatch_fusion.detectors.kernel import native_module


def load_kernel() -> ModuleType:
    """A module with the functions of twin.py. STEINWATCH_KERNEL=numpy selects the twin."""
    return native_module("baseline") or importlib.import_module("steinwatch_fusion.baseline.twin")
