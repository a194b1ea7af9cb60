"""Measured ARL over the budget, at numbers of streams that are not rows of the table.

python benchmarks/thresholds.py [start] [direct] [million] [others] [billion] [large] [unusual]
"""

import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial

from steinwatch_fusion.detectors import DEFAULT_BANK, DetectorSpec
from steinwatch_fusion.thresholds import thresholds
from steinwatch_fusion.thresholds.direct import QuietRuns, measured_arl, quiet_runs
from steinwatch_fusion.thresholds.measure import Experiment
from steinwatch_fusion.thresholds.null_models import NullModel, target_of_rank
from steinwatch_fusion.thresholds.records import Records
from steinwatch_fusion.thresholds.workers import generator, open_workers, shares_of

SEED = "benchmark"  # the table's is 0
PAIR = DEFAULT_BANK[:2]
OTHERS = ("ml-wl-cusum", "ml-srrs", "glr")


def show(what, budget, arl, error):
    verdict = "" if abs(arl / budget - 1) <= 0.15 else "  beyond 15%"
    print(f"{what:<58} {budget:>7.0e}  {arl / budget:.2f} +- {error * arl / budget:.2f}{verdict}", flush=True)


def judge(names, streams, runs, budgets):
    """The same runs judge each detector alone, and the usual banks among them."""
    banks = [(name,) for name in names] + [bank for bank in (PAIR, DEFAULT_BANK) if set(bank) <= set(names)]
    for bank in banks:
        for budget in budgets:
            levels = thresholds([DetectorSpec(name, streams) for name in bank], budget)
            arl, error = runs.arl(
                {names.index(name): level for name, level in zip(bank, levels, strict=True)}
            )
            show(f"K={streams} {' + '.join(bank)}", budget, arl, error)


def count(workers, names, streams, runs, ticks, budgets):
    specs = [DetectorSpec(name, streams) for name in names]
    jobs = [
        partial(quiet_runs, specs, share, ticks, generator(SEED, names, streams, ticks, job))
        for job, share in enumerate(shares_of(runs, min(math.ceil(runs / 50), 10**6 // ticks)))
    ]
    judge(names, streams, QuietRuns(Records.join(workers.run(jobs, f"K={streams}")), ticks), budgets)


def weigh(workers, names, streams, runs, budgets):
    experiment = Experiment(tuple(NullModel.of(DetectorSpec(name, streams)) for name in names), streams)
    judge(names, streams, experiment.tilted(runs, SEED, workers), budgets)


def direct(workers):
    count(workers, (*DEFAULT_BANK, *OTHERS, "ls-wl-cusum", "cusum"), 24, 700, 4000, (100, 2000))
    count(workers, (*DEFAULT_BANK, "ml-wl-cusum", "glr"), 150, 500, 1000, (100, 500))


def million(workers):
    # Runs that are shorter than the budget still show the rate of alarms.
    count(workers, DEFAULT_BANK, 5, 1000, 100_000, (1e5, 1e6))


def others(workers):
    count(workers, OTHERS, 6, 250, 100_000, (1e4, 1e5))


def billion(workers):
    for streams in (7, 70):
        weigh(workers, DEFAULT_BANK, streams, 600, (1e6, 1e9))
        for name in OTHERS:
            weigh(workers, (name,), streams, 20_000 if name == "ml-srrs" else 800, (1e6, 1e9))


def large(workers):
    count(workers, ("ml-wl-cusum",), 1000, 120, 2000, (1000,))
    weigh(workers, DEFAULT_BANK, 3000, 50, (1e6, 1e9))
    weigh(workers, ("js-srrs",), 100_000, 40, (1e6, 1e9))
    count(workers, ("adaptive",), 100_000, 30, 200, (100,))


def unusual(workers):
    """Counted by the plainest method: run until an alarm, reset, and run again."""
    cases = {
        "K=40 default bank, 3 sources": [
            DetectorSpec(n, 40, target=target_of_rank(3, 40)) for n in DEFAULT_BANK
        ],
        "K=400 pair, window 30, target zero": [DetectorSpec(name, 400, 30, "zero") for name in PAIR],
        "K=12 one window of 50, plain": [
            DetectorSpec("js-wl-cusum", 12, 50, options={"parallel": False, "positive_part": False})
        ],
        "K=12 js-srrs toward a point + glr + cusum": [
            DetectorSpec("js-srrs", 12, options={"point": 0.3}),
            *(DetectorSpec(name, 12) for name in ("glr", "cusum")),
        ],
        "K=20 pair, window 1000": [DetectorSpec(name, 20, 1000) for name in PAIR],
    }
    for what, specs in cases.items():
        arl, error = measured_arl(specs, thresholds(specs, 400), 600, SEED, workers)
        show(what, 400, arl, error / arl)


def start(_workers):
    """A whole process, from an empty cache. CPU time includes that of any workers."""
    for flags in ("--streams 20", "--streams 100000", "--streams 100000 --window 50 --target-rank 3"):
        with tempfile.TemporaryDirectory() as empty:
            command = [sys.executable, "-m", "steinwatch_fusion", "calibrate", "--arl", "1e9", *flags.split()]
            for which in ("first", "again"):
                before, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
                subprocess.run(
                    command, check=True, capture_output=True, env={**os.environ, "XDG_CACHE_HOME": empty}
                )
                cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
                print(f"{flags:<50} {which}: {time.monotonic() - began:.2f} s, CPU {cpu:.2f} s", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, direct, million, others, billion, large, unusual)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    with open_workers() as opened:
        for name in sys.argv[1:] or parts:
            print(f"# {name}")
            parts[name](opened)
