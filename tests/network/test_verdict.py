"""Every shipped scenario passes on a faultless run, and fails on each way that a run can go wrong."""

from dataclasses import replace

import pytest

from steinwatch_network.cli import SCENARIOS
from steinwatch_network.evidence import Check, Evidence, Reading, Sent
from steinwatch_network.faults import judge_link
from steinwatch_network.scenario import load_scenario
from steinwatch_network.verdict import judge

FIRST_TICK, CHANGE_ROW, ROWS = 20_000, 10, 130


def faultless(scenario):
    changes = bool(scenario.change or scenario.recording)
    sent = [
        Sent(
            Reading(f"{node}/s1", float(row), (FIRST_TICK + row + 0.5) * scenario.tick_s),
            changes and row >= CHANGE_ROW,
        )
        for row in range(ROWS)
        for node in scenario.node_names
    ]
    named = [{"name": name} for name in (*scenario.expect.streams, "node-1/s4")]
    alarms = [{"id": 7, "tick": FIRST_TICK + CHANGE_ROW + 5, "streams": named}] * changes
    for node in scenario.expect.rings:
        alarms[0] |= {"origin": "node", "node": node}
    insiders = [node for node in scenario.node_names if node not in scenario.outsiders]
    return Evidence(
        sent=sent,
        stored=[one.reading for one in sent if one.reading.stream.split("/")[0] in insiders],
        alarms=alarms,
        heard={
            node: [{"id": 7, "late": node in scenario.expect.late}] * (changes and node in insiders)
            for node in scenario.node_names
        },
        exit_codes=dict.fromkeys([*scenario.node_names, "fusion"], 0),
        offline_ticks=[alarms[0]["tick"]] if scenario.recording else None,
    )


def failures(scenario, evidence):
    return "\n".join(check.text for check in judge(scenario, evidence) if not check.passed)


def shipped(name):
    scenario = load_scenario(SCENARIOS / f"{name}.toml")
    return scenario, faultless(scenario)


def test_an_alarm_that_fusion_found_itself_does_not_show_that_the_node_told_it():
    scenario, evidence = shipped("alone")
    evidence.alarms[0]["origin"] = "late"
    assert "no alarm from the own limit of node-3" in failures(scenario, evidence)


def swap_one_for_a_double(run):
    run.stored[5] = run.stored[6]


def misdate(run):
    run.stored[5] = replace(run.stored[5], time_s=run.stored[5].time_s - 3600)


def store_nothing(run):
    run.sent, run.stored = [], []


SPOILERS = {
    "a lost reading": (lambda run: run.stored.pop(), "1 lost"),
    "a doubled reading": (lambda run: run.stored.append(run.stored[0]), "1 extra"),
    "a double that hides a loss": (swap_one_for_a_double, "1 lost (first in node-"),
    "a wrong time": (misdate, "off by 1h"),
    "no readings at all": (store_nothing, "0 readings sent"),
    "one alarm more": (lambda run: run.alarms.append({"id": 9, "tick": 0, "streams": []}), "alarms raised"),
    "an alarm heard twice": (lambda run: run.heard["node-1"].append({"id": 7}), "node-1 heard"),
    "a crash": (lambda run: run.exit_codes.update(fusion=1), "fusion exited with 1"),
    "an idle fault": (lambda run: run.faults.append(Check(False, "did not act")), "did not act"),
}
NAMES = sorted(file.stem for file in SCENARIOS.glob("*.toml"))


@pytest.mark.parametrize("name", NAMES)
def test_a_scenario_passes_only_a_faultless_run(name):
    scenario, run = shipped(name)
    assert failures(scenario, run) == ""
    for label, (spoil, complaint) in SPOILERS.items():
        run = faultless(scenario)
        spoil(run)
        assert complaint in failures(scenario, run), label


@pytest.mark.parametrize("name", [name for name in NAMES if name != "quiet"])
def test_the_alarm_must_come_in_time_and_reach_every_node(name):
    scenario, run = shipped(name)
    run.heard["node-3"] = []
    assert "node-3 heard the alarms [] in place of [7]" in failures(scenario, run)
    for row, complaint in ((CHANGE_ROW - 1, "before the change"), (ROWS - 1, "120 ticks after")):
        run.alarms[0]["tick"] = FIRST_TICK + row
        assert complaint in failures(scenario, run)
    run.alarms = []
    assert "alarms raised: 0, expected: 1" in failures(scenario, run)


def test_the_alarm_must_name_the_stream():
    scenario, run = shipped("sparse")
    run.alarms[0]["streams"].reverse()
    assert failures(scenario, run) == "the alarm names node-1/s4 first, not node-3/s2"


def test_a_missed_alarm_must_be_marked_late():
    scenario, run = shipped("partition")
    run.heard["node-4"] = [{"id": 7, "late": False}]
    assert failures(scenario, run) == "node-4 got no alarm marked as late"


def test_a_recording_must_give_the_offline_alarms():
    scenario, run = shipped("recording")
    run.offline_ticks[0] += 1
    assert "are not at the same ticks as offline" in failures(scenario, run)


def test_a_node_with_no_key_must_get_nothing_in_or_out():
    scenario, run = shipped("no-key")
    run.stored.append(run.sent[-1].reading)
    run.heard["node-5"] = [{"id": 7}]
    assert failures(scenario, run).splitlines() == [
        "node-5 has no key: 1 of its 130 stored",
        "node-5 heard the alarms [7] in place of []",
    ]


def test_a_kill_excuses_only_what_was_not_yet_owed():
    scenario, run = shipped("node-killed")
    run.sent[-1].owed = False
    run.stored.pop()
    assert failures(scenario, run) == ""
    run.stored.pop()
    assert "1 lost" in failures(scenario, run)


def test_a_repeated_value_is_paired_past_what_a_kill_took():
    scenario, run = shipped("recording")
    taken, kept = (Reading("node-1/s2", 1.0, FIRST_TICK + row) for row in (0.5, 1.5))
    run.sent += [Sent(taken, owed=False), Sent(kept)]
    run.stored.append(kept)
    assert failures(scenario, run) == ""


@pytest.mark.parametrize(
    ("passed", "dropped", "held_s", "acted"),
    [(900, 100, 0.2, True), (1000, 0, 0.2, False), (900, 100, 0.0, False), (0, 0, 0.2, False)],
)
def test_a_link_fault_must_have_touched_packets(passed, dropped, held_s, acted):
    counts = {"passed": passed, "dropped": dropped, "mean_delay_s": held_s}
    assert judge_link("node-1", counts, 0.1, 0.15).passed is acted
