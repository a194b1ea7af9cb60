"""Detection delays by simulation, with the change at the first tick: the worst case for these tests."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from steinwatch_fusion.detectors import Bank, DetectorSpec
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.thresholds.workers import Workers, generator, shares_of

_BLOCK_TICKS = 48
_JOBS = 8
_LEAST_JOB_STREAM_RUNS = 4000


@dataclass(frozen=True)
class DelayRuns:
    """A bank against one shift. `thresholds` has one column a detector, and rows that rise together."""

    specs: Sequence[DetectorSpec]
    shift: Floats
    thresholds: Floats
    runs: int

    def jobs(self) -> list[int]:
        return shares_of(self.runs, max(self.runs // _JOBS, _LEAST_JOB_STREAM_RUNS // len(self.shift), 1))


def mean_delays(
    trials: Sequence[DelayRuns], seed: int, label: str, workers: Workers
) -> list[list[tuple[float, float]]]:
    """For each trial and row of thresholds, the mean ticks to the alarm and its standard error."""
    jobs = [
        partial(_delays, trial, count, generator(seed, label, number, job))
        for number, trial in enumerate(trials)
        for job, count in enumerate(trial.jobs())
    ]
    results = iter(workers.run(jobs, label))
    means = []
    for trial in trials:
        delays = np.vstack(list(itertools.islice(results, len(trial.jobs()))))
        errors = delays.std(axis=0, ddof=1) / np.sqrt(trial.runs)
        means.append(list(zip(delays.mean(axis=0).tolist(), errors.tolist(), strict=True)))
    return means


def _delays(trial: DelayRuns, runs: int, rng: np.random.Generator) -> Floats:
    bank, highest = Bank(trial.specs), trial.thresholds.max(axis=0)
    delays = np.empty((runs, len(trial.thresholds)))
    for run in range(runs):
        bank.reset()
        blocks: list[Floats] = []
        while not blocks or (blocks[-1][-1] <= highest).all():
            ticks = trial.shift + rng.standard_normal((_BLOCK_TICKS, bank.streams))
            blocks.append(bank.run_until(ticks, highest))
        delays[run] = 1 + (np.vstack(blocks)[:, None] > trial.thresholds).any(axis=2).argmax(axis=0)
    return delays
