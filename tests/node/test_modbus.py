"""The Modbus source, against pymodbus's server over TCP and over RTU."""

import asyncio
import contextlib
import socket
import struct
import threading

import pytest
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException

from steinwatch_common import SteinwatchError
from steinwatch_edge.sources import build_source
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.registers import Value, plan
from support.modbus import Plant
from support.node_rig import running
from support.processes import wait_until


@pytest.fixture(params=["tcp", "rtu", pytest.param("rtu over tcp", marks=pytest.mark.slow)])
def plant(request, tmp_path):
    with contextlib.closing(Plant(request.param, tmp_path)) as plant:
        yield plant


@pytest.fixture
def source(plant, tmp_path):
    return lambda values, **more: build_source(plant.table(values, **more), tmp_path, "source")


NUMBERS = [  # the type, the order, the registers on the wire, and what they mean
    ("uint16", "ABCD", [0xFFFE], 65534),
    ("int16", "ABCD", [0xFFFE], -2),
    ("int16", "BADC", [0xFEFF], -2),
    ("uint32", "ABCD", [0x8001, 0x0002], 0x80010002),
    ("int32", "CDAB", [0xFFFE, 0xFFFF], -2),
    ("float32", "ABCD", [0x47F1, 0x2000], 123456),
    ("float32", "CDAB", [0x2000, 0x47F1], 123456),
    ("float32", "BADC", [0xF147, 0x0020], 123456),
    ("float32", "DCBA", [0x0020, 0xF147], 123456),
    ("uint64", "CDAB", [4, 3, 2, 1], 0x0001000200030004),
    ("int64", "ABCD", [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE], -2),
    ("float64", "ABCD", [0x419D, 0x6F34, 0x5400, 0x0000], 123456789),
    ("float64", "DCBA", [0x0000, 0x0054, 0x346F, 0x9D41], 123456789),
]


def test_every_type_and_order_in_one_request(plant, source):
    values, words = {}, []
    for n, (type_, order, registers, _) in enumerate(NUMBERS):
        values[f"v{n}"] = {"holding": 100 + len(words), "type": type_, "order": order}
        words += registers
    plant.start(plant.unit(1, {100: words}))
    assert list(source(values).read().values()) == [number for *_, number in NUMBERS]
    assert plant.requests == [(1, 3, 100, len(words))]


def test_each_table_of_several_units_and_sources_on_one_line(tmp_path, plant):
    plant.start(
        plant.unit(1, {0: [215, 0b100]}, {0: [0, 1]}, coils=[False, True], discrete=[True]),
        plant.unit(2, {0: [7]}),
    )
    values = {
        "temp": {"holding": 0},
        "trip": {"holding": 1, "bit": 2},
        "energy": {"input": 0, "type": "uint32"},
        "run": {"coil": 1},
        "stop": {"coil": 0},
        "door": {"discrete": 0},
        "other": {"holding": 0, "unit_id": 2},
    }
    more = {"order": "CDAB", "scale": {"temp": 0.5}, "unit": {"energy": "Wh"}, "kind": {"energy": "counter"}}
    second = plant.table({"x": {"holding": 0}}, name="b", unit_id=2)
    with running(tmp_path, plant.table(values, name="a", **more), second) as rig:
        rig.wait(lambda: rig.reports or (len(rig.values("a.temp")) > 2 and rig.values("b.x")))
    assert rig.reports == []
    assert [set(rig.values(f"a.{name}")) for name in values] == [{107.5}, {1}, {65536}, {1}, {0}, {1}, {7}]
    assert set(rig.values("b.x")) == {7}
    assert (rig.described["a.energy"], rig.described["a.run"]) == (("Wh", "counter"), (None, "state"))


def test_requests_stop_at_gaps_and_at_the_size_limit():
    values = {f"v{n}": Value(holding=2 * n, type="float32") for n in range(70)} | {"far": Value(holding=141)}
    assert [(each.address, each.count) for each in plan(values, 1)] == [(0, 124), (124, 16), (141, 1)]


def test_a_bad_address_costs_only_its_own_value(plant, source):
    plant.start(plant.unit(1, {0: [1, 2, 3]}))
    meter = source({f"v{n}": {"holding": n} for n in range(4)})
    for _ in range(2):
        plant.requests.clear()
        *good, bad = meter.read().values()
        assert good == [1, 2, 3] and "refuses holding 3 with exception 2" in str(bad)
    assert len(plant.requests) <= 3  # what was learned is kept


