"""A fixed mix of SRRS tests, each with an estimator for one shape of change."""

from steinwatch_fusion.detectors.estimators import Estimator, Kind

MIX = (
    Estimator(Kind.JS_POSITIVE, 0.3),
    Estimator(Kind.RIDGE, 0.3, inside=0.01, outside=1.0),
    Estimator(Kind.SPARSE, 0.2, outside=1.0, spread=0.0),
    Estimator(Kind.SPARSE, 0.2, outside=1.0, spread=0.5),
)
