"""What the Python calls take beside one busy process for each core, with OpenBLAS's threads and without.

    python benchmarks/library_threads.py [ROUNDS]

Each figure is the median of wall-clock times, since the threads cost by waiting. To measure another
release, put it on PYTHONPATH.
"""

import json
import os
import subprocess
import sys
import time

import numpy as np


def seconds():
    from steinwatch_fusion import Monitor, detect, fit

    rng = np.random.default_rng(0)
    rows = rng.standard_normal((800, 100)) + rng.standard_normal((800, 3)) @ rng.standard_normal((3, 100))
    calls = {
        "detect": lambda: detect(rows),
        "fit": lambda: fit(rows),
        "Monitor.run": lambda: Monitor().run(rows),
        "Monitor.update": lambda: list(map(Monitor().update, rows)),
    }
    detect(rows[:300])  # imports, and the thresholds' cache
    for name, call in calls.items():
        start = time.perf_counter()
        call()
        yield name, time.perf_counter() - start


def in_a_process(threads):
    env = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
    return json.loads(subprocess.check_output([sys.executable, __file__, "child"], env=env))


def main(rounds):
    cores = len(os.sched_getaffinity(0))
    rivals = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(cores)]
    try:
        times = [(in_a_process(1), in_a_process(cores)) for _ in range(rounds)]
    finally:
        for rival in rivals:
            rival.kill()
            rival.wait()
    for name in times[0][0]:
        one, many = np.median([[each[name] for each in pair] for pair in times], axis=0)
        print(f"{name}: {one:.2f} s on one thread, {many:.2f} s with {cores} allowed: {many / one:.2f} times")


if __name__ == "__main__":
    if sys.argv[1:] == ["child"]:
        print(json.dumps(dict(seconds())))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 3)
