"""Delays at equal false-alarm rates: `adaptive` against its peers, bounded against exact SRRS, lost readings.

    python benchmarks/detector_delays.py [peers] [bounded] [missing]

Every threshold is found here by simulation. Exits 1 if a target is missed.
"""

import itertools
import math
import sys

import click
import numpy as np

from steinwatch_fusion import make_detector


class XieSiegmund:
    """The two-sided mixture rule: the largest over windows of  sum_k log(1 - p + p exp(S_k^2 / 2w))."""

    def __init__(self, streams, window=200, p=0.1):
        self.streams, self.odds = streams, np.float32(p / (1 - p))
        self.offset = streams * math.log(1 - p)
        self.scale = (0.5 / np.arange(1, window + 1, dtype=np.float32))[:, None]
        self.reset()

    def reset(self):
        self.sums = np.zeros((0, self.streams), np.float32)

    def update(self, x):
        self.sums = np.vstack([x, self.sums[: len(self.scale) - 1] + x])
        terms = self.sums * self.sums
        terms *= self.scale[: len(terms)]
        np.exp(np.minimum(terms, 80, out=terms), out=terms)
        terms *= self.odds
        terms += 1
        return np.log(terms, out=terms).sum(axis=1).max() + self.offset

    def run(self, X):
        return np.array([self.update(x) for x in X.astype(np.float32)])


def with_losses(X, lost, rng):
    """`lost` is the chance that a reading is missing: one for all streams, or one for each."""
    return np.where(rng.random(X.shape) < lost, np.nan, X) if np.any(lost) else X


def find_threshold(detector, arl, runs, lost=0.0):
    """The level at which ticks watched / alarms = arl, over quiet runs that end at an alarm or at 1.5 arl."""
    rng, losses = np.random.default_rng(1), np.random.default_rng(4)
    peaks = np.empty((runs, int(1.5 * arl)))
    for row in peaks:
        detector.reset()
        X = rng.standard_normal((len(row), detector.streams))
        row[:] = np.maximum.accumulate(detector.run(with_losses(X, lost, losses)))
    low, high = peaks[:, -1].min(), peaks[:, -1].max()
    for _ in range(30):
        level = (low + high) / 2
        alarms = np.count_nonzero(peaks[:, -1] > level)
        low, high = (
            (level, high) if np.count_nonzero(peaks <= level) + alarms < arl * alarms else (low, level)
        )
    return level


def delays(detector, threshold, draw_shift, runs, *, quiet=(0, 0), lost=0.0, step=8):
    """One delay a run, NaN after a false alarm. Run n has the same readings for every detector."""
    found = np.full(runs, np.nan)
    for run in range(runs):
        rng, losses = np.random.default_rng([2, run]), np.random.default_rng([3, run])
        shift, before = draw_shift(rng), rng.integers(*quiet, endpoint=True)
        detector.reset()
        if (detector.run(rng.standard_normal((before, detector.streams))) > threshold).any():
            continue
        ticks, over = 0, np.zeros(0, bool)
        while not over.any():
            ticks += len(over)
            X = rng.standard_normal((step, detector.streams)) + shift
            over = detector.run(with_losses(X, lost, losses)) > threshold
        found[run] = ticks + over.argmax() + 1
    return found


def shifts(streams, moved, norm, shape):
    """`shape` is "equal", "signs" (equal in size, with random signs) or "direction" (uniformly random)."""

    def draw(rng):
        sizes = {
            "equal": np.ones(moved),
            "signs": rng.choice([-1, 1], moved),
            "direction": rng.normal(size=moved),
        }
        return np.pad(sizes[shape] * norm / np.linalg.norm(sizes[shape]), (0, streams - moved))

    return draw


def with_error(values):
    return f"{values.mean():.1f} ± {values.std() / math.sqrt(len(values)):.1f}"


