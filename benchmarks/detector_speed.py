"""What a tick costs through Python's `update`, as ratios taken in one run.

    python benchmarks/detector_speed.py [gridcp] [product] [lifetime]

Needs the `bench` extra. Contenders take turns in short rounds, and each keeps its best, so that a busy
machine slows them alike. Exits 1 if a target is missed.
"""

import copy
import os
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the kernel uses one core, so the bare product gets one too

import click
import numpy as np

from steinwatch_fusion import make_detector
from steinwatch_fusion.detectors import DEFAULT_BANK, Bank, DetectorSpec, kernel_name

JAMES_STEIN = ("js-wl-cusum", "js-srrs")
WARM_TICKS = 5000
RNG = np.random.default_rng(1)


def microseconds(contenders, rows, rounds=25):
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(rounds):
        for name, update in contenders.items():
            start = time.thread_time()
            for x in rows:
                update(x)
            best[name] = min(best[name], (time.thread_time() - start) / len(rows) * 1e6)
    return best


def warmed(update, rows, ticks=WARM_TICKS):
    for n in range(ticks):
        update(rows[n % len(rows)])
    return update


def ours(streams):
    bank = Bank([DetectorSpec(name, streams) for name in DEFAULT_BANK])
    return {
        **{name: make_detector(name, streams).update for name in DEFAULT_BANK},
        "default bank": bank.update,
    }


def gridcp_update(streams):
    from gridcp import GridDetector
    from gridcp.scores import CUSUM

    detector = GridDetector(CUSUM(n_features=streams, aggregation="max-sum"), threshold=1e9)
    state = detector.init_state()

    def update(x):
        nonlocal state
        state, _ = detector.update(state, x)

    return update


def gridcp():
    for streams, wanted in ((10, 10), (100, 8), (1000, 3)):
        rows = list(RNG.standard_normal((100, streams)))
        contenders = {"gridcp": gridcp_update(streams), **ours(streams)}
        costs = microseconds({name: warmed(update, rows) for name, update in contenders.items()}, rows)
        theirs = costs.pop("gridcp")
        print(f"K={streams}: gridcp {theirs:.1f} us; wanted {wanted} times faster")
        for name, cost in costs.items():
            print(f"  {name}: {cost:.1f} us, {theirs / cost:.1f} times faster")
        yield from (theirs / costs[name] >= wanted for name in (*JAMES_STEIN, "default bank"))


def product():
    streams = 10_000
    rows = list(RNG.standard_normal((20, streams)))
    contenders = {name: warmed(update, rows, 300) for name, update in ours(streams).items()}
    costs = microseconds({"bare": RNG.standard_normal((200, streams)).dot, **contenders}, rows)
    lossy = [np.where(RNG.random(streams) < 0.2, np.nan, x) for x in rows]
    costs["default bank, 20% lost"] = microseconds(contenders, lossy, rounds=12)["default bank"]
    for name, cost in costs.items():
        print(f"K={streams}: {name}: {cost:.0f} us, {cost / costs['bare']:.2f} times the bare product")
    yield costs["js-wl-cusum"] <= 1.3 * costs["bare"]


def rounding_error(detector):
    """The largest relative gap between the running |S|^2 of a span and that computed afresh from its sum."""
    running, afresh = (
        bank.state()["detectors"][0]["arrays"]["moments"][0]
        for bank in (detector, detector.continued(detector.specs))
    )
    return (np.abs(running - afresh) / np.maximum(afresh, 1)).max()


def lifetime():
    """Cost, size and rounding error after 1e5 and after 1e7 ticks, at K=10."""
    banks = {name: Bank([DetectorSpec(name, 10)]) for name in JAMES_STEIN}
    young = {}
    for block in range(100):
        X = RNG.standard_normal((100_000, 10))
        for name, bank in banks.items():
            bank.run(X)
            if block == 0:
                young[name] = copy.deepcopy(bank)
    for name, old in banks.items():
        ages = {"1e5": young[name], "1e7": old}
        costs = microseconds(
            {age: bank.detectors[0].update for age, bank in ages.items()}, list(X[:200]), 100
        )
        for age, bank in ages.items():
            size = sum(array.nbytes for array in bank.detectors[0].state()["arrays"].values())
            print(
                f"{name} after {age} ticks: {costs[age]:.2f} us, {size} B, error {rounding_error(bank):.1e}"
            )
        growth = 7 / 5 if name == "js-srrs" else 1  # bounded SRRS may grow with the logarithm
        yield costs["1e7"] <= 1.1 * growth * costs["1e5"] and rounding_error(old) < 1e-11


PARTS = {part.__name__: part for part in (gridcp, product, lifetime)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts):
    print("kernel:", kernel_name())
    missed = [part for part in parts or PARTS for met in PARTS[part]() if not met]
    sys.exit(f"missed a target in {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
