"""Thresholds that meet a false-alarm budget. docs/thresholds.md says how they are found."""

import numbers
from collections.abc import Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors import DetectorSpec
from steinwatch_fusion.thresholds.background import NotReady, in_background
from steinwatch_fusion.thresholds.calibrated import Opener, calibrated_thresholds
from steinwatch_fusion.thresholds.measure import LEAST_ARL
from steinwatch_fusion.thresholds.proved import proved_thresholds
from steinwatch_fusion.thresholds.workers import open_workers

__all__ = ["in_background", "thresholds"]

MOST_ARL = 1e18


def thresholds(
    specs: Sequence[DetectorSpec], arl: float, *, proved: bool = False, workers: Opener = open_workers
) -> tuple[float, ...]:
    """One threshold a detector, such that together they raise a false alarm every `arl` ticks on average.

    With `proved`, the higher thresholds for which at least `arl` is a theorem. Usual settings take a
    millisecond. Others are simulated once, on the `workers` that this call then opens, and cached.
    """
    if len({spec.streams for spec in specs}) != 1:
        raise SteinwatchError("thresholds need one detector or more, all with the same number of streams")
    check_budget(specs, arl)
    ceilings = proved_thresholds(specs, float(arl))
    if proved:
        return ceilings
    try:
        return tuple(map(min, calibrated_thresholds(specs, float(arl), workers), ceilings))
    except NotReady:
        return ceilings


def check_budget(specs: Sequence[DetectorSpec], arl: object) -> None:
    if isinstance(arl, bool) or not isinstance(arl, numbers.Real) or not LEAST_ARL <= arl <= MOST_ARL:  # type: ignore[operator]
        raise SteinwatchError(
            f"a false alarm every {arl!r} ticks is an impossible budget; "
            f"give a number of ticks from {LEAST_ARL:g} to {MOST_ARL:g}"
        )
    fastest = min(spec.window if "parallel" in spec.options else 0 for spec in specs)
    if float(arl) <= fastest + 1:
        raise SteinwatchError(
            f"a false alarm every {float(arl):g} ticks is an impossible budget, as the one window takes "
            f"{fastest} ticks to fill; raise the budget or shorten the window"
        )
