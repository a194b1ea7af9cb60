"""Fixed limits, `min_shift`, `direction`, and incidents that are called normal."""

import json

import numpy as np
import pytest

from steinwatch_common import SteinwatchError
from steinwatch_fusion import Monitor, detect
from steinwatch_fusion.daemon.commands import carry_out
from steinwatch_fusion.incidents.events import Alarm, Change, Recovery
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.monitor.orders import obey
from steinwatch_fusion.notify.describe import describe
from support.bench import Bench
from support.operating import call
from support.plant import (
    findings,
    incidents,
    names,
    noise,
    play,
    reconfigure,
    report,
    settings,
    tables,
    told,
    write_table,
)

STREAMS = names("a")
LEARNING = {"train_ticks": 100}
LIMIT = {"match": "a/s0", "above": 10}


def events_of(values, *stream, rows_a_call=10_000, streams=STREAMS, **detection):
    fleet = Fleet(settings(detection=LEARNING | detection, stream=list(stream)), tick_s=1.0, streams=streams)
    ticks = np.arange(len(values))
    parts = (slice(first, first + rows_a_call) for first in range(0, len(values), rows_a_call))
    return [event for part in parts for event in fleet.run(ticks[part], values[part], 1.0 * ticks[part])]


def limit_story(events):
    """The ticks of each limit's alarm and of its recovery."""
    ends = {event.alarm_tick: event.tick for event in events if isinstance(event, Recovery)}
    return [(e.tick, ends.get(e.tick)) for e in events if isinstance(e, Alarm) and e.kind == "limit"]


