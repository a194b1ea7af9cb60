"""Ticks on which a detector soon raises an alarm, and how much likelier they are than under noise alone.

Drawing each tick around the detector's own estimate makes its evidence the true log-likelihood ratio
(Lorden and Pollak, 2005). The ratios here are summed over every tick at which the tilt might have begun.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

import numpy as np

from steinwatch_fusion.detectors import DetectorSpec, Statistic, build
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.detectors.wl_cusum import WlCusum
from steinwatch_fusion.thresholds.null_models import error_dimensions
from steinwatch_fusion.thresholds.records import Integers

TOP = 25.0  # evidence beyond every threshold that is measured
_SRRS_HORIZON = 800
_WINDOWS_HORIZON = 30


class Path(NamedTuple):
    ticks: Floats
    lead: int  # ticks of noise before the tilt begins


class Watched(NamedTuple):
    statistics: Floats
    log_ratios: Callable[[Integers], Floats]  # at some of the ticks


class Tilt(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> list[Path]: ...

    def watch(self, ticks: Floats) -> Watched: ...


def tilt_of(spec: DetectorSpec) -> Tilt:
    if spec.kind.is_chi_square:
        return GlrTilt(spec)
    return WindowTilt(spec) if spec.uses_window else SrrsTilt(spec)


class SrrsTilt:
    """One of the test's estimators leads, from all the ticks since the start. The ratio is R itself."""

    def __init__(self, spec: DetectorSpec) -> None:
        self._detector = build(spec)

    def draw(self, count: int, rng: np.random.Generator) -> list[Path]:
        paths = []
        members = _spread(np.array(self._detector.shares), count, rng)
        for member, times in enumerate(np.bincount(members)):
            # The first tick has no estimate behind it, so it is noise.
            firsts = rng.standard_normal((times, 1, self._detector.streams))
            rests = _follow(self._detector, member, firsts, None, _SRRS_HORIZON, rng)
            paths += [Path(np.vstack([first, rest]), 0) for first, rest in zip(firsts, rests, strict=True)]
        return paths

    def watch(self, ticks: Floats) -> Watched:
        self._detector.reset()
        log_r = self._detector.run(ticks)
        return Watched(log_r, log_r.__getitem__)


class WindowTilt:
    """One of the test's windows leads, each about as often as it would raise the false alarm."""

    def __init__(self, spec: DetectorSpec) -> None:
        self._detector = cast(WlCusum, build(spec))
        self._windows = np.arange(1 if spec.option("parallel") else spec.window, spec.window + 1)
        # A CuSum whose evidence has the mean -I crosses b at a rate of about e^-b I / (1 + I)^2, and
        # long windows cross together with their neighbours. These chances bear on the variance alone.
        information = (
            error_dimensions(spec) / (2 * self._windows) + np.sum(np.square(spec.options.get("point", 0))) / 2
        )
        weights = information / (1 + information) ** 2 / (1 + self._windows / 4)
        self._chances = weights / weights.sum()

    def draw(self, count: int, rng: np.random.Generator) -> list[Path]:
        windows = self._windows[_spread(self._chances, count, rng)]
        pasts = rng.standard_normal((count, windows.max(), self._detector.streams))
        pasts[np.arange(windows.max()) >= windows[:, None]] = 0
        leads = [past[:w].copy() for past, w in zip(pasts, windows, strict=True)]
        rests = _follow(self._detector, 0, pasts, windows, _WINDOWS_HORIZON * (windows.max() + 10), rng)
        return [Path(np.vstack([lead, rest]), len(lead)) for lead, rest in zip(leads, rests, strict=True)]

    def watch(self, ticks: Floats) -> Watched:
        self._detector.reset()
        update, live = self._detector.update, self._detector.window_sums[self._windows[0] - 1 :]
        sums = np.zeros((len(ticks) + 1, len(self._windows)))
        for n, x in enumerate(ticks, 1):
            update(x)
            sums[n] = live
        totals = np.cumsum(sums[1:] - np.maximum(sums[:-1], 0), axis=0)
        # R_n = sum over t <= n of exp(total_n - total_{t-1}), for the t at which the window was full.
        starts = np.vstack([np.zeros(len(self._windows)), -totals[:-1]])
        starts[np.arange(len(ticks))[:, None] < self._windows] = -np.inf

        def log_ratios(at: Integers) -> Floats:
            each = totals[at] + _running_log_sum(starts, at) + np.log(self._chances)
            return np.asarray(np.logaddexp.reduce(each, axis=1))

        return Watched(sums[1:].max(axis=1), log_ratios)


