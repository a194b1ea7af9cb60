"""sysfs and 1-Wire, on a tree of files laid out as the kernel lays it out."""

import os
import shutil

import pytest

from support.node_rig import put, running, w1_slave

PROBE = "28-0316a2797cff"


def sysfs(path, **more):
    return {"type": "sysfs", "name": "x", "path": str(path), "interval": "10ms", **more}


def probe(**more):
    return {"type": "ds18b20", "name": "x", "devices": ".", "interval": "10ms", **more}


def first_value(folder, table):
    with running(folder, table) as rig:
        rig.wait(lambda: rig.rows or rig.reports)
    assert not rig.reports
    return rig.values("x")[0]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"temp": 48312}, 48.312),
        ({"temp1_input": -5250, "temp1_fault": 0, "temp1_offset": 2000}, -5.25),
        ({"in0_input": 3300}, 3.3),
        ({"curr1_input": 250}, 0.25),
        ({"power1_input": 1500000}, 1.5),
        ({"humidity1_input": 45500}, 45.5),
        ({"fan1_input": 1200}, 1200),
        ({"in_temp_input": 21500, "in_temp_scale": 7}, 21.5),
        ({"in_pressure_input": "101.325000000"}, 101.325),
        ({"in_temp_raw": 100, "in_temp_offset": 244, "in_temp_scale": 62.5}, 21.5),
        ({"in_voltage2_raw": 1000, "in_voltage2_scale": 2, "in_voltage_scale": 9}, 2.0),
        ({"in_voltage2_raw": 1000, "in_voltage1_scale": 9, "in_voltage_scale": 0.5}, 0.5),
        ({"in_voltage0-voltage1_raw": -100, "in_voltage-voltage_scale": 2, "in_voltage_scale": 9}, -0.2),
        ({"in_accel_x_raw": 200, "in_accel_scale": 0.01, "in_accel_y_scale": 9}, 2.0),
        ({"in_illuminance_raw": 321}, 321),
        ({"level": 17}, 17),
    ],
)
def test_values_come_in_the_units_that_people_use(tmp_path, files, expected):
    for name, value in files.items():
        put(tmp_path / name, value)
    assert first_value(tmp_path, sysfs(next(iter(files)))) == pytest.approx(expected)


def test_a_given_scale_replaces_the_usual_one(tmp_path):
    put(tmp_path / "temp", 20000)
    assert first_value(tmp_path, sysfs("temp", scale=0.0018, offset=32)) == pytest.approx(68)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"21,5\n", "one number"),
        (b"1_000\n", "one number"),
        (b"21000 22000\n", "one number"),
        (b"\xff21000\n", "not UTF-8"),
        (b"nan\n", "not a finite"),
        (b"-274000\n", "no valid temperature"),
        (b"500000\n", "above max"),
        (None, "does not exist"),
    ],
)
def test_a_bad_file_is_a_gap_and_a_report_until_it_mends(tmp_path, content, words):
    file = put(tmp_path / "temp", 21000)
    with running(tmp_path, sysfs(file, max=100)) as rig:
        rig.wait_for_value("x", 21)
        file.unlink() if content is None else put(file, content)
        rig.wait_for_problem("x", words)
        rig.wait(lambda: rig.rows.count({"x": None}) >= 3)
        put(file, 22000)
        rig.wait_for_value("x", 22)
    assert set(rig.values("x")) == {21, 22}
    assert [text is None for _, text in rig.reports] == [False, True]


def test_a_hwmon_fault_flag_voids_the_value(tmp_path):
    put(tmp_path / "temp1_fault", 1)
    with running(tmp_path, sysfs(put(tmp_path / "temp1_input", 127000))) as rig:
        rig.wait_for_problem("x", "reports a fault")
    assert not rig.values("x")


def test_a_chip_is_followed_when_its_number_changes(tmp_path):
    for folder, chip, value in (("hwmon0", "cpu_thermal", 50000), ("hwmon1", "sht3x", 21000)):
        put(tmp_path / folder / "name", chip)
        put(tmp_path / folder / "temp1_input", value)
    with running(tmp_path, sysfs("hwmon*/temp1_input")) as rig:
        rig.wait_for_problem("x", "hwmon1 is 'sht3x'")
    with running(tmp_path, sysfs("hwmon*/temp1_input", chip="sht3x")) as rig:
        rig.wait_for_value("x", 21)
        (tmp_path / "hwmon1").rename(tmp_path / "hwmon2")
        put(tmp_path / "hwmon2/temp1_input", 22000)
        rig.wait_for_value("x", 22)
    assert set(rig.values("x")) == {21, 22}


