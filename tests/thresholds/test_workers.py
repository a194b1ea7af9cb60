import json
import os
import sys

import pytest

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_fusion.cluster import connection
from steinwatch_fusion.thresholds import workers
from support.cluster import Cluster, need_dask
from support.processes import STEINWATCH, run, wait_until


def results(folder, *where):
    """A calibration from an empty cache, its check, and a figure."""
    env = {**os.environ, "XDG_CACHE_HOME": str(folder)}
    unusual = ["--streams", 2, "--detector", "glr", "--window", 3, "--arl", 100, "--check", 50, "--json"]
    calibrated = run(STEINWATCH, "calibrate", *unusual, "--seed", 7, *where, env=env)
    assert calibrated.returncode == 0, calibrated.stderr
    drawn = run(
        STEINWATCH, "reproduce", "--quick", "--no-plots", "--figure", "bound", "--out", folder, *where
    )
    assert drawn.returncode == 0, drawn.stderr
    return json.loads(calibrated.stdout), (folder / "bound.csv").read_text()


@pytest.mark.slow
def test_a_real_cluster_and_local_processes_give_identical_results(processes, tmp_path):
    address = Cluster(processes, tmp_path).start("one", "two").address

    assert results(tmp_path / "cluster", "--scheduler", address) == results(tmp_path / "local", "--jobs", 3)

    import distributed

    with distributed.Client(address) as client:
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2
    assert min(done.values()) > 0


def test_a_missing_scheduler_is_named(monkeypatch):
    need_dask()
    monkeypatch.setattr(connection, "CONNECT_S", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with (
        pytest.raises(SteinwatchError, match=f"cannot reach a Dask scheduler at {address}"),
        workers.open_workers(address),
    ):
        pass


def test_a_script_needs_no_main_guard_and_a_killed_one_leaves_no_worker(processes, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, time\n"
        "from steinwatch_fusion.thresholds.workers import open_workers\n"
        "print('started')\n"
        "with open_workers(processes=2) as workers:\n"
        "    print(workers.run([os.getpid], 'who')[0], flush=True)\n"
        "    time.sleep(600)\n"
    )
    parent = processes.start([sys.executable, script])
    wait_until(lambda: parent.output().count("\n") >= 2, what=parent.log)
    started, worker = parent.output().split()
    assert started == "started"
    assert int(worker) != parent.pid
    parent.kill()
    wait_until(lambda: not running(int(worker)))


def running(pid):
    psutil = pytest.importorskip("psutil")
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
