"""Quickest change detection in many streams. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from steinwatch_common.errors import SteinwatchError
    from steinwatch_fusion.detectors import Detector, make_detector

__all__ = ["Detector", "SteinwatchError", "make_detector"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that commands such as `steinwatch status` start without NumPy."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from steinwatch_common import errors
        from steinwatch_fusion import detectors

        return getattr(errors if name == "SteinwatchError" else detectors, name)
