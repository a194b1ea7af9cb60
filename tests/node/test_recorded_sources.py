"""The simulator and replay."""

import math
import statistics
import time

import pytest

from support.node_rig import running

S = 10**9


def played(folder, **table):
    with running(folder, table) as rig:
        return rig.wait_for_end()


def simulated(folder, **keys):
    return played(folder, type="simulate", **{"clock": "recorded", "speed": "max", "seed": 1} | keys)


def test_a_seed_fixes_the_values_whatever_the_clock(tmp_path):
    recorded = simulated(tmp_path, rows=5)
    live = simulated(tmp_path, rows=5, clock="live", speed=1, interval="5ms")
    assert recorded.rows == live.rows != simulated(tmp_path, rows=5, seed=2).rows
    assert list(recorded.rows[0]) == ["s1", "s2", "s3", "s4"]
    assert (recorded.times, live.times) == ([n * S for n in range(5)], [None] * 5)


def test_the_noise_has_the_stated_mean_and_deviation_and_is_independent(tmp_path):
    rows = 4000
    rig = simulated(tmp_path, rows=rows, sensors=["a", "b"], mean={"a": 20}, noise={"a": 0.5})
    for name, mean, noise in (("a", 20, 0.5), ("b", 0, 1)):
        assert statistics.fmean(rig.values(name)) == pytest.approx(mean, abs=4 * noise / math.sqrt(rows))
        assert statistics.stdev(rig.values(name)) == pytest.approx(noise, rel=4 / math.sqrt(2 * rows))
    assert abs(statistics.correlation(rig.values("a"), rig.values("b"))) < 4 / math.sqrt(rows)


@pytest.mark.parametrize("beginning", [{"shift_row": 2}, {"shift_time": 1_700_000_000.3}])
def test_the_shift_begins_where_it_is_told_to(tmp_path, beginning):
    timing = {"rows": 4, "start": 1_700_000_000.1, "interval": "100ms"}
    rig = simulated(tmp_path, sensors=2, noise=0, shift={"s2": -3}, **timing, **beginning)
    assert (rig.values("s1"), rig.values("s2")) == ([0, 0, 0, 0], [0, 0, -3, -3])
    assert rig.events == [{"event": "shift", "row": 2, "time_s": 1_700_000_000.3}]


def test_recorded_time_never_runs_ahead_of_the_clock(tmp_path):
    rig = simulated(tmp_path, rows=30, start=time.time() - 0.1, interval="10ms")
    assert rig.times[-1] <= time.time_ns()


def test_replay_sends_the_chosen_columns_at_their_own_times(tmp_path):
    (tmp_path / "pump.csv").write_text(
        "time,flow m3/h,volts,amps\n2024-01-01T00:00:00Z,1.5,230.1,2.5\n2024-01-01T00:00:02Z,,229.5,2.1\n"
    )
    rig = played(tmp_path, type="replay", file="pump.csv", speed="max", column=["flow m3/h", "volts"])
    assert rig.rows == [{"flow m3/h": 1.5, "volts": 230.1}, {"flow m3/h": None, "volts": 229.5}]
    assert rig.times == [1_704_067_200 * S, 1_704_067_202 * S]
    assert not rig.reports


def test_a_file_without_times_is_paced_by_the_interval_and_the_speed(tmp_path):
    (tmp_path / "plain.csv").write_text("a,b\n1.5,2.5\n0.5,4.5\n2.5,1.5\n")
    began_s = time.monotonic()
    rig = played(tmp_path, type="replay", file="plain.csv", interval="1min", speed=600)
    assert time.monotonic() - began_s >= 0.2
    assert rig.times == [0, 60 * S, 120 * S]
    live = played(tmp_path, type="replay", file="plain.csv", interval="10ms", clock="live", rows=2)
    assert (live.rows, live.times) == (rig.rows[:2], [None, None])
