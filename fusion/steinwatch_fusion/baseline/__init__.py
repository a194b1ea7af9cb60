"""The baseline: what turns real streams into the independent N(0, 1) that the detectors assume."""

from typing import TYPE_CHECKING, Any

from steinwatch_fusion.baseline.saved import Baseline, load_baseline, save_baseline

if TYPE_CHECKING:
    from steinwatch_fusion.baseline.fitting import fit_baseline

__all__ = ["Baseline", "fit_baseline", "load_baseline", "save_baseline"]


def __getattr__(name: str) -> Any:
    # Fitting runs a monitor, and the monitor imports this package.
    if name == "fit_baseline":
        from steinwatch_fusion.baseline.fitting import fit_baseline

        return fit_baseline
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
