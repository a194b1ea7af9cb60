"""Probes that hold the bus in turn, as w1_therm does on parasite power, at a twentieth of the real times."""

import threading
import time

import pytest

from steinwatch_edge.sampling import polling
from steinwatch_edge.sources import ds18b20
from support.node_rig import put, running, w1_slave

PROBES = [f"28-{n:012x}" for n in range(8)]
TURN_S = 1.5 / 20


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.setattr(ds18b20, "_TURN_S", TURN_S)
    monkeypatch.setattr(polling, "_GRACE_S", 0.0)
    for probe in PROBES:
        put(tmp_path / probe / "w1_slave", w1_slave(21500))
    common = {"type": "ds18b20", "devices": ".", "interval": "50ms", "timeout": "250ms"}
    return [common | {"id": probe} for probe in PROBES]


def test_waiting_for_the_bus_costs_no_reading(tmp_path, monkeypatch, tables):
    free_s, lock = [0.0], threading.Lock()

    def convert(path):
        with lock:
            free_s[0] = done_s = max(free_s[0], time.monotonic()) + TURN_S
        time.sleep(max(done_s - time.monotonic(), 0))
        return w1_slave(21500)

    monkeypatch.setattr(ds18b20, "read_text", convert)
    with running(tmp_path, *tables) as rig:
        rig.wait(lambda: rig.reports or all(len(rig.values(probe)) >= 2 for probe in PROBES))
    assert rig.reports == [] and {value for row in rig.rows for value in row.values()} == {21.5}


def test_a_bus_that_hangs_is_still_reported(tmp_path, monkeypatch, tables):
    released = threading.Event()
    monkeypatch.setattr(ds18b20, "read_text", lambda path: released.wait() and w1_slave(21500))
    with running(tmp_path, *tables) as rig:
        rig.wait_for_problem(PROBES[0], "no answer")
        released.set()
