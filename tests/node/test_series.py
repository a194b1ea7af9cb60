"""Line protocol, tags and lists of entries: a stream for each series, at its own time."""

import contextlib
import json
import math
import re
import time
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point

from steinwatch_common.line_protocol import read_points
from steinwatch_edge.sources import build_source, stdin
from steinwatch_edge.sources.base import Fault, NotNumeric
from support.needs import ROOT
from support.node_rig import running

THEN = 1_700_000_000


def source(topic="t", **keys):
    return build_source({"type": "mqtt", "name": "x", "topic": topic, **keys}, Path(), "source")


def rows(listener, message, topic="t"):
    text = message if isinstance(message, str) else json.dumps(message)
    return [
        (time_ns and time_ns / 1e9, {k: v for k, v in readings.items() if not isinstance(v, NotNumeric)})
        for readings, time_ns in listener.receive(topic, text.encode()).rows
    ]


def telegraf(room, air):
    return {"fields": {"air": air}, "name": "cold", "tags": {"room": room}, "timestamp": THEN}


TAGS = {"timestamp": THEN, "values": [{"id": "oil", "v": 71.5, "q": True, "t": (THEN + 1) * 1000}]}


@pytest.mark.parametrize(
    ("message", "keys", "expected"),
    [
        (
            'cold,site=n,room=a air=-2,door=t,n=3i,note="x y"',
            {},
            [(None, {"cold/a/n/air": -2, "cold/a/n/door": 1, "cold/a/n/n": 3})],
        ),
        (f"m v=2 {THEN + 1}000\n# no\r\nm v=1 {THEN}\n", {}, [(THEN, {"m/v": 1}), (THEN + 1, {"m/v": 2})]),
        (f"m v=1 {THEN}", {"time": False}, [(None, {"m/v": 1})]),
        ("m,r=a v=1,w=2\nm,r=b v=3", {"fields": ["v"]}, [(None, {"m/a/v": 1, "m/b/v": 3})]),
        ("m,r=a v=1,w=2\nm,r=b v=3", {"fields": ["m/a/*"]}, [(None, {"m/a/v": 1, "m/a/w": 2})]),
        ("m,r=a,fw=7 v=1", {"device": "r"}, [(None, {"m/a/v": 1})]),
        (telegraf("a", 1), {}, [(None, {"cold/a/air": 1})]),
        (telegraf("a", 1), {"fields": {"air": "fields.air"}}, [(None, {"air": 1})]),
        (
            {"metrics": [telegraf("a", 1), telegraf("b", 2)]},
            {"time": True},
            [(THEN, {"cold/a/air": 1, "cold/b/air": 2})],
        ),
        ({"labels": {"room": "a"}, "air": 1}, {}, [(None, {"a/air": 1})]),
        ({"tags": {"site": "n"}, "air": 1}, {"fields": ["air"]}, [(None, {"air": 1})]),
        ({"tags": {"site": "n"}, "air": 1}, {"fields": ["*/air"]}, [(None, {"n/air": 1})]),
        (telegraf("a", 1), {"flat": True}, [(None, {"fields.air": 1})]),
        ({"p": [{"name": "L1", "e": 1}]}, {"kind": {"p.0.e": "counter"}}, [(None, {"p.0.e": 1})]),
        ({"p": [{"name": "L1", "V": 230, "Q": 5}]}, {}, [(None, {"p.L1.V": 230, "p.L1.Q": 5})]),
        ({"d": [{"Name": "a", "Value": 1}]}, {}, [(None, {"d.a": 1})]),
        ({"d": [{"tagName": "a", "tagValue": 1}]}, {}, [(None, {"d.a": 1})]),
        (
            [{"id": "a", "type": "t", "v": 1}, {"id": "a", "type": "rh", "v": 2}],
            {},
            [(None, {"a-t": 1, "a-rh": 2})],
        ),
        ({"tags": {"oil": 71, "mode": "auto"}, "rpm": 9}, {}, [(None, {"tags.oil": 71, "rpm": 9})]),
        ({"tags": {"oil": "71", "mode": "auto"}, "seq": 9}, {}, [(None, {"tags.oil": 71})]),
        ({"tags": {"oil": 71, "bar": 2}}, {}, [(None, {"tags.oil": 71, "tags.bar": 2})]),
        (TAGS, {}, [(None, {"values.oil": 71.5})]),
        (TAGS, {"time": True}, [(THEN + 1, {"values.oil": 71.5})]),
        (TAGS, {"time": "timestamp", "fields": ["oil"]}, [(THEN, {"values.oil": 71.5})]),
        ([{"name": "a", "value": 1}, {"id": 7, "value": 2}], {}, [(None, {"a": 1, "id=7": 2})]),
        (
            {"s": [{"id": "hall", "rh": 40}, {"id": "shed", "rh": 9}]},
            {},
            [(None, {"s.hall.rh": 40, "s.shed.rh": 9})],
        ),
        ({"at": "2023-11-15T00:13:20+02:00", "t": 5}, {"time": "at"}, [(THEN, {"t": 5})]),
    ],
)
def test_each_series_is_a_stream(message, keys, expected):
    assert rows(source(**keys), message) == expected


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("q", True, False),
        ("Quality", "Good", "Bad"),
        ("q", 192, 0),
        ("quality", 0, 0x8005_0000),
        ("status", "Good", "BadCommunicationError"),
        ("StatusCode", 0, 0x4000_0000),
    ],
)
def test_an_entry_of_bad_quality_is_a_fault_of_its_own(key, good, bad):
    ((_, found),) = rows(source(), [{"id": "b", "v": 2, key: good}, {"id": "a", "v": 0, key: bad}])
    assert "marks the value as bad" in str(found["a"]) and found["b"] == 2