def test_a_read_that_hangs_stalls_nobody_and_its_late_value_is_dropped(tmp_path):
    os.mkfifo(tmp_path / "stuck")
    others = [sysfs(put(tmp_path / name, 1), name=name) for name in "ab"]
    with running(tmp_path, others[0], sysfs("stuck", timeout="10ms"), others[1]) as rig:
        rig.wait_for_problem("x", "no answer within 10ms")
        counts = [len(rig.values(name)) for name in "ab"]
        assert min(counts) > 0
        rig.wait(lambda: all(len(rig.values(name)) > n + 3 for name, n in zip("ab", counts, strict=True)))
        with (tmp_path / "stuck").open("w") as writer:
            put(tmp_path / "stuck", 2)
            writer.write("99\n")
        rig.wait_for_value("x", 2)
    assert set(rig.values("x")) == {2}


def test_quick_sources_share_a_message_and_keep_their_own_intervals(tmp_path):
    fast = [sysfs(put(tmp_path / name, 1), name=name) for name in "ab"]
    with running(tmp_path, *fast, sysfs("a", interval="1y")) as rig:
        rig.wait(lambda: rig.rows.count({"a": 1, "b": 1}) >= 5 and rig.values("x"))
    assert rig.values("x") == [1]


def test_quiet_is_promised_only_once_every_source_has_been_read(tmp_path):
    os.mkfifo(tmp_path / "slow")
    rarely = {"interval": "1y", "timeout": "1min"}
    with running(tmp_path, sysfs(put(tmp_path / "a", 1), name="a", **rarely), sysfs("slow", **rarely)) as rig:
        rig.wait_for_value("a", 1)
        (tmp_path / "slow").write_text("2\n")
        rig.wait_for_value("x", 2)
    assert rig.quiet_s[0] == 0 < rig.quiet_s[1]


def test_no_quiet_is_promised_beside_a_source_that_pushes(tmp_path):
    with running(
        tmp_path, sysfs(put(tmp_path / "a", 1), interval="1y"), {"type": "serial", "port": "p"}
    ) as rig:
        rig.wait_for_value("x", 1)
    assert rig.quiet_s == [0]


@pytest.mark.parametrize("millidegrees", [21500, -10125, 0, 84937, 125000])
def test_a_probe_is_found_and_read(tmp_path, millidegrees):
    put(tmp_path / PROBE / "w1_slave", w1_slave(millidegrees))
    put(tmp_path / "00-400000000000/name", "what a floating bus invents")
    put(tmp_path / "w1_bus_master1/name", "w1_bus_master1")
    assert first_value(tmp_path, probe()) == millidegrees / 1000


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (w1_slave(85000, scratchpad="50 05 4b 46 7f ff 0c 10 1c"), "power-on value"),
        (w1_slave(23000, "NO"), "CRC"),
        (w1_slave(0, scratchpad="00 00 00 00 00 00 00 00 00"), "only zeros"),
        (w1_slave(127937), "outside the probe's range"),
        (w1_slave(23000).splitlines()[0], "format"),
        (b"", "is empty"),
        (None, "not on the bus"),
    ],
)
def test_a_probes_field_faults_never_become_values(tmp_path, content, words):
    file = put(tmp_path / PROBE / "w1_slave", w1_slave(21500))
    with running(tmp_path, probe(id=PROBE)) as rig:
        rig.wait_for_value("x", 21.5)
        shutil.rmtree(file.parent) if content is None else put(file, content)
        rig.wait_for_problem("x", words)
        rig.wait(lambda: {"x": None} in rig.rows)
        put(file, w1_slave(22000))
        rig.wait_for_value("x", 22)
    assert set(rig.values("x")) == {21.5, 22}
    assert rig.problem("x") is None


def test_one_of_several_probes_is_never_guessed(tmp_path):
    for name in (PROBE, "28-0000075b1a2c"):
        put(tmp_path / name / "w1_slave", w1_slave(21500))
    with running(tmp_path, probe()) as rig:
        rig.wait_for_problem("x", f"set id to one of 28-0000075b1a2c, {PROBE}")
    assert not rig.rows
