"""Run lengths by direct simulation: noise goes into a fresh bank, and one run serves every threshold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from steinwatch_fusion.detectors import Bank, DetectorSpec
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.thresholds.records import Records, record_ticks
from steinwatch_fusion.thresholds.workers import Workers, generator, shares_of

_BLOCK_READINGS = 1 << 18


def quiet_runs(specs: Sequence[DetectorSpec], runs: int, ticks: int, rng: np.random.Generator) -> Records:
    bank = Bank(specs)
    block = max(1, _BLOCK_READINGS // bank.streams)
    parts = []
    for _ in range(runs):
        bank.reset()
        sizes = [min(block, ticks - done) for done in range(0, ticks, block)]
        at, peaks = record_ticks(np.vstack([bank.run(rng.standard_normal((n, bank.streams))) for n in sizes]))
        parts.append(Records.of_run(peaks, at[:, None].astype(np.float64) + 1))
    return Records.join(parts)


def measured_arl(
    specs: Sequence[DetectorSpec], thresholds: Sequence[float], alarms: int, seed: int, workers: Workers
) -> tuple[float, float]:
    """The mean ticks to so many false alarms, each from a fresh start, and its standard error."""
    jobs = [
        partial(_run_lengths, specs, thresholds, count, generator(seed, "check", job))
        for job, count in enumerate(shares_of(alarms, max(alarms // 100, 1)))
    ]
    lengths = np.concatenate(workers.run(jobs, "counting false alarms"))
    return float(lengths.mean()), float(lengths.std(ddof=1)) / math.sqrt(alarms)


def _run_lengths(
    specs: Sequence[DetectorSpec], thresholds: Sequence[float], runs: int, rng: np.random.Generator
) -> Floats:
    bank, lengths = Bank(specs), np.zeros(runs)
    for run in range(runs):
        bank.reset()
        while True:
            # Blocks grow with the run, so that little noise is drawn in vain.
            block = int(min(32 + lengths[run] / 4, 1 + _BLOCK_READINGS / bank.streams))
            statistics = bank.run_until(rng.standard_normal((block, bank.streams)), thresholds)
            lengths[run] += len(statistics)
            if (statistics[-1] > thresholds).any():
                break
    return lengths


@dataclass(frozen=True)
class QuietRuns:
    """Runs of `ticks` each. Their estimate is sound up to about half that length."""

    records: Records
    ticks: int

    def arl(self, thresholds: Mapping[int, float]) -> tuple[float, float]:
        """The ticks watched for each alarm, and the relative standard error of that."""
        lengths = self.records.alarms(thresholds)[:, 0]
        alarms, silent = len(lengths), self.records.runs - len(lengths)
        if not alarms:
            return math.inf, math.inf
        arl = float(lengths.sum() + silent * self.ticks) / alarms
        # The delta method, for a ratio of sums over the runs.
        scatter = float(((lengths - arl) ** 2).sum()) + silent * self.ticks**2
        return arl, max(math.sqrt(scatter) / arl, 1.0) / alarms