def test_a_list_keeps_its_way_of_naming_from_message_to_message():
    listener, t, rh = source(), {"id": "a", "type": "t", "v": 1}, {"id": "a", "type": "rh", "v": 2}
    assert rows(listener, {"d": [t, rh]}) == [(None, {"d.a-t": 1, "d.a-rh": 2})]
    assert rows(listener, {"d": [rh]}) == [(None, {"d.a-rh": 2})]
    assert rows(listener, {"d": [t, t]}) == [(None, {"d.a-t": 1})] * 2
    with pytest.raises(Fault, match="has no 'id'"):
        rows(listener, {"d": [{"v": 3}, t]})


@pytest.mark.parametrize("keys", [{}, {"fields": ["t"]}])
@pytest.mark.parametrize(
    "form", ['{"sensor": %d, "t": 1}', '{"idx": %d, "t": 1}', "ch=%d t=1", "m unit=%di,t=1"]
)
def test_devices_that_differ_by_a_plain_number_are_pointed_out(caplog, form, keys):
    listener = source(**keys)
    found = [rows(listener, form % number) for number in (1, 2, 1)]
    assert "set device = [" in caplog.text + str(found)


def test_tags_that_plain_fields_leave_out_of_the_names_are_still_watched():
    listener = source(fields=["air"])
    *_, found = (rows(listener, {"tags": {"room": room}, "air": 1}) for room in "aba")
    assert 'set device = ["room"]' in str(found)


@pytest.mark.parametrize(
    ("stamp", "words"),
    [
        (12345, "before 2001"),
        (4e9, "in the future"),
        ("2023-11-15T00:13:20", "no zone"),
        (None, "no field 'at'"),
    ],
)
def test_a_time_that_cannot_be_right_is_refused(stamp, words):
    with pytest.raises(Fault, match=words):
        rows(source(time="at"), {"at": stamp, "t": 5})


def test_a_bad_line_costs_only_itself():
    message = source().receive("t", b"m v=1\nm v=oops\nm w=2")
    assert message.latest == {"m/v": 1, "m/w": 2} and "line 2" in str(message.fault)


def test_series_whose_tags_have_the_same_values_stay_apart(caplog):
    assert rows(source(), "m,a=1 v=1\nm,b=1 v=2") == [(None, {"m/1/v": 1, "m/b=1/v": 2})]
    assert "two series would be called 'm/1'" in caplog.text


def test_an_unknown_field_that_takes_turns_is_pointed_out(caplog):
    listener = source()
    for place in ("north", "south", "north"):
        rows(listener, {"place": place, "status": place, "t": 1})
    assert [message.partition("apart, ")[2] for message in caplog.messages] == ['set device = ["place"]']


@pytest.mark.parametrize(
    ("wanted", "topic", "read"),
    [
        ("z/#", "z/bridge/health", False),
        ("z/bridge/health", "z/bridge/health", True),
        ("z/#", "z/bridge/strain", True),
    ],
)
def test_a_bridges_report_on_itself_is_read_only_if_asked_for(wanted, topic, read):
    assert bool(rows(source(wanted), {"os": {"memory_percent": 24}}, topic)) == read


