"""From a spec to its statistic."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors.adaptive import MIX
from steinwatch_fusion.detectors.arrays import Floats, as_floats
from steinwatch_fusion.detectors.base import Statistic
from steinwatch_fusion.detectors.cusum import Cusum
from steinwatch_fusion.detectors.estimators import Estimator, Kind, estimate_shift
from steinwatch_fusion.detectors.glr import Glr
from steinwatch_fusion.detectors.spec import DetectorSpec, check_count
from steinwatch_fusion.detectors.srrs import Srrs
from steinwatch_fusion.detectors.wl_cusum import WlCusum

_STATISTICS: dict[str, Callable[[DetectorSpec, Sequence[Estimator]], Statistic]] = {
    "wl-cusum": WlCusum,
    "srrs": Srrs,
    "glr": Glr,
    "cusum": Cusum,
}
_ESTIMATORS = {"js": Kind.JS, "ml": Kind.ML, "ls": Kind.LS}


def estimate(
    name: str, means: ArrayLike, samples: int = 1, target: str | ArrayLike = "mean", **options: Any
) -> Floats:
    """The shift as the estimator "js", "ml" or "ls" sees it, from means (..., K) of `samples` ticks each.

    `target`, `point` and `positive_part` are those of `make_detector`.
    """
    if name not in _ESTIMATORS:
        raise SteinwatchError(f"the estimator {name!r} is not known; {suggest(str(name), _ESTIMATORS)}")
    m = np.atleast_1d(as_floats(means, "the means"))
    if not np.isfinite(m).all():
        raise SteinwatchError("the means hold NaN or infinity; leave those streams out")
    spec = DetectorSpec(f"{name}-wl-cusum", m.shape[-1], check_count(samples, "samples"), target, options)  # type: ignore[arg-type]
    return estimate_shift(
        _estimators(spec)[0], Statistic._target_of(spec), m * samples, np.array(float(samples))
    )


def build(spec: DetectorSpec) -> Statistic:
    return _STATISTICS[spec.kind.statistic](spec, _estimators(spec))


def _estimators(spec: DetectorSpec) -> Sequence[Estimator]:
    match spec.kind.estimator:
        case None:
            return ()
        case "mix":
            return MIX
        case "js" if spec.option("positive_part"):
            return [Estimator(Kind.JS_POSITIVE)]
        case name:
            return [Estimator(_ESTIMATORS[name])]
