"""Measure detectors against shifts at stated budgets: the step that all the delay figures share."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steinwatch_fusion.detectors import DetectorSpec
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.paper.delays import DelayRuns, mean_delays
from steinwatch_fusion.paper.figure import Row
from steinwatch_fusion.thresholds import thresholds
from steinwatch_fusion.thresholds.measure import Experiment
from steinwatch_fusion.thresholds.null_models import NullModel
from steinwatch_fusion.thresholds.workers import Workers

_BUDGETS = (100, 300, 1000, 10_000, 100_000)


class Cell(NamedTuple):
    """`setting` has the columns that say which cell it is."""

    spec: DetectorSpec
    shift: Floats
    setting: Row

    def columns(self) -> Row:
        spatial = "" if isinstance(self.spec.target, str) else " (target Z)"
        return {"detector": self.spec.name + spatial, "streams": self.spec.streams, **self.setting}


@dataclass(frozen=True)
class Study:
    runs: int  # for each delay; an ARL, whose runs are far longer, gets a fifth as many
    seed: int
    workers: Workers

    def at_thresholds(
        self, label: str, cells: Sequence[Cell], levels: Sequence[Sequence[float]]
    ) -> list[list[Row]]:
        trials = [
            DelayRuns([cell.spec], cell.shift, np.array(own, float)[:, None], self.runs)
            for cell, own in zip(cells, levels, strict=True)
        ]
        return [
            [
                {**cell.columns(), "threshold": b, "delay": delay, "delay_se": error, "runs": self.runs}
                for b, (delay, error) in zip(own, delays, strict=True)
            ]
            for cell, own, delays in zip(
                cells, levels, mean_delays(trials, self.seed, label, self.workers), strict=True
            )
        ]

    def at_budget(self, label: str, cells: Sequence[Cell], arl: int) -> list[Row]:
        levels = [[self._threshold(cell.spec, arl)] for cell in cells]
        return [{**row, "budget": arl} for (row,) in self.at_thresholds(label, cells, levels)]

    def trade_off(self, label: str, cells: Sequence[Cell]) -> list[Row]:
        """Delay against the ARL that is measured anew at each budget's threshold."""
        levels = [[self._threshold(cell.spec, arl) for arl in _BUDGETS] for cell in cells]
        points = []
        for cell, rows in zip(cells, self.at_thresholds(label, cells, levels), strict=True):
            experiment = Experiment((NullModel.of(cell.spec),), cell.spec.streams)
            # Not the seed of the table, or the same runs would set the threshold and judge it.
            sizes = max(self.runs // 5, 20), f"{label} {self.seed}", self.workers
            quiet, tilted = experiment.quiet(*sizes), experiment.tilted(*sizes)
            for budget, row in zip(_BUDGETS, rows, strict=True):
                arl, error = (quiet if budget <= experiment.short_arls[-1] else tilted).arl(
                    {0: row["threshold"]}
                )
                points.append({**row, "budget": budget, "arl": arl, "arl_se": arl * error})
        return points

    def _threshold(self, spec: DetectorSpec, arl: int) -> float:
        return thresholds([spec], arl, workers=lambda: nullcontext(self.workers))[0]
