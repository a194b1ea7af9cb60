"""The one place that chooses between the baseline's C kernel and its NumPy twin."""

import importlib
import os
from functools import cache
from types import ModuleType

from steinwatch_fusion.detectors.kernel import native_module


def kernel() -> ModuleType:
    """A module with the functions of twin.py. STEINWATCH_KERNEL=numpy selects the twin."""
    return _loaded(os.environ.get("STEINWATCH_KERNEL"))


@cache
def _loaded(_choice: str | None) -> ModuleType:
    return native_module("baseline") or importlib.import_module("steinwatch_fusion.baseline.twin")
