"""Run lengths by importance sampling, at a cost that does not grow with the budget.

Each run makes one detector raise an alarm, and counts for 1 / the likelihood ratio at that alarm. As the
ratio is summed over all starts, the mean of those weights is the rate of false alarms for each tick.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.detectors import DetectorSpec
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.thresholds.importance import TOP, Path, Tilt, tilt_of
from steinwatch_fusion.thresholds.records import Records, record_ticks

_CREEP = np.arange(0.1, TOP, 0.15)


def tilted_runs(specs: Sequence[DetectorSpec], leader: int, runs: int, rng: np.random.Generator) -> Records:
    """Runs under the tilt of one detector. The notes are the log-likelihood ratios of all the tilts."""
    tilts = [tilt_of(spec) for spec in specs]
    return Records.join([_watch(specs, tilts, leader, path, rng) for path in tilts[leader].draw(runs, rng)])


def _watch(
    specs: Sequence[DetectorSpec], tilts: Sequence[Tilt], leader: int, path: Path, rng: np.random.Generator
) -> Records:
    # The past matters for about as long as the climb takes, and for two windows at most.
    longest = max(spec.window if spec.uses_window else 20 for spec in specs)
    past = rng.standard_normal((min(len(path.ticks) + 10, 2 * longest), specs[0].streams))
    ticks, start = np.vstack([past, path.ticks]), len(past) + path.lead
    watched = [tilt.watch(ticks) for tilt in tilts]
    statistics = np.column_stack([one.statistics for one in watched])[start:]
    at, peaks = record_ticks(statistics)
    ratios = np.column_stack([one.log_ratios(start + at) for one in watched])
    if not specs[leader].uses_window and peaks[-1, leader] < TOP:
        # An SRRS run that is this slow would creep over the threshold, with any like test that has set off.
        rising = np.array([not spec.uses_window for spec in specs]) & (
            statistics[-1] > math.log(len(ticks)) + 2
        )
        rising[leader] = True
        last = np.concatenate([one.log_ratios(np.array([len(ticks) - 1])) for one in watched])
        creep = np.outer(_CREEP[statistics[-1, leader] + _CREEP < TOP], rising)
        peaks = np.vstack([peaks, np.maximum(peaks[-1], statistics[-1] + creep)])
        ratios = np.vstack([ratios, last + creep])
    return Records.of_run(peaks, ratios)


@dataclass(frozen=True)
class TiltedRuns:
    """The runs that each detector led. Their estimate is sound where the ARL is far longer than a run."""

    led_by: Sequence[Records]

    def arl(self, thresholds: Mapping[int, float]) -> tuple[float, float]:
        """The mean ticks to a false alarm, and the relative standard error of that."""
        rate = variance = 0.0
        for leader in thresholds:
            weights = self._weights(self.led_by[leader], thresholds)
            rate += float(weights.mean())
            variance += float(weights.var()) / len(weights)
        return (1 / rate, math.sqrt(variance) / rate) if rate > 1e-100 else (math.inf, math.inf)

    @staticmethod
    def _weights(records: Records, thresholds: Mapping[int, float]) -> Floats:
        """Runs come from the tilts of all these detectors, so the ratio is the sum of theirs."""
        ratios = np.logaddexp.reduce(records.alarms(thresholds)[:, list(thresholds)], axis=1)
        return np.pad(np.exp(-np.maximum(ratios, 0)), (0, records.runs - len(ratios)))
