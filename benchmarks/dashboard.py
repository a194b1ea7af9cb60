"""What visitors of the dashboard cost detection, in the worst case: both on one core.

Detection's time is what its thread spends running or waiting for that core, as Linux counts it.
The visitors and the sensors run on the other cores.
"""

import argparse
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.operating import Fusion

# How many visitors, and the pause between one's requests.
LOADS = {"no visitor": (0, 0.0), "one open page": (1, 1.0), "flood": (4, 0.0)}


def threads_of(pid: int) -> list[Path]:
    return list(Path(f"/proc/{pid}/task").iterdir())


def scheduled_s(thread: Path) -> tuple[float, float]:
    running_ns, waiting_ns, _ = map(int, (thread / "schedstat").read_text().split())
    return running_ns / 1e9, waiting_ns / 1e9


def visit(fusion: Fusion, pause_s: float, done: threading.Event, answered: list[int]) -> None:
    while not done.is_set():
        answered.append(fusion.request("/api/live", headers={"Accept-Encoding": "gzip"}).status)
        done.wait(pause_s)


def measure(fusion: Fusion, web: int, visitors: int, pause_s: float, seconds: float) -> np.ndarray:
    """Detection's seconds, the server's CPU seconds, and the requests answered."""

    def used_s() -> np.ndarray:
        daemon = Path(f"/proc/{fusion.process.pid}")
        return np.array([sum(scheduled_s(daemon)), sum(scheduled_s(t)[0] for t in threads_of(web))])

    done, answered, before = threading.Event(), list[int](), used_s()
    threads = [
        threading.Thread(target=visit, args=(fusion, pause_s, done, answered)) for _ in range(visitors)
    ]
    for thread in threads:
        thread.start()
    time.sleep(seconds)
    spent = used_s() - before
    done.set()
    for thread in threads:
        thread.join()
    return np.append(spent, answered.count(200))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=50, help="each with 20 streams at 10 Hz")
    parser.add_argument("--rounds", type=int, default=4, help="of 3 s for each load")
    options = parser.parse_args()
    shared_core, *other_cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {shared_core})
    with tempfile.TemporaryDirectory() as folder, Fusion(Path(folder), tick_s=0.1) as fusion:
        os.sched_setaffinity(0, other_cores or {shared_core})
        fusion.feed({f"node-{n}": [f"s{s}" for s in range(20)] for n in range(options.nodes)}, ticks=50)
        fusion.request("/api/live")
        (web,) = fusion.children()
        rounds = [[measure(fusion, web, *load, 3) for load in LOADS.values()] for _ in range(options.rounds)]
        size = len(fusion.request("/api/live", headers={"Accept-Encoding": "gzip"}).body)
    rates = np.median(rounds, axis=0) / 3
    print(f"{20 * options.nodes:,} streams at 10 Hz; one refresh is {size / 1000:.0f} kB")
    print(f"{'load':15}{'detection time':>16}{'server CPU':>12}{'requests/s':>12}")
    for name, (detection, server, requests) in zip(LOADS, rates, strict=True):
        print(f"{name:15}{detection / rates[0][0]:15.2f}x{server:12.1%}{requests:12.0f}")


if __name__ == "__main__":
    main()
