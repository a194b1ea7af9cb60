"""The serial source, on a pseudo-terminal behind a link like those of /dev/serial/by-id."""

import os
import termios
import tty

import pytest

from steinwatch_edge.sources import serial_port
from support.node_rig import running

TABLE = {"type": "serial", "name": "x", "port": "by-id", "timeout": "200ms"}


class Device:
    def __init__(self, link):
        self._link = link
        self.plug()

    def plug(self):
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        modes = termios.tcgetattr(self._far)
        termios.tcsetattr(self._far, termios.TCSANOW, [modes[0] | termios.IGNPAR, *modes[1:]])
        self._link.symlink_to(os.ttyname(self._far))

    def unplug(self):
        self._link.unlink()
        os.close(self._near)
        os.close(self._far)

    def input_modes(self):
        return termios.tcgetattr(self._far)[0]

    def write(self, data):
        os.write(self._near, data)

    def repeat_until_heard(self, rig, value):
        """Opening a port empties its buffer, so the first lines may go unheard."""
        rig.wait(lambda: value in rig.values("x") or self.write(b"%g\r\n" % value))


@pytest.fixture
def device(tmp_path):
    device = Device(tmp_path / "by-id")
    yield device
    device.unplug()


def test_a_line_whose_beginning_was_missed_is_dropped(tmp_path, device):
    with running(tmp_path, TABLE | {"interval": "10ms"}) as rig:
        rig.wait_for_problem("x", "nothing has come for 30ms")  # so the port is open
        device.write(b"1.5\r\n22.5\r\n")
        rig.wait_for_value("x", 22.5)
    assert rig.values("x") == [22.5]


@pytest.mark.parametrize("telegram", [b"\r\nV\t%d\r\nChecksum\t\xf3", b"\x02V\t%d\r\n!\r\n\x03z"])
def test_a_telegram_whose_checksum_has_no_line_end_is_no_fault(tmp_path, device, monkeypatch, telegram):
    unended, take = [], serial_port._Reader.take_unended
    monkeypatch.setattr(serial_port, "_LOOK_UP_S", 0.02)
    monkeypatch.setattr(serial_port._Reader, "take_unended", lambda *given: unended.append(1) or take(*given))
    with running(tmp_path, TABLE | {"pattern": r"V\t(\d+)", "timeout": "50ms"}) as rig:
        rig.wait(lambda: rig.values("x") or device.write(b"V\t0\r\n"))
        for volts in (1, 2, 3):
            device.write(telegram % volts)
            rig.wait_for_value("x", volts)
            rig.wait(lambda volts=volts: len(unended) >= volts)
    assert not rig.reports


def test_a_first_line_of_json_is_kept(tmp_path, device):
    with running(tmp_path, TABLE | {"interval": "10ms"}) as rig:
        rig.wait_for_problem("x", "nothing has come")
        device.write(b'{"a": nan, "b": 2}\n')
        rig.wait_for_value("x.b", 2)
    assert rig.rows == [{"x.a": None, "x.b": 2}]
    assert "not a finite number" in rig.problem("x.a")


@pytest.mark.parametrize("then", [b".5\n", b"21.5\n"], ids=["its tail", "a new line"])
def test_half_a_line_is_neither_read_nor_joined_to_the_next(tmp_path, device, then):
    with running(tmp_path, TABLE) as rig:
        device.repeat_until_heard(rig, 20)
        device.write(b"21")
        rig.wait_for_problem("x", "half way")
        device.write(then + b"23\n")
        rig.wait_for_value("x", 23)
    assert set(rig.values("x")) == {20, 23}
    assert rig.problem("x") is None


@pytest.mark.parametrize(("line", "words"), [(b"2\xff1.5\n", "not UTF-8"), (b"2\x001.5\n", "no number")])
def test_a_damaged_byte_costs_its_line(tmp_path, device, line, words):
    with running(tmp_path, TABLE) as rig:
        device.repeat_until_heard(rig, 20)
        device.write(line + b"23\n")
        rig.wait_for_value("x", 23)
        rig.wait_for_problem("x", words)
    assert set(rig.values("x")) == {20, 23}


def test_parity_is_checked_when_it_is_set(tmp_path, device):
    """A pseudo-terminal has no parity bit, so the test writes the NUL that the kernel would give."""
    with running(tmp_path, TABLE | {"framing": "8E1", "pattern": r"(\d+)"}) as rig:
        device.repeat_until_heard(rig, 20)
        assert device.input_modes() & (termios.INPCK | termios.IGNPAR | termios.PARMRK) == termios.INPCK
        device.write(b"2\x001\n23\n")
        rig.wait_for_value("x", 23)
        rig.wait_for_problem("x", "parity check")
    assert set(rig.values("x")) == {20, 23}


def test_a_replugged_port_is_read_again(tmp_path, device):
    with running(tmp_path, TABLE) as rig:
        device.repeat_until_heard(rig, 20)
        device.write(b"9")
        device.unplug()
        rig.wait_for_problem("x", "was disconnected")
        rig.wait_for_problem("x", "plug it in")
        device.plug()
        device.repeat_until_heard(rig, 23)
    assert set(rig.values("x")) == {20, 23}
    assert rig.problem("x") is None


def test_a_second_reader_is_turned_away(tmp_path, device):
    with running(tmp_path, TABLE) as first:
        device.repeat_until_heard(first, 20)
        with running(tmp_path, TABLE) as second:
            second.wait_for_problem("x", "has it open")


TELEGRAM = (
    b"/ABC5METER\r\n\r\n1-3:0.2.8(50)\r\n1-0:1.7.0(00.410*kW)\r\n0-1:24.3.0(m3)\r\n(012.5)\r\n"
    b"kw=0.41\r\nChecksum\t\xe9\r\n!1A2B\r\n"
)


@pytest.mark.parametrize(
    ("keys", "telegram", "expected"),
    [
        ({"pattern": r"1\.7\.0\((?P<kw>[\d.]+)|0\.2\.8\((?P<v>\d+)"}, TELEGRAM, {"x.kw": 0.41, "x.v": 50}),
        ({"pattern": r"24\.3\.0.*\n\((?P<gas>[\d.]+)"}, TELEGRAM, {"x.gas": 12.5}),
        ({"fields": ["rh"]}, b"temp=21\nrh=40\nbar=1\n", {"x.rh": 40}),
    ],
    ids=["two lines", "a value on the next line", "pairs"],
)
def test_the_other_lines_of_a_telegram_are_no_fault(tmp_path, device, keys, telegram, expected):
    with running(tmp_path, TABLE | keys) as rig:
        rig.wait(lambda: len(rig.rows) > 5 or device.write(telegram))
    assert {pair for row in rig.rows for pair in row.items()} == set(expected.items())
    assert rig.reports == []


def test_a_pattern_that_no_line_matches_is_reported(tmp_path, device):
    with running(tmp_path, TABLE | {"pattern": r"volts=(\d+)"}) as rig:
        rig.wait(lambda: rig.reports or device.write(TELEGRAM * 5))
    assert "does not match the pattern" in rig.problem("x")


def test_a_file_that_is_no_port_is_reported(tmp_path):
    (tmp_path / "by-id").write_text("20\n21\n")
    with running(tmp_path, TABLE) as rig:
        rig.wait_for_problem("x", "check port, baud and framing")
    assert not rig.rows
