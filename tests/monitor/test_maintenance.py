"""Forgetting, relearning and new settings, on the bench. A new bench on the same file is a kill -9."""

import pytest

from steinwatch_common import SteinwatchError
from steinwatch_fusion.daemon.commands import carry_out
from steinwatch_fusion.intake.settings import Limits
from steinwatch_fusion.notify.describe import describe
from support.bench import Bench, at, rows
from support.plant import groups, incidents, names, noise, play, reconfigure, report, tables, told

STREAMS = names("abc")
LEARNING = {"train_ticks": 60}
HOLDING = tables(detection=LEARNING | {"after_alarm": "hold"}, group_by="node")


def learned_anew(bench):
    return [event["message"] for event in told(bench, "notice") if "learned anew" in event["message"]]


def faulty(*faults, ticks=260):
    values = noise(ticks, STREAMS)
    for row, column in faults:
        values[row:, column] += 15
    return values


@pytest.mark.slow
def test_relearning_a_group_ends_its_incident_alone_and_outlives_a_kill(file):
    bench, values = Bench(file, **HOLDING), faulty((150, 0), (150, 3))
    play(bench, STREAMS, values, end=180)
    carry_out(bench.core, {"command": "relearn", "group": "a"})
    bench = Bench(file, now_s=190, **HOLDING)
    assert groups(bench) == {"a": "learning", "b": "watching", "c": "watching"}
    play(bench, STREAMS, values, 180)
    a, b = sorted(incidents(bench, "alarm"))
    assert (incidents(bench, "recovery"), b[0]) == ([a], "b")
    # What came before the relearning teaches nothing, or the new level would alarm again.
    bench = Bench(file, now_s=270, tick_s=0.5, **HOLDING)
    assert groups(bench)["a"] == "watching" and [
        each for each in incidents(bench, "alarm") if "a" in each
    ] == [a]


@pytest.mark.parametrize("group_by", [{"group_by": "node"}, {}])
def test_a_forgotten_node_leaves_all_but_the_export_and_may_come_back(file, group_by):
    settings = tables(detection=LEARNING, **group_by) | {"limits": Limits(nodes=3, streams=9)}
    bench, values = Bench(file, **settings), faulty((170, 0), ticks=320)
    play(bench, STREAMS, values, end=120)
    assert carry_out(bench.core, {"command": "forget", "name": "b"})["streams"] == names("b")
    bench = Bench(file, now_s=130, **settings)
    others = names("adc")
    play(bench, others, values, 120, 220)
    status = report(bench)
    assert [node["name"] for node in status["nodes"]] == ["a", "c", "d"] and not bench.refused
    assert [stream["name"] for stream in status["streams"]] == names("acd")
    assert list(groups(bench)) == (["a", "c", "d"] if group_by else [])
    assert status["counters"]["stored"] == len(bench.stored()) == 220 * 9
    assert [alarm["streams"][0]["name"] for alarm in told(bench, "alarm")] == ["a/s0"]
    assert not told(bench, "health") and not learned_anew(bench)

    carry_out(bench.core, {"command": "forget", "name": "d"})
    play(bench, STREAMS, values, 220)
    status = report(Bench(file, now_s=330, **settings))
    assert {stream["name"]: stream["state"] for stream in status["streams"]}.items() >= {("b/s0", "ok")}
    assert len(status["streams"]) == 9 and len(bench.core.journal.streams()) == 12


def test_a_forgotten_stream_is_not_revived_by_a_reading_that_came_before():
    bench = Bench(tick_s=60.0)
    bench.send(rows("a", 0, [at(0), {"x": 1.0, "y": 2.0}]))
    carry_out(bench.core, {"command": "forget", "name": "y"})
    bench.advance(70)
    assert bench.core.monitor.ticks == 1 and [stream["name"] for stream in report(bench)["streams"]] == [
        "a/x"
    ]


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ({"command": "forget", "name": "a/s9"}, "no node or stream matches 'a/s9'; did you mean"),
        ({"command": "forget", "name": ""}, "no node or stream matches ''"),
        ({"command": "relearn", "group": "z"}, "there is no group 'z'"),
    ],
)
def test_a_bad_name_changes_nothing(command, said):
    bench = Bench(**HOLDING)
    play(bench, STREAMS, faulty(), end=20)
    before = bench.core.journal.events(), list(map(str, bench.core.journal.steps()))
    with pytest.raises(SteinwatchError, match=said):
        carry_out(bench.core, command)
    assert (bench.core.journal.events(), list(map(str, bench.core.journal.steps()))) == before


def test_a_new_budget_or_name_keeps_what_was_learned_and_the_held_incident():
    bench, values = Bench(**HOLDING), faulty((100, 0), (200, 4), ticks=300)
    values[150:, 0] -= 15
    play(bench, STREAMS, values, end=120)
    renamed = tables(
        detection=LEARNING | {"after_alarm": "hold", "false_alarm_every": "1y"},
        group_by="node",
        group=[{"name": "pump", "streams": ["a/*"]}],
        stream=[{"match": "c/s2", "ignore": True}],
    )
    reconfigure(bench, **renamed)
    assert groups(bench) == dict.fromkeys(["pump", "b", "c"], "watching") and not told(bench, "recovery")
    assert groups(bench, "streams")["c"] == 2 and groups(bench, "arl")["b"] > 1e8
    play(bench, STREAMS, values, 120)
    a, b = incidents(bench, "alarm")
    assert (incidents(bench, "recovery"), b[0]) == ([a], "b") and not learned_anew(bench)


