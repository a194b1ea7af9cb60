"""Modbus as meters behave: pauses, gateways, scale registers and codes for no value."""

import contextlib
import socketserver
import struct
import threading
import time

import pytest

from steinwatch_edge.sources import build_source
from steinwatch_edge.sources.base import Fault
from support.modbus import Plant


class Meter(socketserver.ThreadingTCPServer):
    """Faults that pymodbus's server cannot play. `meddle` may give an exception code, or 0 for silence."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Talk)
        self.registers, self.asked, self.meddle = {}, [], lambda *_: None
        self.connected_s = self.replied_s = 0.0

    def source(self, values, **keys):
        table = {"type": "modbus", "host": f"127.0.0.1:{self.server_address[1]}", "values": values}
        return build_source(table | keys, None, "source")


class Talk(socketserver.BaseRequestHandler):
    def handle(self):
        meter = self.server
        meter.connected_s = time.monotonic()
        with contextlib.suppress(OSError):
            while frame := self.request.recv(12):
                unit, function, first, count = struct.unpack(">BBHH", frame[6:])
                meter.asked.append((unit, first, count))
                if (code := meter.meddle(unit, first, count)) == 0:
                    continue
                words = [meter.registers.get(at, 7) & 0xFFFF for at in range(first, first + count)]
                pdu = struct.pack(f">BB{count}H", function, 2 * count, *words)
                pdu = bytes([function | 0x80, code]) if code else pdu
                meter.replied_s = time.monotonic()
                self.request.sendall(frame[:4] + struct.pack(">HB", len(pdu) + 1, unit) + pdu)


@pytest.fixture
def meter():
    with Meter() as meter:
        threading.Thread(target=meter.serve_forever, args=(0.01,), daemon=True).start()
        yield meter
        meter.shutdown()


APART = {"a": {"holding": 0}, "b": {"holding": 10}}


@pytest.mark.parametrize("code", [1, 8, 0x80])
def test_a_makers_own_exception_for_one_address_costs_no_neighbour(meter, code):
    meter.meddle = lambda _unit, first, count: code if first <= 1 < first + count else None
    found = meter.source({name: {"holding": at} for at, name in enumerate("abc")}).read()
    assert (found["a"], found["c"]) == (7, 7) and isinstance(found["b"], Fault)


def test_a_meter_that_is_deaf_after_a_reply_is_read_with_a_pause(meter):
    meter.meddle = lambda *_: 0 if time.monotonic() - meter.replied_s < 0.15 else None
    assert meter.source(APART, pause="160ms").read() == {"a": 7, "b": 7}


def test_silence_straight_after_an_answer_suggests_a_pause(meter):
    meter.meddle = lambda *_: 0 if len(meter.asked) > 1 else None
    assert 'try pause = "100ms"' in str(meter.source(APART, timeout="300ms").read()["b"])


def test_a_device_that_is_slow_to_wake_is_told_from_a_dead_one(meter):
    meter.meddle = lambda *_: 0 if len(meter.asked) == 1 else None
    assert 'try pause = "300ms"' in str(meter.source(APART, timeout="300ms").read()["a"])


def test_a_dead_unit_suggests_no_pause(meter):
    meter.meddle = lambda *_: 0
    assert "pause" not in str(meter.source(APART, timeout="50ms").read()["a"])


def test_the_pause_also_follows_connecting(meter):
    meter.meddle = lambda *_: 6 if time.monotonic() - meter.replied_s < 0.1 else None
    source = meter.source({"a": {"holding": 0}}, pause="100ms")
    meter.replied_s = time.monotonic()
    assert source.read() == {"a": 7}


@pytest.mark.parametrize("code", [10, 11])
def test_a_gateway_is_not_kept_waiting_for_a_dead_unit(meter, code):
    meter.meddle = lambda unit, *_: (time.sleep(0.2) or code) if unit == 2 else None
    source = meter.source({f"d{k}": {"holding": 10 * k, "unit_id": 2} for k in range(8)} | APART)
    for _ in range(3):
        found = source.read()
        assert found["a"] == 7 and f"exception {code}" in str(found["d7"])
    assert sum(unit == 2 for unit, *_ in meter.asked) <= 3  # of 24


@pytest.mark.parametrize("code", [4, 6, 11])
def test_a_single_exception_costs_no_other_value(meter, code):
    meter.meddle = lambda *_: code if len(meter.asked) == 1 else None
    source = meter.source(APART)
    assert source.read()["b"] == 7
    assert source.read() == {"a": 7, "b": 7}


def test_requests_that_a_passing_refusal_split_are_joined_again(meter):
    source = meter.source({f"r{k}": {"holding": k} for k in range(9)})
    meter.meddle = lambda *_: 4
    assert all(isinstance(value, Fault) for value in source.read().values())
    meter.meddle = lambda _unit, first, count: 2 if first + count > 8 else None
    for _ in range(5):
        meter.asked.clear()
        assert list(source.read().values())[:8] == [7] * 8
    assert sorted(meter.asked) == [(1, 0, 8), (1, 8, 1)]


def test_a_device_that_takes_only_short_requests_is_seldom_asked_a_long_one(meter):
    meter.meddle = lambda _unit, _first, count: 3 if count > 2 else None
    source = meter.source({f"r{k}": {"holding": k} for k in range(4)})
    assert {value for _ in range(100) for value in source.read().values()} == {7}
    assert meter.asked.count((1, 0, 4)) <= 7


@pytest.mark.parametrize(("value", "exponent"), [(0, 1), (1, 0), (0, 6)])
def test_a_value_and_its_exponent_come_in_one_request(meter, value, exponent):
    source = meter.source({"w": {"holding": value, "type": "int16", "exponent": exponent}})
    for raw, power, expected in [(-5003, -1, -500.3), (5, 2, 500), (5, -0x8000, None), (-0x8000, 0, None)]:
        meter.registers = {value: raw, exponent: power}
        assert source.read() == {"w": expected}
    assert len(meter.asked) == 4
    meter.registers = {value: 5, exponent: 230}
    assert "exponent is not from -10 to 10" in str(source.read()["w"])


@pytest.mark.parametrize("exponent", [6, 900], ids=["behind a gap that is refused", "far off"])
def test_an_exponent_that_is_read_apart_never_meets_a_value_of_the_other_scale(meter, exponent):
    def meddle(_unit, first, count):
        if first == exponent and changing:
            meter.registers = {0: 500, exponent: 0}
        return 2 if count > 1 else None

    meter.registers, meter.meddle, changing = {0: 5000, exponent: -1}, meddle, False
    source = meter.source({"w": {"holding": 0, "exponent": exponent}})
    assert source.read() == {"w": 500}
    changing = True
    assert [source.read()["w"] for _ in range(8)] == [None] + [500] * 7


@pytest.mark.parametrize(
    ("kind", "words", "keys", "expected", "warning"),
    [
        ("int32", [0x8000, 0], {}, None, "left out"),
        ("int32", [0x7FFF, 0xFFFF], {}, None, "left out"),
        ("uint32", [0xFFFF] * 2, {}, None, "left out"),
        ("uint64", [0xFFFF] * 4, {}, None, "left out"),
        ("int32", [0xFFFF] * 2, {}, -1, None),
        ("uint16", [0xFFFF], {}, 65535, "list it in no_value"),
        ("uint16", [0xFFFF], {"no_value": [65535]}, None, None),
        ("int16", [0xFFFF], {"no_value": [65535]}, -1, None),
        ("int16", [0x8000], {"no_value": {"v": [0x8000]}}, None, None),
        ("float32", struct.unpack(">2H", struct.pack(">f", -999.9)), {"no_value": [-999.9]}, None, None),
    ],
)
def test_codes_for_no_value(meter, caplog, kind, words, keys, expected, warning):
    meter.registers = dict(enumerate(words))
    source = meter.source({"v": {"holding": 0, "type": kind}}, **keys)
    assert source.read() == source.read() == {"v": expected}
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_devices_of_different_rates_share_a_port(tmp_path):
    with contextlib.closing(Plant("rtu", tmp_path)) as plant:
        plant.start(plant.unit(1, {0: [5]}))
        tables = [plant.table({"a": {"holding": 0}}, baud=baud) for baud in (9600, 19200)]
        sources = [build_source(table, tmp_path, "source") for table in tables]
        assert [source.read() for source in sources * 2] == [{"a": 5}] * 4