class GlrTilt:
    """A constant shift, drawn from N(0, v I), lasts one window. Each v suits one age of the change."""

    def __init__(self, spec: DetectorSpec) -> None:
        self._detector = build(spec)
        self._window = spec.window
        self._top = spec.streams / 2 + math.sqrt(spec.streams * TOP) + TOP
        # After w ticks the statistic is about (1 + w v) K / 2.
        ages = np.geomspace(1, 2 * spec.window, 12)
        self._variances = (2 * self._top / spec.streams - 1) / ages
        weights = 1 / (TOP + ages)
        self._chances = weights / weights.sum()

    def draw(self, count: int, rng: np.random.Generator) -> list[Path]:
        return [self._path(variance, rng) for variance in self._variances[_spread(self._chances, count, rng)]]

    def _path(self, variance: float, rng: np.random.Generator) -> Path:
        streams = self._detector.streams
        ticks = rng.normal(0, math.sqrt(variance), streams) + rng.standard_normal((self._window, streams))
        ratios = (np.cumsum(ticks, axis=0) ** 2).sum(axis=1) / (2 * np.arange(1, self._window + 1))
        return Path(ticks[: 1 + np.count_nonzero(np.maximum.accumulate(ratios) < self._top)], 0)

    def watch(self, ticks: Floats) -> Watched:
        self._detector.reset()
        statistics = self._detector.run(ticks)

        def log_ratio(tick: int) -> float:
            energy = (np.cumsum(ticks[tick::-1][: self._window], axis=0) ** 2).sum(axis=1)
            spread = 1 + np.outer(self._variances, np.arange(1, len(energy) + 1))
            each = (self._variances[:, None] * energy / spread - ticks.shape[1] * np.log(spread)) / 2
            return float(each.max() + np.log(self._chances @ np.exp(each - each.max()).sum(axis=1)))

        return Watched(statistics, lambda at: np.array([log_ratio(tick) for tick in at]))


def _running_log_sum(logs: Floats, at: Integers) -> Floats:
    """log(cumsum(exp(logs))) at some rows. The far slower logaddexp serves where exp would overflow."""
    with np.errstate(divide="ignore", over="ignore"):
        result: Floats = np.log(np.cumsum(np.exp(logs), axis=0)[at])
    large = logs.max(axis=0) > 600
    result[:, large] = np.logaddexp.accumulate(logs[:, large])[at]
    return result


def _spread(chances: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Indices with these chances, spread evenly rather than drawn one by one."""
    return np.searchsorted(np.cumsum(chances)[:-1], (np.arange(count) + rng.random()) / count)


def _follow(
    detector: Statistic,
    member: int,
    pasts: Floats,
    windows: Integers | None,
    horizon: int,
    rng: np.random.Generator,
) -> list[Floats]:
    """Go on from each past, with x = estimate + noise, until the evidence passes TOP.

    With `windows`, an estimate forgets older ticks, and `pasts` serves as its ring buffer.
    """
    alive, sums, evidence = np.arange(len(pasts)), pasts.sum(axis=1), np.zeros(len(pasts))
    owners, ticks = [], []
    for n in range(horizon):
        samples = np.full(len(alive), n + 1.0) if windows is None else windows[alive].astype(np.float64)
        theta = detector.estimate(member, sums, samples[:, None])
        x = theta + rng.standard_normal(theta.shape)
        owners.append(alive)
        ticks.append(x)
        sums += x
        if windows is not None:
            oldest = alive, n % windows[alive]
            sums -= pasts[oldest]
            pasts[oldest] = x
        evidence += np.einsum("bk,bk->b", theta, x - theta / 2)
        if not (going := evidence < TOP).all():
            alive, sums, evidence = alive[going], sums[going], evidence[going]
        if not len(alive):
            break
    owner, tick = np.concatenate(owners), np.concatenate(ticks)
    return [tick[owner == path] for path in range(len(pasts))]
