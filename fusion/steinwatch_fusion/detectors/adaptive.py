"""`adaptive`: a fixed mix of SRRS tests, each with the estimator for one shape of change.

Whichever member suits the change leads the sum, and starts only log(1 / share) behind a test of its
own. The priors expect a squared norm of 3, which serves norms from 1/2 to 2 about equally; James-Stein
has no scale, and covers the rest. benchmarks/detector_delays.py measures the result.

The tables of thresholds are simulated from this mix: make them again after any change to it.
"""

from steinwatch_fusion.detectors.estimators import Estimator, Kind

MIX = (
    Estimator(Kind.JS_POSITIVE, share=0.05),
    Estimator(Kind.RIDGE, share=0.15, inside=3.0),  # in the target
    Estimator(Kind.RIDGE, share=0.10, inside=1.5, outside=1.5),  # near it
    Estimator(Kind.RIDGE, share=0.30, inside=0.1, outside=3.0),  # in any direction
    Estimator(Kind.SPARSE, share=0.40, outside=3.0, spread=0.35),  # in a few streams
)
