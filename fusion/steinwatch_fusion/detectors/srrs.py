"""The Shiryaev-Roberts-Robbins-Siegmund test. The twin of native/srrs.h."""

import math

import numpy as np

from steinwatch_fusion.detectors.arrays import Flags, Floats
from steinwatch_fusion.detectors.base import Statistic
from steinwatch_fusion.detectors.estimators import Kind, blend_evidence, sparse_evidence
from steinwatch_fusion.detectors.kernel import Test
from steinwatch_fusion.detectors.spans import AXES, extended, moments_of, products
from steinwatch_fusion.detectors.tick import Tick

PER_OCTAVE = 4

_LANES = 8  # slots come in whole vectors
_NO_WEIGHT = -1e99  # the logarithm of 0, kept finite


def grid_slot(start: int) -> int:
    """Where the candidate of tick `start`, from 0, lives in the bounded test.

    A tick that is an odd multiple of 2^v is of level v, and each level keeps its latest PER_OCTAVE
    ticks. So the gap between candidates grows in step with their age.
    """
    if start == 0:
        return 0
    level = (start & -start).bit_length() - 1
    return 1 + level * PER_OCTAVE + (start >> (level + 1)) % PER_OCTAVE


class Srrs(Statistic):
    """log R, where R sums the likelihood ratios of the candidate change times (section III-B of the paper).

    Each candidate estimates the shift from the ticks since its start, once for each estimator of a mix.
    With `exact=True` every tick stays a candidate, so time and memory grow with the run.

    >>> from steinwatch_fusion import make_detector
    >>> np.exp(make_detector("ml-srrs", streams=2).run([[0, 0], [0, 0], [0, 0]]))
    array([1., 2., 3.])
    """

    def _shapes(self, ticks: int) -> dict[str, tuple[int, ...]]:
        slots = self._slots(ticks)
        return {
            "totals": (self.streams, slots),  # each stream's sum since each candidate's start
            "missed": (self.streams, slots),  # the readings that the sum lacks
            "moments": (AXES + len(self._target.axes), slots),
            "ages": (slots,),
            "weights": (len(self._estimators), slots),  # logarithms: the paper's Lambda
        }

    def _test(self) -> Test:
        return Test.EXACT_SRRS if self.spec.option("exact") else Test.BOUNDED_SRRS

    def _slots(self, ticks: int) -> int:
        last = max(ticks - 1, 0)
        used = 1 + (last if self.spec.option("exact") else PER_OCTAVE * last.bit_length())
        return -(-used // _LANES) * _LANES

    def _step(self, tick: Tick) -> float:
        self._open_candidate()
        slots = self._slots(self._ticks + 1)
        totals, missed, moments, ages, weights = (
            self._arrays[name][..., :slots] for name in ("totals", "missed", "moments", "ages", "weights")
        )
        cross, present = tick.x @ totals, ~tick.missing
        on_present = moments if tick.complete else moments - self._span_moments(tick.missing)[:, :slots]
        p = products(on_present, cross, tick, self._target)
        for estimator, row in zip(self._estimators, weights, strict=True):
            if estimator.kind == Kind.SPARSE:
                row += sparse_evidence(
                    estimator, totals[present], ages - missed[present], tick.x[present], p.samples
                )
            else:
                row += blend_evidence(estimator, p)
        moments[:] = extended(moments, cross, tick, self._target)
        totals += tick.x[:, None]
        missed[tick.missing] += 1
        ages += 1
        largest = weights.max()
        return float(largest + math.log(np.exp(weights - largest).sum()))

    def _open_candidate(self) -> None:
        start, weights = self._ticks, self._arrays["weights"]
        weights[:, self._slots(start) if start else 0 : self._slots(start + 1)] = _NO_WEIGHT
        slot = start if self.spec.option("exact") else grid_slot(start)
        step = start & -start
        evicted = start - 2 * PER_OCTAVE * step
        if not self.spec.option("exact") and evicted > 0:
            # Its two neighbours inherit the weight in halves, so R stays as it was.
            heirs = [grid_slot(evicted - step), grid_slot(evicted + step)]
            weights[:, heirs] = np.logaddexp(weights[:, heirs], weights[:, [slot]] - math.log(2))
        for name in ("totals", "missed", "moments", "ages"):
            self._arrays[name][..., slot] = 0
        weights[:, slot] = [math.log(estimator.share) for estimator in self._estimators]

    def _span_moments(self, streams: slice | Flags) -> Floats:
        """What some streams contribute to the moments."""
        counts = self._arrays["ages"] - self._arrays["missed"][streams]
        return moments_of(self._arrays["totals"][streams], counts, self._target.axes[:, streams])

    def _change_age(self) -> int:
        weights = self._arrays["weights"][:, : self._slots(self._ticks)]
        return int(self._arrays["ages"][np.logaddexp.reduce(weights).argmax()])

    def _admit(self, first_new: int) -> None:
        self._arrays["missed"][first_new:] = self._arrays["ages"]
        self._arrays["moments"][:] = self._span_moments(slice(None))