def test_a_group_that_is_split_off_learns_from_the_journal_and_the_rest_goes_on():
    bench, values = Bench(**tables(detection=LEARNING)), faulty((145, 0), (145, 8))
    play(bench, STREAMS, values, end=140)
    reconfigure(bench, **tables(detection=LEARNING, group=[{"name": "pump", "streams": ["a/*"]}]))
    (said,) = learned_anew(bench)
    assert "of pump was" in said
    play(bench, STREAMS, values, 140, 160)
    named = {alarm["group"]: alarm["streams"][0]["name"] for alarm in told(bench, "alarm")}
    assert named == {"pump": "a/s0", "(other)": "c/s2"}


@pytest.mark.parametrize(
    ("change", "named"), [({"tick_s": 2.0}, "tick"), (tables(detection=LEARNING | {"window": 300}), "window")]
)
def test_another_tick_or_window_is_learned_from_the_journal(file, change, named):
    settings, values = tables(detection=LEARNING), faulty((100, 5), (242, 0))
    play(bench := Bench(file, **settings), STREAMS, values, end=240)
    if named == "window":  # the other is killed with all its ticks in steps
        bench.core.shut_down()
    bench = Bench(file, now_s=247, **settings | change)
    assert learned_anew(bench)[0].endswith(named) and report(bench)["learning"] is None
    play(bench, STREAMS, values, 240)
    assert [alarm["streams"][0]["name"] for alarm in told(bench, "alarm")] == ["b/s2", "a/s0"]


def test_what_was_called_normal_stays_so_at_another_tick(file):
    play(bench := Bench(file, **HOLDING), STREAMS, faulty((200, 0), (200, 4)))
    a, _ = told(bench, "alarm")
    carry_out(bench.core, {"command": "ack", "id": a["id"], "normal": True})
    bench = Bench(file, now_s=270, tick_s=2.0, **HOLDING)
    assert [alarm["streams"][0]["name"] for alarm in told(bench, "alarm")] == ["a/s0", "b/s1", "b/s1"]
    reasons = [recovery["reason"] for recovery in told(bench, "recovery")]
    assert reasons == ["it was called normal", "detection has started anew"]


@pytest.mark.parametrize("after_alarm", ["resume", "hold"])
def test_an_alarm_that_only_the_new_budget_finds_among_the_logged_steps_is_told_once(file, after_alarm):
    def bench_with(arl):
        detection = {"standardized": True, "arl": arl, "after_alarm": after_alarm}
        return Bench(file, now_s=50 * file.exists(), **tables(detection=detection))

    values = noise(40, STREAMS)
    values[34:] += 1.0
    play(bench := bench_with(1e18), STREAMS, values)
    assert not told(bench, "alarm")
    assert [len(told(bench_with(1e4), "alarm")) for _ in range(2)] == [1, 1]


def test_a_held_incident_gets_its_recovery_when_the_settings_no_longer_hold(file):
    play(bench := Bench(file, **HOLDING), STREAMS, faulty((100, 0)), end=120)
    bench = Bench(file, now_s=130, **tables(detection=LEARNING, group_by="node"))
    assert incidents(bench, "recovery") == incidents(bench, "alarm") != []


def test_another_after_alarm_keeps_what_was_learned_and_repeats_no_alarm(file):
    values = faulty((100, 0), ticks=400)
    values[130:, 0] -= 15
    play(bench := Bench(file, **tables(detection=LEARNING, group_by="node")), STREAMS, values, end=120)
    reconfigure(bench, **HOLDING)
    play(bench, STREAMS, values, 120)
    assert not learned_anew(bench) and len(told(bench, "alarm")) == 1
    assert incidents(bench, "recovery") == incidents(bench, "alarm")


@pytest.mark.parametrize(
    "command", [{"command": "relearn", "stream": "a/s0"}, {"command": "forget", "name": "a/s0"}]
)
def test_one_stream_is_learned_anew_and_its_incident_ends_while_the_rest_stays_watched(file, command):
    bench, values = Bench(file, **HOLDING), faulty((150, 0), (200, 1), (340, 0), ticks=360)
    play(bench, STREAMS, values, end=180)
    carry_out(bench.core, command)
    bench = Bench(file, now_s=190, **HOLDING)
    assert incidents(bench, "recovery") == incidents(bench, "alarm") != []
    play(bench, STREAMS, values, 180)
    assert [alarm["streams"][0]["name"] for alarm in told(bench, "alarm")] == ["a/s0", "a/s1", "a/s0"]
    (recovery,) = told(bench, "recovery")
    assert describe(recovery).startswith("Incident closed") and "its streams" in describe(recovery)


@pytest.mark.parametrize("group", [{}, {"group": [{"name": "all", "streams": ["*"]}]}])
@pytest.mark.parametrize("detection", [LEARNING, LEARNING | {"cycle": "20s"}, {"standardized": True}])
def test_a_crowd_that_is_forgotten_costs_nothing_more_and_the_rest_stay_watched(file, detection, group):
    settings, streams = tables(detection=detection, **group), names("a")
    bench, values = Bench(file, **settings), noise(260, STREAMS)
    values[210:, 1] += 15

    def checkpoint_bytes():
        bench.core.shut_down()
        return bench.db.execute("SELECT sum(length(part)) FROM checkpoint").fetchone()[0]

    play(bench, streams, values, end=180)
    before = checkpoint_bytes()
    play(bench, streams + names("z", 100), noise(200, range(103), 1), 180, 200)
    carry_out(bench.core, {"command": "forget", "name": "z"})
    bench = Bench(file, now_s=210, **settings)
    assert checkpoint_bytes() < 1.5 * before + 5000
    assert [stream["state"] for stream in report(bench)["streams"]] == ["ok"] * 3
    play(bench, streams + names("z"), values, 200)
    assert [alarm["streams"][0]["name"] for alarm in told(bench, "alarm")] == ["a/s1"]
    assert len(report(bench)["streams"]) == 6