NAMES = st.text('ab ,="é', min_size=1, max_size=5).map(lambda name: f"x{name}x")


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    NAMES.map(lambda name: name.replace("=", "")),
    st.dictionaries(NAMES, NAMES),
    NAMES,
    st.floats(-1e30, 1e30),
    st.text('a "\\\n,='),
)
def test_what_influxdbs_client_writes_is_read_back(measurement, tags, field, number, text):
    fields = {field: number, "note": text, "on": True, "n": -3}
    line = Point.from_dict(
        {"measurement": measurement, "tags": tags, "fields": fields, "time": 5}
    ).to_line_protocol()
    ((_, point),) = read_points(line)
    assert (point.measurement, point.tags, point.stamp) == (measurement, tags, 5)
    assert point.fields | {"note": text} == fields


PIECES = [*'{}[]":,= \n\\', "1", "m,a=b v=1", '"id":', '"v":', '"tags":', '"fields":', '"time":', '"a"', "{}"]
KEYS = st.sampled_from(["id", "v", "t", "time", "tags", "fields", "metrics", "name", "q", "", "a"])
VALUES = st.sampled_from([None, True, 1, 10**30, -1.5, math.inf, THEN, "", "a", "5"])
DOCUMENTS = st.recursive(
    VALUES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4)
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from(PIECES)).map("".join) | DOCUMENTS.map(json.dumps))
def test_any_message_gives_numbers_or_a_fault(text):
    with contextlib.suppress(Fault):
        for value in source(time=True).readings("t", text.encode()).values():
            assert value is None or isinstance(value, float | Fault)


def test_the_manuals_examples_are_valid():
    examples = re.findall(r"```toml(.*?)```", (ROOT / "docs/sources.md").read_text(), re.DOTALL)
    built = [build_source(tomllib.loads(text)["source"][0], Path(), "source") for text in examples]
    assert [each.kind for each in built] == [
        "sysfs",
        "serial",
        "mqtt",
        "http",
        "prometheus",
        "opcua",
        "modbus",
    ]


def from_stdin(monkeypatch, *lines, **keys):
    monkeypatch.setattr(stdin, "_chunks", lambda _stopping: iter(["\n".join(lines).encode()]))
    with running(Path(), {"type": "stdin", **keys}) as rig:
        rig.wait_for_end()
    return [(time_ns and time_ns // 10**9, row) for time_ns, row in zip(rig.times, rig.rows, strict=True)]


def test_a_recording_of_line_protocol_on_stdin_keeps_its_order(monkeypatch, caplog):
    lines = [
        f"m,r=a v=1 {THEN}000000000",
        "# note",
        "m v=",
        f"m,r=a v=0 {THEN - 1}",
        json.dumps(telegraf("b", 2)),
    ]
    assert from_stdin(monkeypatch, *lines) == [(THEN, {"m/a/v": 1}), (THEN, {"cold/b/air": 2})]
    assert "line 3" in caplog.messages[0] and "the time goes back" in caplog.messages[1]


def test_a_collector_on_stdin_may_be_a_little_out_of_order(monkeypatch):
    now = int(time.time())
    assert from_stdin(monkeypatch, f"a v=1 {now}", f"b v=2 {now - 5}") == [
        (now, {"a/v": 1}),
        (now - 5, {"b/v": 2}),
    ]


def test_devices_that_take_turns_on_stdin_are_pointed_out(monkeypatch, caplog):
    from_stdin(monkeypatch, *(json.dumps({"id": each, "t": 1}) for each in (11, 52, 11, 52)))
    assert ["different 'id'" in message for message in caplog.messages] == [True]


def test_a_log_line_among_json_is_not_taken_for_line_protocol(monkeypatch):
    lines = ['{"s": [{"id": "a", "v": 1}]}', "Error code=5"]
    assert from_stdin(monkeypatch, *lines) == [(None, {"s.a": 1})]


@pytest.mark.parametrize("keys", [{"flat": True}, {"unit": {"fields.air": "°C"}}])
def test_stdin_can_keep_whole_paths(monkeypatch, keys):
    lines = '{"name": "cold", "tags": {}, "fields": {"air": 1}}', '{"s": [{"id": "a", "v": 2}]}'
    (_, first), (_, second) = from_stdin(monkeypatch, *lines, **keys)
    assert (first["fields.air"], second["s.0.v"]) == (1, 2)
