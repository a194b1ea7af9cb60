"""How incidents are told, and how they are found again."""

import pytest

from steinwatch_common.text import iso_time
from steinwatch_fusion.daemon.status import StatusReport
from steinwatch_fusion.notify.describe import describe
from steinwatch_fusion.settings.streams import StreamTable
from steinwatch_fusion.state.control import write_status
from steinwatch_fusion.status.search import Query
from steinwatch_fusion.status.web import views
from support.bench import Bench, at, rows, status

AIR = {"name": "cold/air", "shift": 3.25, "value": -14.75, "expected": -18.0, "unit": "°C"}
PRESSURE = {"name": "hall/air", "shift": -12.0, "value": 101313.2, "expected": 101325.2, "unit": "Pa"}


@pytest.mark.parametrize(
    ("kind", "stream", "words"),
    [
        ("shift", AIR, "cold/air +3.25 °C (read -14.8 °C, expected -18 °C)"),
        ("drift", PRESSURE, "hall/air -12 Pa (drifted to 101313 Pa, expected 101325 Pa)"),
        ("limit", AIR, "cold/air at -14.8 °C, above its limit of -18 °C"),
        ("spread", AIR | {"spread": 3.14}, "cold/air swings 3.1 times as much as usual"),
        ("shift", {"name": "a/b", "shift": 0.5}, "a/b +0.5"),
    ],
)
def test_an_alarm_says_what_was_read_and_expected_in_its_unit(events, kind, stream, words):
    alarm = events.alarm() | {"kind": kind, "streams": [stream], "group": "store"}
    assert describe(alarm).startswith(f"Incident 1 in store: {words}; began 12s earlier")
    assert describe(alarm | {"event": "change"}).startswith(f"Change 1 in store: {words};")


def test_the_status_has_the_unit_of_the_config_or_else_of_the_source():
    bench = Bench(stream=(StreamTable(match="a/x", unit="bar"),))
    report = StatusReport(bench.core, encrypted=False)
    bench.send(rows("a", 0, [at(0), {"x": 1.0, "y": 2.0}]))
    bench.advance(10)
    assert [stream.get("unit") for stream in report.take()["streams"]] == ["bar", None]
    bench.send(status("a", sensors={"x": {"unit": "Pa"}, "y": {"unit": "V"}}))
    assert [stream.get("unit") for stream in report.take()["streams"]] == ["bar", "V"]


def test_search_reaches_past_the_recent_incidents_and_lists_open_ones_first(events):
    write_status(events.state, {"streams": [{"name": "Kühlung/air", "group": "store"}]})
    old = events.alarm(86_400, "Kühlung/air", group="pooled", kind="drift")
    events.add("recovery", alarm_tick=86_400, group="pooled", time=iso_time(90_000))
    noted = events.alarm(200) | {"acknowledged": {"time_s": 0, "note": "Seal replaced"}}
    events.journal.rewrite_event(noted)
    for tick in range(1_100):
        events.journal.add_event(noted | {"tick": 1000 + tick, "acknowledged": {"note": ""}}, 0)
    still_open, change = events.alarm(300), events.alarm(400, event="change")

    def found(words="", stream=None, group=None, kinds=("alarm", "change")):
        query = Query(words, stream, group, events=kinds)
        return [each["id"] for each in views.found_incidents(events.state, query, 2)["incidents"]]

    assert found() == [still_open["id"], change["id"]]
    assert found(kinds=("alarm",)) == [still_open["id"], still_open["id"] - 1]
    assert found("KÜHL recovered drift") == found("1970-01-02") == found(group="store") == [old["id"]]
    assert found(stream="Kühlung/air") == found("#1") == [old["id"]]
    assert found("seal flow") == [noted["id"]] and found("change") == [change["id"]]
    assert found("seal kühl") == found("%") == found(stream="Kühlung") == []


def test_the_log_says_each_thing_once(events):
    write_status(events.state, {"notes": ["a, b: Standing."]})
    for message in ("a: Standing.", "Again.", "Again."):
        events.add("notice", message=message)
    events.add("node", node="pump", message="has fallen silent")
    events.outage()
    lines = [(line["text"], line["times"]) for line in views.log(events.state)["log"]]
    assert lines == [("Node pump: has fallen silent", 1), ("Again.", 2)]
