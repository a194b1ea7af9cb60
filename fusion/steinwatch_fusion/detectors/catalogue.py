"""From a name to a detector."""

import logging
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors.adaptive import MIX
from steinwatch_fusion.detectors.arrays import Floats, as_floats
from steinwatch_fusion.detectors.base import Detector
from steinwatch_fusion.detectors.cusum import Cusum
from steinwatch_fusion.detectors.estimators import Estimator, Kind, estimate_shift
from steinwatch_fusion.detectors.glr import Glr
from steinwatch_fusion.detectors.spec import DetectorSpec, check_count
from steinwatch_fusion.detectors.srrs import Srrs
from steinwatch_fusion.detectors.wl_cusum import WlCusum

log = logging.getLogger(__name__)

_ESTIMATORS = {"js": Kind.JS, "ml": Kind.ML, "ls": Kind.LS}


def make_detector(
    name: str, streams: int, window: int = 200, target: str | ArrayLike = "mean", **options: Any
) -> Detector:
    """A detector for `streams` standardized streams. docs/detectors.md lists the names and options.

    `window` is W, for the tests that have one. `target` is where the shift is expected to lie:
    "mean" (alike in all streams), "zero", or the columns of a K x d matrix.
    """
    spec = DetectorSpec(name, streams, window, target, options)  # type: ignore[arg-type]  # the spec converts it
    if spec.note:
        log.warning(spec.note)
    return build(spec)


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
    return estimate_shift(_estimator(spec), Detector._target_of(spec), m * samples, np.array(float(samples)))


def build(spec: DetectorSpec) -> Detector:
    if spec.name == "glr":
        return Glr(spec)
    if spec.name == "cusum":
        return Cusum(spec)
    if spec.name == "adaptive":
        return Srrs(spec, MIX)
    return (WlCusum if spec.uses_window else Srrs)(spec, [_estimator(spec)])


def _estimator(spec: DetectorSpec) -> Estimator:
    kind = _ESTIMATORS[spec.name.partition("-")[0]]
    return Estimator(Kind.JS_POSITIVE if kind == Kind.JS and spec.option("positive_part") else kind)