def peers(runs):
    """`adaptive` is within 1.2 times the best of the others in each cell."""
    for streams, counts in ((20, (1, 2, 5, 10, 20)), (100, (1, 3, 10, 30, 100))):
        detectors = {name: make_detector(name, streams) for name in ("adaptive", "js-srrs", "glr")}
        detectors["xie-siegmund"] = XieSiegmund(streams)
        levels = {name: find_threshold(detector, 2000, runs // 4) for name, detector in detectors.items()}
        print(f"K={streams}, ARL 2000, thresholds", {name: round(float(b), 2) for name, b in levels.items()})
        cells = [(1, "equal")] + [(moved, shape) for shape in ("equal", "signs") for moved in counts[1:]]
        for norm in (1, 2):
            for moved, shape in cells:
                draw = shifts(streams, moved, norm, shape)
                found = [delays(detectors[name], level, draw, runs) for name, level in levels.items()]
                ratio = found[0].mean() / min(other.mean() for other in found[1:])
                print(
                    f"  norm {norm}, {moved:3} {shape}:",
                    *map(with_error, found),
                    f"ratio {ratio:.2f}",
                    sep=" | ",
                )
                yield ratio <= 1.2


def bounded(runs):
    """The grid favours some change times, so the change also comes after a random quiet spell."""
    pair = [make_detector("js-srrs", 20, exact=exact) for exact in (False, True)]
    levels = np.array([find_threshold(detector, 2000, runs // 4) for detector in pair])
    print("js-srrs at K=20 and ARL 2000, thresholds", levels.round(3))
    # At ARL 2000 false alarms would end many of the slowest runs, so those get a budget of about 1e6.
    cases = [(1, 20, levels, runs), (1, 1, levels, runs), (0.16, 20, levels + math.log(500), runs // 3)]
    for (norm, moved, thresholds, count), quiet in itertools.product(cases, [(0, 0), (1, 500)]):
        draw = shifts(20, moved, norm, "equal")
        both = [delays(pair[i], thresholds[i], draw, count, quiet=quiet, step=32) for i in (0, 1)]
        ours, exact = np.array(both)[:, ~np.isnan(both).any(axis=0)]
        ratio, error = ours.mean() / exact.mean(), (ours - exact).std() / math.sqrt(len(ours)) / exact.mean()
        print(
            f"  norm {norm} on {moved}, after {quiet[0]} to {quiet[1]} quiet ticks: "
            f"bounded {ours.mean():.1f}, exact {exact.mean():.1f}, ratio {ratio:.3f} ± {error:.3f}"
        )
        yield abs(ratio - 1) <= 0.03


def missing(runs):
    """The threshold stays that of complete data, as it does in service."""
    for name in ("js-wl-cusum", "js-srrs", "adaptive"):
        whole, half = make_detector(name, 20), make_detector(name, 10)
        level, half_level = (find_threshold(detector, 2000, runs // 4) for detector in (whole, half))
        spare = level - find_threshold(whole, 2000, runs // 4, lost=0.3)
        print(f"{name}: with 30% lost, the ARL is {math.exp(spare):.2f} times the budget")
        for moved, shape in ((10, "equal"), (10, "signs"), (1, "equal")):
            spread = shifts(20, moved if moved == 1 else 20, 1, shape)
            lossy = (
                delays(whole, level, spread, runs, lost=0.2).mean()
                / delays(whole, level, spread, runs).mean()
            )
            dead = delays(whole, level, shifts(20, moved, 1, shape), runs, lost=np.arange(20) >= 10).mean()
            dead /= delays(half, half_level, shifts(10, moved, 1, shape), runs).mean()
            print(
                f"{name}, {'one stream' if moved == 1 else shape}: 20% lost {lossy:.2f}, half dead {dead:.2f}"
            )
            yield lossy <= 1.5 and dead <= 1.2


PARTS = {part.__name__: part for part in (peers, bounded, missing)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--runs", default=1000, type=click.IntRange(min=20), help="Runs for each delay.")
def main(parts, runs):
    met = [target for part in parts or PARTS for target in PARTS[part](runs)]
    print(f"{sum(met)} of {len(met)} targets met")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
