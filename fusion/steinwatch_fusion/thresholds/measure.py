"""Simulate a bank and turn its runs into curves: direct runs for short ARLs, tilted ones for long."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from steinwatch_fusion.thresholds.curves import Curve
from steinwatch_fusion.thresholds.direct import QuietRuns, quiet_runs
from steinwatch_fusion.thresholds.null_models import NullModel
from steinwatch_fusion.thresholds.rare import TiltedRuns, tilted_runs
from steinwatch_fusion.thresholds.records import Records
from steinwatch_fusion.thresholds.scales import Scale, scale_of
from steinwatch_fusion.thresholds.workers import Workers, generator, shares_of

LEAST_ARL = 10.0

_LONG_ARLS = (2e4, 3e5, 1e7, 3e9)
_WORST_ERROR = 0.15  # a point that is less certain does more harm than extrapolating
_COSTLY_STREAMS = 5000  # from here on, direct runs are kept short
_JOB_READINGS = 2e7  # what one job may hold in memory, or draw


@dataclass(frozen=True)
class Experiment:
    models: tuple[NullModel, ...]
    streams: int

    @property
    def label(self) -> str:
        return f"{' + '.join(model.label for model in self.models)}, K={self.streams}"

    @property
    def short_arls(self) -> list[float]:
        longest = 1000 if self.streams < _COSTLY_STREAMS else 100
        quarters = round(4 * math.log10(longest * self._stretch / LEAST_ARL))
        return [float(round(LEAST_ARL * 10 ** (quarter / 4))) for quarter in range(quarters + 1)]

    @property
    def long_arls(self) -> list[float]:
        """There are none with a known shift, which has no tilt."""
        if any(model.kind.knows_shift for model in self.models):
            return []
        return [arl for arl in _LONG_ARLS if arl >= _LONG_ARLS[0] * self._stretch]

    @property
    def _stretch(self) -> float:
        """A lone window must fill before it can raise an alarm, which takes longer runs to see past."""
        return max([1.0, *(model.window / 100 for model in self.models if model.single_window)])

    def short_curves(self, runs: int, seed: int, workers: Workers) -> list[Curve]:
        return self._curves(self.quiet(runs, seed, workers), self.short_arls)

    def long_curves(self, runs: int, seed: int, workers: Workers) -> list[Curve]:
        return self._curves(self.tilted(runs, seed, workers), self.long_arls)

    def quiet(self, runs: int, seed: int | str, workers: Workers) -> QuietRuns:
        specs, ticks = [model.spec(self.streams) for model in self.models], 2 * int(self.short_arls[-1])
        jobs = [
            partial(quiet_runs, specs, count, ticks, generator(seed, "direct", self.label, job))
            for job, count in enumerate(shares_of(runs, self._job_runs(ticks, 25)))
        ]
        return QuietRuns(Records.join(workers.run(jobs, self.label)), ticks)

    def tilted(self, runs: int, seed: int | str, workers: Workers) -> TiltedRuns:
        specs = [model.spec(self.streams) for model in self.models]
        counts = shares_of(runs, self._job_runs(1000 * self._stretch, 100))
        jobs = [
            partial(tilted_runs, specs, leader, count, generator(seed, "tilted", self.label, leader, job))
            for leader in range(len(specs))
            for job, count in enumerate(counts)
        ]
        parts = workers.run(jobs, f"{self.label}, rare alarms")
        led_by = [Records.join(parts[at : at + len(counts)]) for at in range(0, len(parts), len(counts))]
        return TiltedRuns(led_by)

    def _job_runs(self, ticks: float, most: int) -> int:
        return int(np.clip(_JOB_READINGS / (ticks * self.streams), 1, most))

    def _curves(self, runs: QuietRuns | TiltedRuns, arls: Sequence[float]) -> list[Curve]:
        """One for each detector, and one for each bank that some of them make."""
        members = range(len(self.models))
        scales = [scale_of(model, self.streams) for model in self.models]
        levels = [
            {arl: b for arl in arls if (b := _level(runs, d, scales[d], arl)) is not None} for d in members
        ]
        curves = []
        for bank in (bank for size in members for bank in itertools.combinations(members, size + 1)):
            points = []
            for arl in arls:
                at = {d: levels[d].get(arl, math.inf) for d in bank}
                if len(bank) == 1 and arl in levels[bank[0]]:
                    measured, error = runs.arl(at)
                    points.append((arl, math.log(measured) - scales[bank[0]].rarity_of(at[bank[0]]), error))
                elif len(bank) > 1 and all(map(math.isfinite, at.values())):
                    points.append((arl, *_overlap(runs, at)))
            if points:
                rounded = [(arl, round(offset, 3), round(error, 3)) for arl, offset, error in points]
                labels = tuple(self.models[d].label for d in bank)
                curves.append(Curve(labels, self.streams, *zip(*rounded, strict=True)))
        return curves


def _level(runs: QuietRuns | TiltedRuns, member: int, scale: Scale, arl: float) -> float | None:
    """The threshold at which one detector has this ARL, if it can and the runs show it."""
    low, high = (0.0 if scale.least > -math.inf else -100.0), 30.0
    for _ in range(20):
        middle = (low + high) / 2
        below = runs.arl({member: scale.threshold_of(middle)})[0] < arl
        low, high = (middle, high) if below else (low, middle)
    measured, error = runs.arl({member: scale.threshold_of(high)})
    return scale.threshold_of(high) if error < _WORST_ERROR and abs(math.log(measured / arl)) < 0.1 else None


def _overlap(runs: QuietRuns | TiltedRuns, thresholds: dict[int, float]) -> tuple[float, float]:
    """The bank's offset. The same runs are on both sides of the ratio, so its error is an overestimate."""
    together, error = runs.arl(thresholds)
    each = [1 / runs.arl({d: level})[0] for d, level in thresholds.items()]
    return -math.log(together * sum(each) / len(each)), error
