import json

import numpy as np
import pytest
from click.testing import CliRunner

from steinwatch_common import SteinwatchError
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.incidents.events import Alarm, Notice, Recovery
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.state.snapshot import pack_state, unpack_state
from support.bench import Bench, at
from support.plant import names, noise, play, settings, tables, told, write_table

KNOWN = {"standardized": True, "arl": 1e6}
STREAMS = names("abc")


def alarms_of(fleet, values, first=0):
    return [e for e in fleet.run(first + np.arange(len(values)), values) if isinstance(e, Alarm)]


def command(*args):
    result = CliRunner().invoke(steinwatch, [*map(str, args), "--json"], catch_exceptions=False)
    return [json.loads(line) for line in result.stdout.splitlines()]


def two_faults():
    values = noise(300, STREAMS)
    values[250:, 0] += 12
    values[252:, 4] += 12
    return values


def test_two_faults_two_ticks_apart_are_two_incidents_live_and_from_a_file(tmp_path):
    bench = Bench(**tables(detection={"train_ticks": 150}, group_by="node"))
    play(bench, STREAMS, two_faults())
    file = write_table(tmp_path / "plant.csv", STREAMS, two_faults())
    found = [e for e in command("detect", file, "--group-by=node", "--train-ticks=150") if "kind" in e]
    assert [(e["group"], e["streams"][0]["name"]) for e in found] == [("a", "a/s0"), ("b", "b/s1")]
    live = told(bench, "alarm")
    assert [e["tick"] - at(0) // 10**9 for e in live] == [e["row"] for e in found]
    assert [(e["group"], e["streams"]) for e in live] == [(e["group"], e["streams"]) for e in found]


@pytest.mark.slow
def test_fit_saves_a_baseline_for_each_group_which_watches_at_once(tmp_path):
    healthy = write_table(tmp_path / "healthy.csv", STREAMS, noise(400, STREAMS, seed=1))
    (fitted,) = command("fit", healthy, "--group-by=node", "-o", saved := tmp_path / "plant.baseline")
    assert fitted["groups"] == {node: names(node) for node in "abc"}
    file = write_table(tmp_path / "plant.csv", STREAMS, two_faults()[220:])
    found = command("detect", file, "--group-by=node", "--baseline", saved)
    assert [e["group"] for e in found if e["event"] == "alarm"] == ["a", "b"]
    with pytest.raises(SteinwatchError, match="fitted for groups"):
        command("detect", file, "--baseline", saved)


def test_a_stream_in_no_group_is_watched_and_an_ignored_one_is_not():
    chosen = settings(
        detection=KNOWN,
        group=[{"name": "pump", "streams": ["a/*"]}, {"name": "typo", "streams": ["z/*"]}],
        stream=[{"match": "c/*", "ignore": True}],
    )
    values = noise(60, STREAMS)
    values[30:, [3, 6]] += 12
    events = Fleet(chosen, tick_s=1.0, streams=STREAMS).run(np.arange(60), values)
    assert {(e.group, e.streams[0].name) for e in events if isinstance(e, Alarm)} == {("(other)", "b/s0")}
    assert any(isinstance(e, Notice) and "z/* of group typo matches no" in e.message for e in events)


def test_the_budget_is_shared_among_the_groups_that_state_none():
    fleet = Fleet(settings(detection=KNOWN, group_by="node", group=[{"name": "c", "arl": 5e4}]), tick_s=1.0)
    fleet.add_streams(STREAMS)
    alarms_of(fleet, noise(2, STREAMS))
    # Half of the rate is the pooled test's.
    assert {g["name"]: g["arl"] for g in fleet.view()["groups"]} == {"a": 4e6, "b": 4e6, "c": 5e4}


@pytest.mark.slow
def test_the_groups_and_the_pooled_test_keep_one_budget_together():
    chosen = settings(detection={"standardized": True, "arl": 200}, group_by="node")
    found = alarms_of(Fleet(chosen, tick_s=1.0, streams=STREAMS), noise(8_000, STREAMS))
    assert 8 < len(found) < 40 + 3 * 40**0.5


@pytest.mark.slow
def test_a_shift_too_faint_for_any_group_is_pooled_into_one_alarm():
    streams, delays = names("abcdefghijkl", 5), {None: [], "node": []}
    for seed in range(6):
        values = noise(450, streams, seed)
        values[100:] += 0.15
        for group_by, found in delays.items():
            chosen = settings(detection=KNOWN, **({"group_by": group_by} if group_by else {}))
            alarms = alarms_of(Fleet(chosen, tick_s=1.0, streams=streams), values)
            found.append(alarms[0].tick - 99)
        assert [(alarm.group, alarm.detector) for alarm in alarms] == [("(all)", "pooled")]
    assert min(delays["node"]) > 0 and sum(delays["node"]) <= 1.3 * sum(delays[None])


def test_a_fault_of_one_group_is_not_pooled_and_shows_during_a_pooled_incident():
    streams = names("abcdef", 5)
    values = noise(500, streams)
    values[50:, :5] += 1.0
    values[200:] += 0.25
    values[420:, 12] += 8
    fleet = Fleet(settings(detection=KNOWN, group_by="node"), tick_s=1.0, streams=streams)
    assert [alarm.group for alarm in alarms_of(fleet, values)] == ["a", "(all)", "c"]


@pytest.mark.slow
def test_events_do_not_depend_on_how_rows_are_cut_or_on_a_restore():
    streams = names("abcd")
    values = noise(420, streams)
    values[:30, 9:] = np.nan
    values[200:330] += 0.6
    values[260:330, 1] += 10
    chosen = settings(detection={"train_ticks": 100, "after_alarm": "hold"}, group_by="node")
    whole = Fleet(chosen, tick_s=1.0, streams=streams).run(np.arange(420), values)
    fleet, cut = Fleet(chosen, tick_s=1.0, streams=streams), []
    for first in range(0, 420, 21):
        cut += fleet.run(np.arange(first, first + 21), values[first : first + 21])
        saved, fleet = unpack_state(pack_state(fleet.state())), Fleet(chosen, tick_s=1.0)
        fleet.restore(saved)
    assert cut == whole and {Alarm, Recovery} <= set(map(type, whole))


@pytest.mark.parametrize(
    ("groups", "said"),
    [
        ([{"name": "p", "streams": ["a"]}] * 2, "two groups are named 'p'"),
        ([{"name": "p"}], "has no streams"),
        ([{"name": "(all)", "streams": ["a"]}], "cannot name a group"),
        ([{"name": "p", "streams": ["a"], "window": 0}], "group 'p': window is 0"),
        ([{"name": "p", "streams": ["a"], "windw": 9}], "did you mean 'window'"),
        ([{"name": "p", "streams": "a"}], "must be a list"),
    ],
)
def test_a_bad_group_is_refused(groups, said):
    with pytest.raises(SteinwatchError, match=said):
        settings(group=groups)


@pytest.mark.parametrize("seed", range(4))
def test_the_way_back_from_large_faults_in_two_groups_is_not_pooled(seed):
    values = noise(1600, streams := ["a/x", "b/x", "c/x"], seed)
    values[680:800, :2] += 125
    chosen = settings(detection={"train_ticks": 200}, group_by="node")
    alarms = alarms_of(Fleet(chosen, tick_s=60.0, streams=streams), values)
    assert [alarm.group for alarm in alarms] == ["a", "b"]
