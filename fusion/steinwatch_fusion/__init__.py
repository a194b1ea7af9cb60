"""Quickest change detection in many streams. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

from steinwatch_common.errors import SteinwatchError

if TYPE_CHECKING:
    from steinwatch_fusion.api.baselines import Baseline
    from steinwatch_fusion.api.detection import detect, fit
    from steinwatch_fusion.api.detector import Detector, make_detector
    from steinwatch_fusion.api.events import Event
    from steinwatch_fusion.api.monitor import Monitor
    from steinwatch_fusion.api.result import Result

__all__ = [
    "Baseline",
    "Detector",
    "Event",
    "Monitor",
    "Result",
    "SteinwatchError",
    "detect",
    "fit",
    "make_detector",
]

_MODULES = {
    "Baseline": "baselines",
    "Detector": "detector",
    "Event": "events",
    "Monitor": "monitor",
    "Result": "result",
    "detect": "detection",
    "fit": "detection",
    "make_detector": "detector",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that commands such as `steinwatch status` start without NumPy."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.api.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