def test_an_exception_reply_is_a_gap_and_never_the_last_value(tmp_path, plant):
    async def busy(function, *_):
        return ExcCodes.DEVICE_BUSY if function == 3 else None

    plant.start(plant.unit(1, {0: [5]}, {0: [6]}))
    with running(tmp_path, plant.table({"a": {"holding": 0}, "b": {"input": 0}})) as rig:
        rig.wait_for_value("a", 5)
        plant.meddle = busy
        rig.wait_for_problem("a", "device busy")
        rig.wait(lambda: rig.rows[-2:] == [{"a": None, "b": 6}] * 2)
        plant.meddle = None
        rig.wait(lambda: rig.problem("a") is None)


def until_read(source, name):
    def read():
        readings = source.read()
        return not isinstance(readings[name], Fault) and readings

    return wait_until(read)


def test_a_dead_unit_does_not_cost_the_others_their_readings(plant, source):
    plant.start(plant.unit(2, {0: [5]}))
    line = source({"dead": {"holding": 0}, "live": {"holding": 0, "unit_id": 2}}, timeout="200ms")
    readings = until_read(line, "live")
    assert readings["live"] == 5 and "does not answer" in str(readings["dead"])


def test_a_late_reply_is_never_taken_for_the_answer_to_a_later_request(plant, source):
    async def slow_once(*_):
        plant.meddle = None
        await asyncio.sleep(0.45)

    plant.start(plant.unit(1, {0: [111], 10: [222]}))
    plant.meddle = slow_once
    meter, seen = source({"a": {"holding": 0}, "b": {"holding": 10}}, timeout="300ms"), []
    wait_until(lambda: seen.append(meter.read()) or seen[-1] == {"a": 111, "b": 222})
    assert "does not answer" in str(seen[0]["a"])
    assert {(k, v) for row in seen for k, v in row.items() if isinstance(v, float)} == {
        ("a", 111),
        ("b", 222),
    }


def test_an_address_that_is_met_with_silence_does_not_hide_the_others(plant, source):
    async def ignore(function, address, *_):
        if address == 0:
            raise NoSuchIdException("no reply")

    plant.start(plant.unit(1, {0: [1], 10: [2]}))
    plant.meddle = ignore
    readings = until_read(source({"a": {"holding": 0}, "b": {"holding": 10}}, timeout="200ms"), "b")
    assert readings["b"] == 2 and "ignores holding 0" in str(readings["a"])


def test_it_waits_for_a_device_and_outlives_its_restart(plant, source):
    meter = source({"a": {"holding": 0}})
    assert "cannot " in str(meter.read()["a"])
    for value in (1, 2):
        plant.start(plant.unit(1, {0: [value]}))
        assert until_read(meter, "a") == {"a": value}
        plant.stop()
        assert isinstance(meter.read()["a"], Fault)


@pytest.mark.parametrize(
    "pdu",
    [
        b"\x03\x02\x00\x01",
        b"\x03\x06" + bytes(6),
        b"\x04\x04" + bytes(4),
        b"\x03\xff\x00",
        b"\x83",
        b"\x63\x00",
    ],
    ids=["too short", "too long", "another table", "cut off", "no code", "no function"],
)
def test_an_answer_that_does_not_fit_is_a_fault(tmp_path, pdu):
    def answer():
        with server.accept()[0] as peer:
            peer.sendall(peer.recv(99)[:4] + struct.pack(">HB", len(pdu) + 1, 1) + pdu)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=answer)
        thread.start()
        table = {
            "host": f"127.0.0.1:{server.getsockname()[1]}",
            "values": {"a": {"holding": 0, "type": "int32"}},
        }
        assert isinstance(build_source({"type": "modbus", **table}, tmp_path, "source").read()["a"], Fault)
        thread.join()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"host": "127.0.0.1"}, "either host"),
        ({"framing": "7E1"}, "8 data bits"),
        ({"framing": "rtu"}, "always speaks RTU"),
        ({"pause": "1h"}, "pause is out of range"),
        ({"values": {"a": {"holding": 0, "type": "int32", "exponent": 1}}}, "use scale"),
        ({"values": {"a": {"holding": 0, "exponent": -1}}}, "use scale"),
        ({"unit_id": 0}, "1 to 247"),
        ({"order": "big"}, "ABCD"),
        ({"values": {}}, "values is empty"),
        ({"values": {"a": {}}}, "one of holding"),
        ({"values": {"a": {"holding": 400001}}}, "holding = 0"),
        ({"values": {"a": {"input": 65535, "type": "int32"}}}, "0 to 65534"),
        ({"values": {"a": {"coil": 0, "type": "int16"}}}, "one bit"),
        ({"values": {"a": {"holding": 0, "bit": 16}}}, "0 to 15"),
        ({"values": {"a": {"holding": 0, "type": "float"}}}, "did you mean 'float"),
    ],
)
def test_bad_settings_are_refused(tmp_path, keys, words):
    with pytest.raises(SteinwatchError, match=words):
        build_source(
            {"type": "modbus", "port": "p", "values": {"a": {"holding": 0}}} | keys, tmp_path, "source"
        )
