"""From a network, a budget and the smallest shift of interest to a window, thresholds and a delay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.detectors import KINDS, DetectorSpec
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.paper.delays import DelayRuns, mean_delays
from steinwatch_fusion.paper.theory import Change
from steinwatch_fusion.thresholds import thresholds
from steinwatch_fusion.thresholds.calibrated import Opener
from steinwatch_fusion.thresholds.null_models import USUAL_WINDOW

LONGEST_WINDOW = 100_000

_MOST_RUNS, _LEAST_RUNS = 400, 20
_PATIENCE_READINGS = 4e7  # a few seconds of simulation


@dataclass(frozen=True)
class Question:
    """`affected` of the streams all rise by as much, so that the shift has this norm."""

    detectors: Sequence[str]
    streams: int
    affected: int
    norm: float
    arl: float
    proved: bool
    window: int | None


@dataclass(frozen=True)
class Prediction:
    """The paper's delays for the one window that suits the shift best. None where no window has a drift."""

    window: int
    approximation: float | None
    bound: float | None


@dataclass(frozen=True)
class Plan:
    window: int
    thresholds: dict[str, float]
    theory_of: str
    theory: Prediction
    worst_direction: Prediction
    delay: float | None  # of the whole bank, simulated
    delay_se: float | None
    runs: int


def make_plan(question: Question, runs: int | None, seed: int, workers: Opener) -> Plan:
    """Without a number of `runs`, simulate as many as take a few seconds, or none if that is too few."""
    streams, energy = question.streams, question.norm**2
    modelled = next((name for name in question.detectors if KINDS[name].has_delay_bound), "js-wl-cusum")
    rank = DetectorSpec(modelled, streams).rank if KINDS[modelled].shrinks else None
    stated = Change(streams, rank, energy, energy * (1 - question.affected / streams) if rank else energy)

    def levels(names: Sequence[str], window: int) -> dict[str, float]:
        specs = [_spec(name, question, window) for name in names]
        return dict(
            zip(names, thresholds(specs, question.arl, proved=question.proved, workers=workers), strict=True)
        )

    window = question.window or _rounded_up(stated.best_window(math.log(question.arl)))
    chosen = levels(question.detectors, window)
    threshold = chosen[modelled] if modelled in chosen else levels([modelled], window)[modelled]
    theory = _predict(stated, threshold, window)
    runs = _affordable_runs(question, window, theory) if runs is None else runs
    delay, error = _simulate(question, window, chosen, runs, seed, workers) if runs else (None, None)
    worst = _predict(Change(streams, rank, energy, energy), threshold, window)
    return Plan(window, chosen, modelled, theory, worst, delay, error, runs)


def _shift(question: Question) -> Floats:
    return np.where(
        np.arange(question.streams) < question.affected, question.norm / math.sqrt(question.affected), 0.0
    )


def _spec(name: str, question: Question, window: int) -> DetectorSpec:
    return DetectorSpec(
        name, question.streams, window, options={"shift": _shift(question)} if KINDS[name].knows_shift else {}
    )


def _rounded_up(window: int) -> int:
    """All shorter windows run too, so a longer one costs memory and time but no delay."""
    return min(math.ceil(window / USUAL_WINDOW) * USUAL_WINDOW, LONGEST_WINDOW)


def _predict(change: Change, threshold: float, longest: int) -> Prediction:
    window = min(change.best_window(threshold), longest)
    if change.drift(window) <= 0:
        return Prediction(window, None, None)
    return Prediction(window, change.approximation(window, threshold), change.bound(window, threshold))


def _affordable_runs(question: Question, window: int, theory: Prediction) -> int:
    ticks = min(theory.approximation or math.inf, question.arl) + window / 20
    runs = int(_PATIENCE_READINGS / (ticks * (question.streams + 40) * (1 + window / 500)))
    return min(runs, _MOST_RUNS) if runs >= _LEAST_RUNS else 0


def _simulate(
    question: Question, window: int, levels: dict[str, float], runs: int, seed: int, workers: Opener
) -> tuple[float, float]:
    specs = [_spec(name, question, window) for name in levels]
    trial = DelayRuns(specs, _shift(question), np.array([list(levels.values())]), runs)
    with workers() as opened:
        return mean_delays([trial], seed, "simulating the delay", opened)[0][0]
