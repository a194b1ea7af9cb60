"""How much of the daemon's work moves to Dask workers: the same load alone, and then on a cluster with TLS.

Each node has 20 streams at 10 Hz. Figures are CPU time, so all may share one machine. By default a run is the
longest time between checkpoints, and so pays for its share of them.
"""

import contextlib
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import psutil
from delivery_rig import SENSORS, TICK_S, Fusion, PlayedNode

from steinwatch_common.ports import free_port
from steinwatch_fusion.daemon import checkpoints
from steinwatch_fusion.journal.schema import JOURNAL_FILE

WARM_TICKS = 300


def monitor_config(nodes, per_group):
    tables = ["[detection]\ntrain_ticks = 200\n"]
    for first in range(0, nodes, per_group):
        streams = [f"node{n}/*" for n in range(first, min(first + per_group, nodes))]
        tables.append(f'[[group]]\nname = "from{first}"\nstreams = {streams}\n')
    return "".join(tables)


def start_cluster(stack, workers):
    """Return its processes, the scheduler first, and fusion's `[cluster]` table."""
    folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
    cert, key, address = folder / "cert.pem", folder / "key.pem", f"tls://127.0.0.1:{port}"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=dask"
    subprocess.run([*make.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", folder]
    processes = []
    for role in (["scheduler", "--port", str(port)], *[worker] * workers):
        command = ["env", "OPENBLAS_NUM_THREADS=1", sys.executable, "-m", "dask", *role, *common]
        processes.append(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)))
        stack.callback(processes[-1].kill)
    files = f'tls_ca_file = "{cert}"\ntls_cert = "{cert}"\ntls_key = "{key}"\n'
    return processes, f'[cluster]\nscheduler = "{address}"\n{files}'


class Plant:
    def __init__(self, fusion):
        self._nodes = [PlayedNode(fusion, name, True) for name in fusion.node_keys]
        while waiting := [node for node in self._nodes if not node.answered]:
            for node in waiting:
                node.send_status()
            time.sleep(0.5)
        self._noise, self.tick = np.random.default_rng(1), int(time.time() / TICK_S) + 2

    def play(self, ticks):
        for tick in range(self.tick, self.tick + ticks):
            time.sleep(max((tick + 0.1) * TICK_S - time.time(), 0))
            for n, node in enumerate(self._nodes):
                node.send_row(tick, self._noise.normal(size=len(SENSORS)))
                if (tick + n) % 10 == 0:
                    node.send_status()
        self.tick += ticks


def measure(nodes, config, ticks, workers):
    """Microseconds of CPU a reading: in the daemon, the scheduler, and all workers."""
    with contextlib.ExitStack() as stack:
        cluster, table = start_cluster(stack, workers) if workers else ([], "")
        fusion = Fusion(stack, nodes, config + table)
        assert not workers or fusion.wait_for(lambda: len(fusion.status()["cluster"]["workers"]) == workers)
        processes = [psutil.Process(each.pid) for each in (fusion.process, *cluster)]

        def used_s():
            return np.array([sum(process.cpu_times()[:2]) for process in processes])

        (plant := Plant(fusion)).play(WARM_TICKS)
        first, before_s, streams = plant.tick, used_s(), nodes * len(SENSORS)
        plant.play(ticks)
        costs = (used_s() - before_s) * 1e6 / (ticks * streams)
        calls = fusion.calls()
        calls = calls[calls["tick"] >= first]
        at_once = calls["ticks"].mean()  # above 1, it was behind and so saved work
        memory = ", ".join(f"{process.memory_info().rss / 1e6:.0f}" for process in processes)
        print(f"  {at_once:.2f} ticks a call; MB of each process: {memory}")
        with contextlib.closing(sqlite3.connect(fusion.state / JOURNAL_FILE)) as db:
            (saved,) = db.execute("SELECT sum(length(part)) FROM checkpoint").fetchone()
        print(f"  a checkpoint has {saved / streams / 1e3:.0f} kB a stream")
        print(f"  the longest pause in watching was {np.diff(calls['ended_s']).max():.1f} s")
        if workers > 1:
            since = plant.tick
            cluster[-1].kill()
            plant.play(200)
            calls = fusion.calls()
            calls = calls[calls["tick"] >= since - 10]  # the last ticks were still open
            print(f"  a worker's death held a tick up for {np.diff(calls['ended_s']).max():.1f} s")
        sent = (WARM_TICKS + ticks + 200 * (workers > 1)) * streams
        fusion.wait_for(lambda: fusion.status()["counters"]["stored"] >= sent)
        counters = fusion.status()["counters"]
        print(f"  {sent - counters['stored']} of {sent:,} readings lost, {counters['late']} late")
        return costs[0], costs[1:2].sum(), costs[2:].sum()


@click.command(help=__doc__)
@click.argument("nodes", default=200)
@click.option("--per-group", default=10, help="Nodes in a group.")
@click.option("--ticks", default=checkpoints._CHECKPOINT_TICKS)
@click.option("--workers", default=2)
def main(nodes, per_group, ticks, workers):
    config = monitor_config(nodes, per_group)
    print("alone:")
    alone, _, _ = measure(nodes, config, ticks, 0)
    print(f"with {workers} workers:")
    daemon, scheduler, on_workers = measure(nodes, config, ticks, workers)
    print(
        f"microseconds of CPU a reading: {alone:.1f} alone; on the cluster {daemon:.1f} in the daemon, "
        f"{on_workers:.1f} in the workers and {scheduler:.1f} in the scheduler\n"
        f"{1 - daemon / alone:.0%} of the daemon's work has moved, "
        f"and all together take {(daemon + scheduler + on_workers) / alone:.2f} times the CPU"
    )


if __name__ == "__main__":
    main()
