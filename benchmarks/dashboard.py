"""What visitors of the dashboard cost detection, in the worst case: both on one core.

It gives the CPU time of detection's thread, and that plus its waits for the core, as Linux counts them,
as ratios to having no visitor. The waits mean something only on an otherwise idle machine. The
visitors and the sensors run on the other cores.
"""

import argparse
import os
import sys
import tempfile
import time
import urllib.request
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.operating import Fusion

# How many visitors, and the pause between one's requests.
LOADS = {"no visitor": (0, 0.0), "one open page": (1, 1.0), "flood": (4, 0.0)}
ROUND_S = 3


def threads_of(pid: int) -> list[Path]:
    return list(Path(f"/proc/{pid}/task").iterdir())


def scheduled_s(thread: Path) -> tuple[float, float]:
    running_ns, waiting_ns, _ = map(int, (thread / "schedstat").read_text().split())
    return running_ns / 1e9, waiting_ns / 1e9


def visit(url: str, pause_s: float, seconds: float) -> int:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"{url}api/live", headers={"Accept-Encoding": "gzip"})
    answered, end_s = 0, time.monotonic() + seconds
    while time.monotonic() < end_s:
        with opener.open(request) as response:
            answered += bool(response.read())
        time.sleep(pause_s)
    return answered


def measure(fusion: Fusion, pool: ProcessPoolExecutor, visitors: int, pause_s: float) -> np.ndarray:
    """For each second: detection's CPU time and waits, the server's CPU time, and the requests answered."""

    def used_s() -> np.ndarray:
        daemon, (web,) = Path(f"/proc/{fusion.process.pid}"), fusion.children()
        return np.array([*scheduled_s(daemon), sum(scheduled_s(t)[0] for t in threads_of(web))])

    before = used_s()
    visits = [pool.submit(visit, fusion.url, pause_s, ROUND_S) for _ in range(visitors)]
    time.sleep(ROUND_S)
    return np.append(used_s() - before, sum(visit.result() for visit in visits)) / ROUND_S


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
        with ProcessPoolExecutor(4, get_context("spawn"), initializer=os.nice, initargs=(5,)) as pool:
            measure(fusion, pool, *LOADS["flood"])
            rounds = [
                [measure(fusion, pool, *load) for load in LOADS.values()] for _ in range(options.rounds)
            ]
        size = len(fusion.request("/api/live", headers={"Accept-Encoding": "gzip"}).body)
    rates = np.median(rounds, axis=0)
    print(f"{20 * options.nodes:,} streams at 10 Hz; one refresh is {size / 1000:.0f} kB")
    print(f"{'load':15}{'detection CPU':>15}{'with waits':>12}{'server CPU':>12}{'requests/s':>12}")
    for name, (running, waiting, server, requests) in zip(LOADS, rates, strict=True):
        ratios = f"{running / rates[0, 0]:15.2f}{(running + waiting) / rates[0, :2].sum():12.2f}"
        print(f"{name:15}{ratios}{server:12.1%}{requests:12.0f}")


if __name__ == "__main__":
    main()
