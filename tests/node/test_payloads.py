"""The text that commands, serial devices and MQTT publishers write."""

import contextlib
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.sensors import Sensors
from steinwatch_edge.sources import build_source
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.lines import MAX_LINE_BYTES, LineSplitter


def source(**keys):
    return build_source({"type": "command", "command": ["true"], **keys}, Path(), "source")


def read(text, **keys):
    """The values, and the sensors that were reported."""
    reported, parser = [], source(**keys)
    publisher = Publisher(None, lambda sensor, *_: reported.append(sensor), None)
    return Sensors(parser, publisher).convert(parser.parse(text, whole=True)), reported


TASMOTA = '{"Time":"2026-01-01T10:00:00","DS18B20":{"Id":"0316A279","Temperature":21.5},"TempUnit":"C"}'


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("21.5", {"name": "t"}, {"t": 21.5}),
        ("-1e3", {"name": "t", "scale": 2, "offset": 1}, {"t": -1999}),
        ('{"a": 1, "b": "2.5", "on": true, "ts": 17}', {}, {"a": 1, "b": 2.5}),
        ('{"a": [1, 2]}', {"name": "n"}, {"n.a.0": 1, "n.a.1": 2}),
        ('{"nan": 1, "info": "say \\"nan\\""}', {}, {"nan": 1}),
        (TASMOTA, {}, {"DS18B20.Temperature": 21.5}),
        (TASMOTA, {"fields": {"water": "DS18B20.Temperature"}}, {"water": 21.5}),
        ("a=1 b=2", {"scale": {"b": 10}}, {"a": 1, "b": 20}),
        ("a:1,b:2", {"fields": ["b"]}, {"b": 2}),
        ("a: 1\nb: 2", {}, {"a": 1, "b": 2}),
        ("17,1.5, 2,", {"columns": ["", "a", "b"]}, {"a": 1.5, "b": 2}),
        ("1.5   2", {"columns": ["a", "b"]}, {"a": 1.5, "b": 2}),
        ("temp=48.3'C", {"name": "t", "pattern": r"temp=(\S+)'C"}, {"t": 48.3}),
        ("T 21.5 C, H 40 %", {"pattern": r"T (?P<t>\S+) C, H (?P<h>\S+)"}, {"t": 21.5, "h": 40}),
    ],
)
def test_the_usual_forms_are_read(text, keys, expected):
    assert read(text, **keys) == (expected, [])


@pytest.mark.parametrize(
    "word", ["nan", "NaN", "-nan", "inf", "-Infinity", "ovf", "1e999", '"nan"', "9" * 5000]
)
def test_a_value_that_is_not_finite_costs_only_itself(word):
    assert read(f'{{"a": {word}, "b": 2}}') == ({"a": None, "b": 2}, ["a"])


@pytest.mark.parametrize("text", ['{"a": "unavailable", "b": 2}', '{"a": null, "b": 2}', '{"b": 2}'])
def test_a_field_that_was_asked_for_is_reported_when_it_fails(text):
    assert read(text, fields=["a", "b"]) == ({"a": None, "b": 2}, ["a"])


def test_text_in_a_field_that_held_numbers_is_reported():
    reported, parser = [], source()
    sensors = Sensors(parser, Publisher(None, lambda sensor, *_: reported.append(sensor), None))
    sensors.convert(parser.parse("a=1 b=2", whole=True))
    assert sensors.convert(parser.parse("a=ERR b=2", whole=True)) == {"a": None, "b": 2}
    assert reported == ["a"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("", {}),
        ("21,5", {}),
        ("a=21,5", {}),
        ("21.5 C", {}),
        ("1\n2", {}),
        ("0x1F", {}),
        ("a=1 a=2", {}),
        ("Error: timeout", {}),
        ('{"a": 1, "a": 2}', {}),
        ('{"a": {"b": 1}, "a.b": 2}', {}),
        ('{"a": 21', {}),
        ('{"a":' * 5000 + "1" + "}" * 5000, {}),
        ("1,2,3", {"columns": ["a", "b"]}),
        ("nothing", {"pattern": r"t=(\d+)"}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_doubtful_text_is_refused(text, keys):
    with pytest.raises(Fault):
        read(text, **keys)


def test_a_mistyped_name_in_a_scale_table_is_pointed_out(caplog):
    assert read("temp=1 flow=2", name="n", scale={"tmep": 10, "flow": 3})[0] == {"n.temp": 1, "n.flow": 6}
    assert caplog.messages == ["n: scale is set for 'tmep', which has not come; did you mean 'n.temp'?"]


def test_two_sources_never_feed_one_sensor():
    faults = []
    publisher = Publisher(None, lambda _sensor, fault, _logged: faults.append(str(fault)), None)
    assert Sensors(source(), publisher).convert({"a": 1.0}) == {"a": 1.0}
    assert Sensors(source(), publisher).convert({"a": 2.0, "b": 3.0}) == {"b": 3.0}
    assert "already comes from elsewhere" in faults[0]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from([*'{}[]":,=.-e19a \\\0', "nan", '"a":', '{"a":'])).map("".join))
def test_any_text_gives_finite_values_or_a_fault(text):
    with contextlib.suppress(Fault):
        assert all(value is None or math.isfinite(value) for value in read(text)[0].values())


@pytest.mark.parametrize("size", [1, 2, 3, 100])
def test_lines_do_not_depend_on_how_the_bytes_arrive(size):
    data, splitter = b"a\r\nbb\n\nc\rd\r\ne", LineSplitter()
    lines = [line for i in range(0, len(data), size) for line in splitter.feed(data[i : i + size])]
    assert (lines, splitter.take()) == ([b"a", b"bb", b"", b"c", b"d"], b"e")


def test_no_part_of_an_endless_line_is_taken_for_a_line():
    splitter = LineSplitter()
    assert splitter.feed(b"1" * (MAX_LINE_BYTES + 1)) == []
    too_long, following = splitter.feed(b"23\n4\n")
    assert isinstance(too_long, Fault)
    assert following == b"4"