def leaders(events, kind=Alarm):
    return [(event.tick // 100, event.streams[0].name) for event in events if isinstance(event, kind)]


def moved(*moves, ticks, rows=40, seed=0):
    values = noise(ticks, STREAMS, seed)
    for row, column, shift in moves:
        values[row : row + rows, column] += shift
    return values


@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
@pytest.mark.parametrize("detection", [{}, {"after_alarm": "hold"}, {"standardized": True}])
def test_a_limit_holds_from_the_first_reading_and_ends_with_a_recovery(side, sign, detection):
    values = moved((0, 0, 20 * sign), ticks=60, rows=20)
    events = events_of(values, {"match": "a/s0", side: 10 * sign, "unit": "°C"}, **detection)
    assert limit_story(events) == [(0, 27)]
    (read,) = next(event for event in events if getattr(event, "kind", "") == "limit").streams
    assert (read.name, read.value, read.expected, read.unit) == ("a/s0", values[0, 0], 10 * sign, "°C")


def test_a_limit_waits_until_it_has_been_passed_for_long_enough():
    values = moved((10, 0, 20), (30, 0, 20), (45, 0, 20), ticks=90, rows=15)
    values[35:55, 0] = np.nan  # a slow sensor stays where it was last read
    events = events_of(values, LIMIT | {"for": "20s"})
    assert limit_story(events) == [(50, 79)]
    assert next(event for event in events if isinstance(event, Alarm)).change_tick == 30


@pytest.mark.parametrize("seed", range(3))
def test_readings_that_hover_at_a_limit_give_one_alarm(seed):
    values = moved((20, 0, 10), ticks=700, rows=500, seed=seed)
    assert (np.diff(values[:, 0] > 10)).sum() > 200
    ((began, ended),) = limit_story(events_of(values, LIMIT))
    assert began < 30 and 520 < ended < 600


def test_a_reading_beyond_its_limit_in_the_tick_of_another_alarm_is_not_lost():
    values = moved((150, 1, 15), ticks=200)
    (tick,) = [event.tick for event in events_of(values) if isinstance(event, Alarm)]
    values[tick, 0] = 4
    events = events_of(values, LIMIT | {"above": 3.9})
    assert [began for began, _ in limit_story(events)] == [tick + 1]
    assert events_of(values, LIMIT | {"above": 3.9}, rows_a_call=1) == events


def test_the_limit_of_a_counter_is_on_its_rate():
    values = noise(80, STREAMS)
    values[:, 0] = 5000 + np.where(np.arange(80) // 20 == 2, 2.0, 1.0).cumsum()
    events = events_of(values, {"match": "a/s0", "kind": "counter", "unit": "l", "above": 4000})
    assert limit_story(events) == [(40, 67)]
    assert [(s.value, s.unit) for e in events if isinstance(e, Alarm) for s in e.streams] == [(7200, "l/h")]


def test_limits_work_in_detect_and_in_python(tmp_path):
    values, table = moved((5, 0, 20), ticks=160, rows=10), LIMIT | {"for": "3s"}
    file = write_table(tmp_path / "plant.csv", STREAMS, values)
    (config := tmp_path / "c.toml").write_text('[[stream]]\nmatch = "a/s0"\nabove = 10\nfor = "3s"')
    printed = call("detect", file, "--config", config, "--train-ticks", 100, "--json")
    monitor = Monitor(stream=[table], tick="1s", **LEARNING)
    rows = (dict(zip(STREAMS, row, strict=True)) for row in values.tolist())
    for found in (
        [(event["event"], event.get("row")) for event in map(json.loads, printed.splitlines())],
        [(event.event, event.row) for event in detect(file, stream=[table], **LEARNING).events],
        [(event.event, event.row) for n, row in enumerate(rows) for event in monitor.update(row, time=n)],
    ):
        assert [each for each in found if each[0] in ("alarm", "recovery")] == [
            ("alarm", 8),
            ("recovery", 22),
        ]


@pytest.mark.parametrize("after_alarm", ["resume", "hold"])
def test_a_passed_limit_stays_one_open_incident_through_kills_relearning_and_a_new_budget(file, after_alarm):
    detection = LEARNING | {"after_alarm": after_alarm}
    stated = tables(detection=detection, stream=[LIMIT], group_by="node")
    bench, values = Bench(file, **stated), moved((10, 0, 20), ticks=120, rows=70)
    play(bench, STREAMS, values, end=20)
    bench = Bench(file, now_s=30, **stated)
    carry_out(bench.core, {"command": "relearn"})
    play(bench, STREAMS, values, 20, 40)
    carry_out(bench.core, {"command": "relearn", "stream": "a/s0"})
    reconfigure(bench, **tables(detection=detection | {"arl": 1e7}, stream=[LIMIT], group_by="node"))
    carry_out(bench.core, {"command": "relearn", "group": "a"})
    bench = Bench(file, now_s=50, **stated)
    play(bench, STREAMS, values, 40, 60)
    assert report(bench)["streams"][0]["state"] == "moved" and not told(bench, "recovery")
    play(bench, STREAMS, values, 60)
    bench = Bench(file, now_s=130, **stated)
    assert findings(bench) == [(10, "a/s0")] and incidents(bench, "recovery") == incidents(bench, "alarm")


@pytest.mark.parametrize("how", ["forgotten", "ignored", "without the limit"])
def test_the_incident_of_a_limit_ends_with_its_stream_or_its_table(how):
    bench, values = Bench(**tables(stream=[LIMIT])), moved((5, 0, 20), ticks=40)
    play(bench, STREAMS, values, end=20)
    if how == "forgotten":
        carry_out(bench.core, {"command": "forget", "name": "a/s0"})
        play(bench, STREAMS[1:], values[:, 1:], 20)
    else:
        reconfigure(bench, **tables(stream=[LIMIT | {"ignore": True}] * (how == "ignored")))
        play(bench, STREAMS, values, 20)
    assert len(told(bench, "alarm")) == 1 and incidents(bench, "recovery") == incidents(bench, "alarm")


@pytest.mark.parametrize("after_alarm", ["resume", "hold"])
@pytest.mark.parametrize(
    ("stated", "slight", "grave"),
    [({"min_shift": 12}, 7, 20), ({"direction": "up"}, -20, 8), ({"direction": "down"}, 20, -8)],
)
def test_a_move_that_does_not_matter_is_a_change(stated, slight, grave, after_alarm):
    values = moved((300, 0, slight), (700, 0, grave), (1000, 1, slight), ticks=1100)
    assert leaders(events_of(values))[0] == (3, "a/s0")
    events = events_of(values, {"match": "a/s0", **stated}, after_alarm=after_alarm)
    assert leaders(events) == [(7, "a/s0"), (10, "a/s1")] and (3, "a/s0") in leaders(events, Change)


@pytest.mark.parametrize("slowness", [50, 100])
def test_a_slow_drift_alarms_once_it_passes_min_shift(slowness):
    values = noise(2000, STREAMS)
    values[500:, 0] += np.arange(1500) / slowness
    first, stated = (
        next(event for event in events_of(values, *table) if isinstance(event, Alarm))
        for table in ([], [{"match": "a/s0", "min_shift": 12}])
    )
    assert first.tick < 800 and 11 < (stated.tick - 500) / slowness < 14 and stated.streams[0].shift >= 12


def call_normal(bench, normal=True):
    return carry_out(bench.core, {"command": "ack", "id": told(bench, "alarm")[0]["id"], "normal": normal})


@pytest.mark.parametrize(("after_alarm", "called_at"), [("resume", 500), ("hold", 320)])  # over, or not yet
@pytest.mark.parametrize(
    ("again", "taken_back", "alarms"),
    [((0, 10), False, False), ((0, 10), True, True), ((0, 25), False, True), ((1, 10), False, True)],
)
def test_what_is_called_normal_stays_quiet_unless_it_is_larger_or_elsewhere_or_that_is_taken_back(
    file, after_alarm, called_at, again, taken_back, alarms
):
    stated = tables(detection=LEARNING | {"after_alarm": after_alarm}) | {"tick_s": 1.0}
    bench, values = Bench(file, **stated), moved((300, 0, 10), (700, *again), ticks=760)
    play(bench, STREAMS, values, end=called_at)
    assert call_normal(bench)["acknowledged"]["normal"]
    play(bench, STREAMS, values, called_at, 600)
    assert len(told(bench, "recovery")) == (after_alarm == "hold")
    if taken_back:
        call_normal(bench, False)
    bench = Bench(file, now_s=610, **stated)
    play(bench, STREAMS, values, 600)
    assert [(row // 100, name) for row, name in findings(bench)[1:]] == [(7, STREAMS[again[0]])] * alarms
    assert [event["normal"] for event in told(bench, "ack")] == [True, False][: 1 + taken_back]


def test_a_fault_is_so_called_once_and_for_good_and_in_place_of_normal(file):
    stated = tables(detection=LEARNING) | {"tick_s": 1.0}
    bench, values = Bench(file, **stated), moved((300, 0, 10), (700, 0, 10), ticks=760)
    play(bench, STREAMS, values, end=500)
    call_normal(bench)
    fault = {"command": "ack", "id": told(bench, "alarm")[0]["id"], "fault": True}
    with pytest.raises(SteinwatchError, match="both normal and a fault"):
        carry_out(bench.core, fault | {"normal": True})
    assert [carry_out(bench.core, fault)["acknowledged"]["fault"] for _ in range(2)] == [True, True]
    bench = Bench(file, now_s=510, **stated)
    play(bench, STREAMS, values, 500)
    assert [alarm["recurrence"] for alarm in told(bench, "alarm")] == [0, 1]
    assert [describe(ack).split(" ", 2)[2] for ack in told(bench, "ack")] == [
        "called normal",
        "called a fault",
    ]


def alarms_after_a_call(values, called_at, taken_back_at=None):
    fleet = Fleet(settings(detection=LEARNING), tick_s=1.0, streams=STREAMS)
    first, *others = np.split(np.arange(len(values)), [called_at, taken_back_at or len(values)])
    (alarm,) = [event for event in fleet.run(first, values[first]) if isinstance(event, Alarm)]
    events = []
    for rows, normal in zip(others, (True, False), strict=True):
        obey(fleet, {"do": "call normal", "stream": "a/s0", "tick": alarm.tick, "normal": normal})
        events += fleet.run(rows, values[rows])
    return [row for row, _ in leaders(events)]


@pytest.mark.parametrize("shape", [np.ones(40), np.sin(np.linspace(0, np.pi, 40))], ids=["step", "hump"])
@pytest.mark.parametrize(("last", "taken_back_at"), [(20, None), (10, 1800)])
def test_repeats_of_what_was_called_normal_teach_nothing_more(shape, last, taken_back_at):
    values = noise(2000, STREAMS)
    for row, size in ((300, 10), (700, 10), (1100, 10), (1500, 10), (1900, last)):
        values[row : row + 40, 0] += size * shape
    assert alarms_after_a_call(values, 400, taken_back_at) == [19]


@pytest.mark.parametrize(
    ("growth", "taken_back_at", "alarms"), [(0, None, []), (10, None, [15]), (0, 1500, [15])]
)
def test_a_lasting_level_that_is_called_normal_alarms_only_if_it_grows_or_that_is_taken_back(
    growth, taken_back_at, alarms
):
    values = moved((300, 0, 10), (1500, 0, growth), ticks=1700, rows=2000)
    assert alarms_after_a_call(values, 330, taken_back_at) == alarms


@pytest.mark.parametrize(
    ("first", "stream", "said"),
    [
        (None, [LIMIT | {"above": 5}], "change the limit"),
        ({"command": "relearn"}, [], "learned anew since"),
        ({"command": "relearn", "stream": "a/s0"}, [], "learned anew since"),
        ({"command": "forget", "name": "a/s0"}, [], "no longer watched"),
    ],
)
def test_what_cannot_be_called_normal_is_not_even_acknowledged(first, stream, said):
    bench = Bench(**tables(detection=LEARNING, stream=stream))
    play(bench, STREAMS, moved((150, 0, 10), ticks=180))
    if first:
        carry_out(bench.core, first)
    with pytest.raises(SteinwatchError, match=said):
        call_normal(bench)
    with pytest.raises(SteinwatchError, match="nothing to take back"):
        call_normal(bench, False)
    assert not told(bench, "ack") and not told(bench, "alarm")[0]["acknowledged"]
