"""The shipped table of the usual settings: how it is read, and how `calibrate --table` makes it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors import DEFAULT_BANK, KINDS, DetectorSpec
from steinwatch_fusion.thresholds.curves import Curve, merged, read_curves, write_curves
from steinwatch_fusion.thresholds.measure import Experiment
from steinwatch_fusion.thresholds.null_models import NullModel
from steinwatch_fusion.thresholds.workers import Workers

TABLE = Path(__file__).with_name("table.json")

# For each bank, the runs to simulate at each K. Every part of a bank comes with it.
BANKS = {
    DEFAULT_BANK: {
        **dict.fromkeys((1, 2, 3), 700),
        **dict.fromkeys((4, 6, 10, 20, 50), 500),
        200: 200,
        1000: 80,
    },
    ("adaptive",): {10_000: 40},  # its estimates grow fainter with K, so it is the last to level off
    ("ml-wl-cusum",): {**dict.fromkeys((1, 2, 4, 10, 25, 60), 800), 150: 500, 500: 250, 2000: 100},
    ("ml-srrs",): dict.fromkeys((1, 2, 4, 8, 14, 24, 50, 100), 1000),
    ("glr",): {**dict.fromkeys((1, 2, 4, 10, 30), 700), 100: 400, 600: 150},
}

_LARGE_STEPS_BEYOND = {"ml-srrs": 5, "ml-wl-cusum": 200}
_SMOOTH_FROM = 4  # with fewer streams, the James-Stein detectors are other detectors


@lru_cache(maxsize=4096)  # every group asks the same
def usual_offset(labels: tuple[str, ...], streams: int, arl: float) -> float | None:
    """Linear in log K between the table's rows, and level beyond them. None if the table has no rows."""
    rows = _shipped().get(labels)
    if rows is None:
        return None
    sizes = np.log([row.streams for row in rows])
    return float(np.interp(math.log(streams), sizes, [row.at(arl) for row in rows]))


@cache
def _shipped() -> dict[tuple[str, ...], list[Curve]]:
    return _by_detectors(read_curves(TABLE))


def write_table(path: Path, names: Sequence[str], seed: int, workers: Workers) -> None:
    """Simulate the rows of these detectors, and keep any others that the file has."""
    if not any(set(bank) & set(names) for bank in BANKS):
        known = ", ".join(name for bank in BANKS for name in bank)
        raise SteinwatchError(f"the table has no rows for {', '.join(names)}; choose from {known}")
    try:
        old = read_curves(path) if path.exists() else []
    except SteinwatchError:
        raise SteinwatchError(
            f"{path} is no table that this version can add to; move it, or name another"
        ) from None
    new = build_table(names, seed, workers)
    replaced = {curve.detectors for curve in new}
    write_curves(merged([*(curve for curve in old if curve.detectors not in replaced), *new]), path)


def build_table(names: Sequence[str], seed: int, workers: Workers) -> list[Curve]:
    """The rows of every bank that has one of these detectors."""
    pieces = []
    for experiment, runs in _experiments(names):
        pieces += experiment.short_curves(runs, seed, workers)
        # Maximum likelihood on many streams takes large steps, so few tilted runs end near the threshold.
        more = 6 if experiment.streams > _LARGE_STEPS_BEYOND.get(experiment.models[0].name, math.inf) else 1
        pieces += experiment.long_curves(more * runs, seed, workers)
    return [row for rows in _by_detectors(merged(pieces)).values() for row in _smoothed(rows)]


def _experiments(names: Sequence[str]) -> Iterator[tuple[Experiment, int]]:
    wanted = {name for bank in BANKS if set(bank) & set(names) for name in bank}
    for bank, sizes in BANKS.items():
        if set(bank) <= wanted:
            for streams, runs in sizes.items():
                yield (
                    Experiment(
                        tuple(sorted(NullModel.of(DetectorSpec(name, streams)) for name in bank)), streams
                    ),
                    runs,
                )


def _by_detectors(curves: Sequence[Curve]) -> dict[tuple[str, ...], list[Curve]]:
    rows: dict[tuple[str, ...], list[Curve]] = {}
    for curve in sorted(curves, key=lambda curve: curve.streams):
        rows.setdefault(curve.detectors, []).append(curve)
    return rows


def _smoothed(rows: list[Curve]) -> list[Curve]:
    """Let neighbouring sizes share their runs, where the offset levels off as K grows.

    The result is the posterior when the offset wanders from one K to the next as a random walk.
    """
    if KINDS[rows[0].detectors[0].split()[0]].error_grows_with_streams:
        return rows
    points = {
        (row.streams, arl): (x, e)
        for row in rows
        for arl, x, e in zip(row.arls, row.offsets, row.errors, strict=True)
    }
    for arl in {arl for _, arl in points}:
        sizes = [streams for streams, at in points if at == arl and streams >= _SMOOTH_FROM]
        offsets, errors = np.array([points[streams, arl] for streams in sizes]).reshape(-1, 2).T
        wander = 0.02 * np.diff(np.log(sizes)) - 0.6 * np.diff(np.power(sizes, -0.5))
        steps = np.diff(np.eye(len(sizes)), axis=0) / wander[:, None]
        covariance = np.linalg.inv(np.diag(errors**-2.0) + steps.T @ steps)
        posterior = np.column_stack([covariance @ (offsets / errors**2), np.sqrt(np.diag(covariance))])
        points.update(
            {
                (streams, arl): (x, e)
                for streams, (x, e) in zip(sizes, posterior.round(3).tolist(), strict=True)
            }
        )
    return [
        replace(
            row,
            offsets=tuple(points[row.streams, arl][0] for arl in row.arls),
            errors=tuple(points[row.streams, arl][1] for arl in row.arls),
        )
        for row in rows
    ]
