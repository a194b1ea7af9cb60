"""Mutes, on the bench. A command is given some seconds after the last row that was played."""

import numpy as np
import pytest

from steinwatch_common import SteinwatchError
from steinwatch_fusion.daemon.commands import carry_out
from support.bench import Bench, at
from support.plant import findings, groups, names, noise, play, reconfigure, report, tables, told

STREAMS = names("abc")
LEARNING = {"train_ticks": 100}
BY_NODE = tables(detection=LEARNING, group_by="node")


def mute(bench, pattern, for_s, at_s=None):
    at_s = None if at_s is None else at(at_s) / 1e9
    return carry_out(bench.core, {"command": "mute", "pattern": pattern, "for_s": for_s, "at_s": at_s})


def unmute(bench, pattern):
    return carry_out(bench.core, {"command": "unmute", "pattern": pattern})["ended"]


def muted(bench):
    return [stream["name"] for stream in report(bench)["streams"] if stream["state"] == "muted"]


def rough(bench, kind="alarm"):
    return [(row // 10 * 10, name) for row, name in findings(bench, kind)]


@pytest.mark.parametrize("grouping", [{"group_by": "node"}, {}])
@pytest.mark.parametrize("after_alarm", ["resume", "hold"])
def test_a_mute_turns_alarms_into_changes_teaches_nothing_and_outlives_a_kill(file, grouping, after_alarm):
    stated = tables(detection=LEARNING | {"after_alarm": after_alarm}, **grouping)
    bench, values = Bench(file, **stated), noise(660, STREAMS)
    values[220:380, 0] += 15
    values[300:, 1] += 15
    values[600:, 0] += 8
    play(bench, STREAMS, values, end=200)
    mute(bench, "a/s0", 230)
    assert muted(bench) == ["a/s0"]
    play(bench, STREAMS, values, 200, 240)
    bench = Bench(file, now_s=250, **stated)
    reconfigure(bench)
    assert muted(bench) == ["a/s0"]
    play(bench, STREAMS, values, 240)
    assert rough(bench) == [(300, "a/s1"), (600, "a/s0")] and (220, "a/s0") in rough(bench, "change")
    assert [event["early"] for event in told(bench, "unmute")] == [False]
    assert not (muted(bench) or report(bench)["mutes"] or told(bench, "health"))


def test_an_incident_that_grows_under_a_mute_is_recorded():
    bench, values = Bench(**tables(detection=LEARNING, group_by="node")), noise(460, STREAMS)
    values[220:, 0] += 12
    values[380:, 0] += 120
    play(bench, STREAMS, values, end=250)
    mute(bench, "a/s0", 300)
    play(bench, STREAMS, values, 250)
    assert rough(bench) == [(220, "a/s0")]
    assert any(row >= 380 and name == "a/s0" for row, name in findings(bench, "change"))


def test_what_is_still_wrong_when_a_mute_ends_alarms_then():
    bench = Bench(**tables(detection=LEARNING, stream=[{"match": "a/s0", "above": 10}], group_by="node"))
    values = noise(400, STREAMS)
    values[220:, [0, 3]] += 15
    play(bench, STREAMS, values, end=200)
    mute(bench, "s0", 100, at_s=210)
    play(bench, STREAMS, values, 200)
    assert ("limit", "a/s0") in [(e["kind"], e["streams"][0]["name"]) for e in told(bench, "change")]
    (limit,) = [alarm for alarm in told(bench, "alarm") if alarm["kind"] == "limit"]
    assert limit["change_tick"] == at(220) // 10**9
    assert set(rough(bench)) == {(310, "a/s0"), (310, "b/s0")}


def test_a_planned_mute_begins_by_itself_and_holds_for_readings_that_come_late(file):
    bench, values = Bench(file, **BY_NODE, lateness_s=1000.0), noise(400, STREAMS)
    values[140:160, 0] += 15
    values[260:280, 3] += 15
    play(bench, STREAMS, values, end=120)
    mute(bench, "[ab]/*", 60, at_s=240)
    play(bench, STREAMS, values, 120, 220)
    assert not muted(bench) and [each["in_force"] for each in report(bench)["mutes"]] == [False]
    bench.advance(245)
    assert groups(bench) == {"a": "muted", "b": "muted", "c": "watching"}
    bench = Bench(file, now_s=350, **BY_NODE, lateness_s=1000.0)
    play(bench, STREAMS, values, 220)
    assert rough(bench) == [(140, "a/s0")] and (260, "b/s0") in rough(bench, "change")


@pytest.mark.slow
def test_muted_groups_do_not_alarm_together():
    streams = names("abcdefgh", 4)
    values = noise(520, streams)
    values[320:440] += 0.5
    found = []
    for muting in (False, True):
        play(bench := Bench(**BY_NODE), streams, values, end=300)
        if muting:
            mute(bench, "[a-f]/*", 150)
            values[320:440, 24:] -= 0.5
        play(bench, streams, values, 300)
        found.append([alarm["detector"] for alarm in told(bench, "alarm")])
    assert found[0][0] == "pooled" and found[1] == []


def test_muted_readings_teach_nothing_from_the_journal_or_in_training(file):
    bench, values = Bench(file, **BY_NODE), noise(500, STREAMS)
    values[30:90, 0] += 40 * np.sin(np.arange(60))
    values[460:, 0] += 8
    play(bench, STREAMS, values, end=20)
    mute(bench, "a", 80)
    play(bench, STREAMS, values, 20, 440)
    reconfigure(bench, **tables(detection=LEARNING | {"window": 300}, group_by="node"))
    play(bench, STREAMS, values, 440)
    assert rough(bench) == [(460, "a/s0")]


def test_a_group_or_node_is_muted_with_its_new_streams_and_unmuted_in_parts():
    plant = [{"name": "hall", "streams": ["a/*", "b/s0", "c/s0"]}, {"name": "yard", "streams": ["c/*"]}]
    bench = Bench(**tables(group=plant, stream=[{"match": "c/s0", "input": True}]))
    play(bench, STREAMS, noise(20, STREAMS))
    assert mute(bench, "hall", 3600)["streams"] == [*names("a"), "b/s0"]
    more = [*STREAMS, "a/new", "b/new"]
    play(bench, more, noise(40, more), 20)
    assert muted(bench) == [*names("a"), "b/s0", "a/new"] and groups(bench)["hall"] == "muted"
    assert [event["streams"] for event in unmute(bench, "b")] == [["b/s0"]]
    assert muted(bench) == [*names("a"), "a/new"]
    reconfigure(bench, **tables(group_by="node"))
    assert muted(bench) == [*names("a"), "a/new"]
    unmute(bench, "hall")
    assert not muted(bench) and not report(bench)["mutes"]


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ({"pattern": "z*"}, "no group, node or stream matches 'z\\*'"),
        ({"pattern": ""}, "matches ''"),
        ({"for_s": 0}, "more than 0s"),
        ({"for_s": float("nan")}, "more than 0s"),
        ({"for_s": 1e300}, "at most 1y"),
        ({"at_s": 1e300}, "check the date"),
        ({"at_s": 1000.0}, "over already"),
        ({"command": "unmute"}, "'a' is not muted"),
        ({"command": "relearn", "stream": "a/s9"}, "did you mean"),
        ({"command": "relearn", "stream": "a/s0", "group": "b"}, "not in the group b"),
    ],
)
def test_a_bad_command_changes_nothing(command, said):
    play(bench := Bench(**BY_NODE), STREAMS, noise(20, STREAMS))
    before = bench.core.journal.events(), len(list(bench.core.journal.steps()))
    with pytest.raises(SteinwatchError, match=said):
        carry_out(bench.core, {"command": "mute", "pattern": "a", "for_s": 60} | command)
    assert (bench.core.journal.events(), len(list(bench.core.journal.steps()))) == before
