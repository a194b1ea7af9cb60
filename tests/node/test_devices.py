"""Messages as real devices send them: states, identifiers, housekeeping, and several senders."""

import json
from pathlib import Path

import pytest

from steinwatch_common import SteinwatchError
from steinwatch_edge.config import load_setup
from steinwatch_edge.sources import build_source
from steinwatch_edge.sources.base import Fault, NotNumeric, State
from support.node_rig import put


def source(topic="t", **keys):
    return build_source({"type": "mqtt", "name": "x", "topic": topic, **keys}, Path(), "source")


def read(source, message, topic="t"):
    text = message if isinstance(message, str) else json.dumps(message)
    found = source.readings(topic, text.encode())
    return {name: value for name, value in found.items() if not isinstance(value, NotNumeric)}


ZIGBEE = {
    **{"temperature": 21.5, "water_leak": False, "battery": 97, "voltage": 3005, "battery_low": False},
    **{"linkquality": 87, "update": {"installed_version": 587, "state": "idle"}, "last_seen": 1767225600},
}
PLUG = {"state": "ON", "voltage": 231, "linkquality": 87, "power_outage_memory": "off"}
TASMOTA = {
    **{"Time": "2026-01-01T10:00:00", "UptimeSec": 77, "Heap": 26, "Sleep": 50, "LoadAvg": 19},
    **{"MqttCount": 1, "POWER": "OFF", "Wifi": {"AP": 1, "Channel": 6, "RSSI": 76, "Signal": -62}},
    "DS18B20": {"Id": "000000123456", "Temperature": 4.5},
}
RADIO = {"model": "Probe", "id": 11, "channel": 2, "battery_ok": 1, "temperature_C": 21.0, "snr": 9.1}


@pytest.mark.parametrize(
    ("message", "keys", "expected"),
    [
        (ZIGBEE, {}, {"temperature": 21.5, "water_leak": 0}),
        (ZIGBEE, {"fields": ["linkquality", "battery"]}, {"linkquality": 87, "battery": 97}),
        (PLUG, {}, {"state": 1, "voltage": 231}),
        (TASMOTA, {}, {"POWER": 0, "DS18B20.Temperature": 4.5}),
        (RADIO, {}, {"temperature_C": 21}),
        ({"battery": {"soc": 80}, "grid": 5, "humid": 3}, {}, {"battery.soc": 80, "grid": 5, "humid": 3}),
        ({"deviceId": 7, "devEUI": "12", "serial_number": 5, "tag": "0316E279", "t": "2.5"}, {}, {"t": 2.5}),
        ({"a": True, "b": "off", "c": "TRUE"}, {"fields": ["a", "b", "c"]}, {"a": 1, "b": 0, "c": 1}),
        (RADIO | {"mod": "ASK", "freq": 433.9, "noise": -22, "message_type": 5}, {}, {"temperature_C": 21}),
        ({"freq": 50.01, "noise": 41, "rssi_dbm": -60}, {}, {"freq": 50.01, "noise": 41}),
        ({"t": 2, "nodeNum": 5, "msgid": 9, "epoch_ms": 17, "heap_free": 3, "battery_pct": 9}, {}, {"t": 2}),
        (
            {"uplink_message": {"decoded_payload": {"t": 2}, "settings": {"frequency": "868100000"}}},
            {},
            {"uplink_message.decoded_payload.t": 2},
        ),
        ({"battery": {"voltage": 52}, "heap_temp": 61}, {}, {"battery.voltage": 52, "heap_temp": 61}),
        ({"wifi_plug_power": 9, "motor_rev": 5}, {}, {"wifi_plug_power": 9, "motor_rev": 5}),
        ("ON", {}, {"": 1}),
        ('"ON"', {}, {"": 1}),
        ("false", {}, {"": 0}),
    ],
)
def test_only_readings_are_read(message, keys, expected):
    assert read(source(**keys), message) == expected


@pytest.mark.parametrize(
    ("topic", "names"),
    [("hall/#", ["temp"]), ("hall/+/state", ["temp"]), ("hall/wifi_signal/state", ["temp", "wifi_signal"])],
)
def test_a_lone_state_is_judged_by_the_level_before(topic, names):
    listener = source(topic=[topic, "hall/temp/state"])
    assert [name for name in ("temp", "wifi_signal") if read(listener, "5", f"hall/{name}/state")] == names


def test_a_state_is_known_for_one():
    found = read(source(), PLUG)
    assert isinstance(found["state"], State) and not isinstance(found["voltage"], State)


def test_a_lone_value_is_judged_by_its_topic_unless_that_was_asked_for():
    assert read(source("a/#"), "87", "a/hall/rssi") == read(source("a/#"), "11", "a/hall/id") == {}
    assert read(source("a/+/rssi"), "87", "a/hall/rssi") == {"a/hall/rssi": 87}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"device": "id"}, ["11.temperature_C", "9007199254740993.temperature_C"]),
        ({"device": ["model", "channel"]}, ["Probe-2.temperature_C"] * 2),
        ({"device": "id", "devices": {"11": "hall"}}, ["hall.temperature_C"]),
        ({"device": "id", "devices": ["11"], "fields": {"t": "temperature_C"}}, ["11.t"]),
    ],
)
def test_devices_on_one_topic_are_told_apart_by_a_field(keys, expected):
    radio = source(**keys)
    messages = [RADIO, RADIO | {"id": 2**53 + 1}, {"temperature_C": 5}, "started"]
    assert [name for message in messages for name in read(radio, message)] == expected


def test_a_column_can_name_the_device():
    radio = source(columns=["from", "t"], device="from")
    assert read(radio, "007,21.5") == {"007.t": 21.5}


def temperatures(radio, ids):
    found = [read(radio, RADIO | {"id": each})["temperature_C"] for each in ids]
    return [str(value) if isinstance(value, Fault) else value for value in found]


def test_devices_that_take_turns_are_a_fault_until_one_has_gone():
    *_, mixed = temperatures(radio := source(), [11, 52, 11])
    assert 'set device = ["channel", "id", "model"]' in mixed
    assert temperatures(radio, [11] * 40)[-1] == 21
    assert temperatures(source(device=[]), [11, 52, 11]) == [21] * 3


def test_a_new_id_is_trusted_from_its_second_message():
    assert [value == 21 for value in temperatures(source(), [11, 11, 52, 52])] == [True, True, False, True]


def test_an_id_that_counts_messages_is_no_second_device():
    assert set(temperatures(source(), [*range(256)] * 2)) == {21}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"devices": ["1"]}, 'device = "id"'),
        ({"device": "id", "devices": {"1": "a", "2": "a"}}, "same name"),
        ({"client_id": ""}, "client_id cannot be"),
        ({"kind": "countr"}, "did you mean 'counter'"),
        ({"unit": {"t": "V\n"}}, "control character"),
    ],
)
def test_bad_settings_are_refused(keys, words):
    with pytest.raises(SteinwatchError, match=words):
        source(**keys)


def test_two_sources_cannot_share_a_client_id(tmp_path):
    tables = "".join(f'[[source]]\ntype = "mqtt"\ntopic = "{t}"\nclient_id = "pi"\n' for t in "ab")
    with pytest.raises(SteinwatchError, match="cannot share the client_id"):
        load_setup(put(tmp_path / "edge.toml", tables), {})
