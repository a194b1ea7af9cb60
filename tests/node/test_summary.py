"""`summary` and `window` on a source."""

import math

import numpy as np
import pytest

from steinwatch_edge.sampling.sensors import Sensors
from steinwatch_edge.sources import build_source
from steinwatch_edge.sources.base import Fault
from support.node_rig import Rig, put, running
from support.processes import free_port

FIGURES = {
    "mean": np.mean,
    "rms": lambda x: np.sqrt(np.mean(x**2)),
    "peak": lambda x: np.abs(x).max(),
    "min": np.min,
    "max": np.max,
    "std": np.std,
    "sum": np.sum,
    "last": lambda x: x[-1],
}


@pytest.mark.parametrize("offset", [-1.0, 1e9])
def test_a_recording_gives_each_figure_of_each_window_and_the_last_part_too(tmp_path, offset):
    signal = np.random.default_rng(0).standard_normal(1250) + offset
    lines = "".join(f"{1_700_000_000 + n / 1000:.3f},{x!r}\n" for n, x in enumerate(signal.tolist()))
    put(tmp_path / "fast.csv", f"time,x\n{lines}")
    table = {"type": "replay", "file": "fast.csv", "speed": "max", "clock": "recorded", "unit": "g"}
    with running(tmp_path, table | {"summary": list(FIGURES), "window": "500ms"}) as rig:
        rig.wait_for_end()
    assert rig.times == [1_700_000_000 * 10**9 + n * 500_000_000 for n in range(3)]
    for row, part in zip(rig.rows, np.split(signal, [500, 1000]), strict=True):
        assert row == pytest.approx({f"x.{name}": figure(part) for name, figure in FIGURES.items()})
    assert rig.described == {f"x.{name}": ("g", None) for name in FIGURES}


def test_a_live_source_is_summarised_by_the_clock_and_its_neighbour_is_not(tmp_path):
    for name in "ab":
        put(tmp_path / name, 3)
    table = {"type": "sysfs", "interval": "5ms"}
    summarised = table | {
        "name": "a",
        "path": "a",
        "scale": -1,
        "summary": ["peak", "sum"],
        "window": "100ms",
    }
    with running(tmp_path, summarised, table | {"name": "b", "path": "b"}) as rig:
        rig.wait(lambda: min(rig.values("a.sum"), default=0) < -6 and rig.values("b"))
        assert set(rig.values("a.peak")) == {3} and not rig.values("a")
        (tmp_path / "a").unlink()
        rig.wait(lambda: {"a.peak": None, "a.sum": None} in list(rig.rows))
        assert rig.problem("a")


def test_devices_that_send_in_turns_keep_their_own_windows(tmp_path):
    rig = Rig(tmp_path, [{"type": "mqtt", "topic": "t", "summary": ["sum"]}])
    (summary,) = rig.sampler._summaries
    for sensor, time_s in [("a", 0), ("a", 1), ("b", 0), ("a", 1.5), ("b", 0.5), ("b", 1)]:
        summary.publisher.send({sensor: 1.0}, int(time_s * 1e9), {"source": 0})
    summary.finish()
    assert list(zip(rig.times, rig.rows, strict=True)) == [
        (0, {"a.sum": 1}),
        (500_000_000, {"b.sum": 2}),
        (1_000_000_000, {"b.sum": 1}),
        (1_500_000_000, {"a.sum": 2}),
    ]


def test_the_last_window_of_a_device_that_stops_sending_is_not_kept_back(tmp_path):
    table = {"type": "http", "listen": f"127.0.0.1:{free_port()}", "summary": ["sum"], "window": "100ms"}
    with running(tmp_path, table) as rig:
        for time_ns in (1, 2):
            rig.sampler._summaries[0].publisher.send({"a": 1.0}, time_ns, {"source": 0})
        rig.wait(lambda: sum(rig.values("a.sum")) == 2)


def test_changes_with_times_and_steady_values_without_share_a_window(tmp_path):
    rig = Rig(tmp_path, [{"type": "mqtt", "topic": "t", "summary": ["sum"]}])
    (summary,) = rig.sampler._summaries
    for time_ns in (None, 5, None, 7):
        summary.publisher.send({"a": 1.0}, time_ns, {"source": 0})
    summary.finish()
    assert rig.rows == [{"a.sum": 4}]


def test_a_name_that_its_figure_makes_too_long_or_that_is_taken_is_a_fault(tmp_path):
    rig = Rig(tmp_path, [])
    plain, summarised = (
        Sensors(build_source({"type": "stdin"} | keys, tmp_path, "source"), rig.publisher)
        for keys in ({}, {"summary": ["rms"]})
    )
    assert plain.send({"x.rms": 1.0}) is None and summarised.send({"y": math.pi}) is None
    for name in ("x", "x" * 127):
        assert isinstance(summarised.send({name: 1.0}), Fault)
