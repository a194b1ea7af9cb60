"""A node's own `[[limit]]` tables, and the actions on them and on the link."""

import itertools
import json
import shutil
import subprocess

import numpy as np
import pytest

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.instant import Instant
from steinwatch_edge.actions.link import LinkEvents
from steinwatch_edge.actions.runner import wanted
from steinwatch_edge.actions.settings import ActionSettings
from steinwatch_edge.agent import Limit
from steinwatch_edge.commands.diagnosis import diagnose
from steinwatch_edge.config import load_setup
from steinwatch_edge.delivery.guard import Guard
from steinwatch_edge.delivery.spool import Row
from steinwatch_fusion import detect
from support.needs import ROOT
from support.node_rig import put
from support.processes import EDGE, STEINWATCH, free_port, wait_until

S, WALL_NS = 10**9, 1_800_000_000 * 10**9
FREEZER = Limit(match="freezer*", above=-15)


class Node:
    def __init__(self, *limits, state=None, boot="first", up_s=0):
        self.events, self._up_s = [], up_s
        self.guard = Guard("n", limits, self.events.append)
        self.guard.start(state, boot, self.at(0))

    def at(self, second):
        return Instant(WALL_NS + second * S, (self._up_s + second) * S)

    def read(self, second, described=None, **values):
        """The names of the events that this raises."""
        now, before = self.at(second), len(self.events)
        self.guard.take([Row(now.steady_ns, False, values)] if values else [], described or {}, now)
        self.guard.passes.save_if_changed(now)
        return [event["event"] for event in self.events[before:]]


@pytest.mark.parametrize("for_s", [0, 3])
def test_it_rings_and_ends_where_fusion_would(for_s):
    random = np.random.default_rng(0)
    x = np.sin(np.arange(3000) / 100) * 1.2 + random.normal(0, 0.15, 3000)
    x[random.random(3000) < 0.1] = np.nan
    node, stream = Node(Limit(match="x", above=1, below=-1, for_s=for_s)), {"above": 1, "below": -1}
    ours = [(n, e) for n, v in enumerate(x.tolist()) for e in node.read(n, x=None if v != v else v)]
    table = {"time": np.arange(3000).astype("datetime64[s]"), "x": x}
    found = detect(table, stream=[{"match": "x", "for": for_s, **stream}], train_ticks=10**4, proved=True)
    names = {"alarm": "limit", "recovery": "limit-ended"}
    assert ours == [(e["row"], names[e["event"]]) for e in found.events if e["event"] in names]
    assert [event for _, event in ours[:3]] == ["limit", "limit-ended", "limit"]


@pytest.mark.parametrize(("ends_after_s", "end_s"), [(None, 700), (0.0, 100), (20.0, 120)])
def test_a_door_that_reports_only_changes_rings_and_ends_by_the_clock(ends_after_s, end_s):
    node = Node(Limit(match="n/door", above=0.5, for_s=30, ends_after_s=ends_after_s))
    sent = {0: {"door": 1.0}, 100: {"door": 0.0}}
    told = [(n, event) for n in range(800) for event in node.read(n, **sent.get(n, {}))]
    assert told == [(30, "limit"), (end_s, "limit-ended")]


def test_a_recording_goes_by_its_own_times_and_a_counter_by_its_rate():
    node = Node(Limit(match="litres", above=100, for_s=120))
    rows = [Row((1000 + 60 * n) * S, True, {"litres": 5000.0 + 2 * n}) for n in range(5)]
    node.guard.take(rows, {"litres": {"kind": "counter", "unit": "l"}}, node.at(0))
    (event,) = node.events
    assert (event["change_time"], event["time"]) == ("1970-01-01T00:17:40Z", "1970-01-01T00:19:40Z")
    assert event["streams"] == [
        {"name": "n/litres", "shift": 20, "value": 120, "expected": 100, "unit": "l/h"}
    ]


def test_a_backlog_from_before_the_thaw_does_not_end_it():
    node = Node(FREEZER)
    assert node.read(100, freezer=5.0) == ["limit"]
    node.guard.take([Row(WALL_NS + n * S, True, {"freezer": -20.0}) for n in range(20)], {}, node.at(101))
    assert not node.read(102, freezer=5.0) and len(node.events) == 1


def test_a_restart_goes_on_with_the_pass_and_only_a_reboot_rings_again(tmp_path):
    first = Node(FREEZER, state=tmp_path, up_s=500)
    assert first.read(0, freezer1=5.0, hall=20.0) == ["limit"]
    assert not Node(FREEZER, state=tmp_path, up_s=500).read(1, freezer1=5.0)
    node = Node(FREEZER, state=tmp_path, boot="second", up_s=10)
    assert node.events == [first.events[0] | {"late": True}]
    assert [event for n in range(8) for event in node.read(n, freezer1=-20.0)] == ["limit-ended"]
    passes = (node := Node(FREEZER, state=tmp_path, boot="second", up_s=20)).guard.passes
    (report,) = passes.for_status()
    assert (report["id"], report["ended_ns"] - report["passed_ns"]) == (first.events[0]["id"], 7 * S)
    passes.confirm(node.at(0).steady_ns)
    assert not node.read(1) and not passes.for_status() and not list(tmp_path.iterdir())


def test_a_saved_pass_ends_if_its_limit_is_gone(tmp_path):
    shutil.copy(ROOT / "tests" / "samples" / "limits-1.json", tmp_path / "limits.json")
    (event,) = Node(state=tmp_path).events
    assert (event["event"], event["streams"][0]["name"]) == ("limit-ended", "n/freezer1")


@pytest.mark.parametrize(
    "damage", [("{", ""), ("5.0", '"5"'), ("freezer1", "\\n"), ('"format": 1', '"format": 9')]
)
def test_a_damaged_file_of_passes_stops_no_limit(tmp_path, caplog, damage):
    put(tmp_path / "limits.json", (ROOT / "tests" / "samples" / "limits-1.json").read_text().replace(*damage))
    assert Node(FREEZER, state=tmp_path).read(0, freezer1=5.0) == ["limit"]
    assert "limits start afresh" in caplog.text


def test_a_limit_that_matches_nothing_is_told_of(caplog):
    node = Node(FREEZER, Limit(match="frezer", above=0))
    node.read(61, freezer1=-20.0)
    assert caplog.messages == ["the limit for 'frezer' matches no sensor so far"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('match = "x"', "add above or below"),
        ('match = "x"\nabove = 1\nbelow = 2', "no reading that is in order"),
        ('match = "x"\nabove = nan', r"limit\[1\].above"),
        ('match = "x"\nabove = 1\nstate = "s"', "whole node"),
        ("above = 1", "match' is missing"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, table, cause):
    put(tmp_path / "edge.toml", f"[[limit]]\n{table}")
    with pytest.raises(SteinwatchError, match=cause):
        load_setup(tmp_path / "edge.toml", {})


def test_check_says_what_each_limit_watches(tmp_path):
    put(tmp_path / "air", 3)
    limits = "".join(f'[[limit]]\nmatch = "{name}"\nabove = 1\n' for name in ("air.*", "air"))
    put(
        tmp_path / "e.toml",
        f'[[source]]\ntype = "sysfs"\nname = "air"\npath = "air"\nsummary = ["max"]\n{limits}',
    )
    found = diagnose(load_setup(tmp_path / "e.toml", {}), None, 5, run_actions=False)
    right, wrong = itertools.islice((each for each in found if each.part == "limit"), 2)
    assert right.ok and "watches air.max" in right.message
    assert not wrong.ok and "air.max" in wrong.message


def test_the_link_is_regained_only_after_it_was_lost_even_in_an_earlier_run(tmp_path):
    def run(*states):
        events = LinkEvents(tmp_path)
        return [e["event"] for state in states if (e := events.of({"state": state, "message": ""}))]

    assert run("up", "down", "refused", "up", "down") == ["link-down", "link-up", "link-down"]
    assert (run("up"), run("up"), run("refused")) == (["link-up"], [], ["link-down"])


def test_an_action_runs_once_for_its_own_limit_and_only_for_its_streams():
    limit = {"event": "limit", "streams": [{"name": "n/freezer1"}]}
    echo = limit | {"event": "alarm", "own": True}
    both, alarms = ActionSettings(("x",), on=("alarm", "limit")), ActionSettings(("x",))
    assert wanted(both, limit) and not wanted(both, echo) and wanted(alarms, echo)
    for pattern, runs in (("n/freezer*", True), ("freezer*", True), ("hall", False)):
        assert wanted(ActionSettings(("x",), on=("limit",), streams=(pattern,)), limit) is runs


@pytest.mark.slow
def test_a_node_rings_with_no_fusion_and_fusion_learns_of_it_afterwards(tmp_path, processes):
    port, rung = free_port(2), tmp_path / "rung"
    put(tmp_path / "steinwatch.toml", '[[stream]]\nmatch = "air"\nabove = -15')
    put(
        tmp_path / "edge.toml",
        f'node = "n"\nfusion = "127.0.0.1:{port}"\nstate = "edge"\n[[limit]]\nmatch = "air"\nabove = -15\n'
        '[[action]]\non = ["alarm", "limit", "limit-ended", "link-down", "link-up"]\n'
        'command = ["sh", "-c", "echo $STEINWATCH_EVENT $STEINWATCH_EVENT_VALUE >>rung"]',
    )
    agent = processes.start(EDGE, "run", "--json", stdin=subprocess.PIPE, cwd=tmp_path)

    def read(air):
        print(json.dumps({"air": air}), file=agent.stdin, flush=True)

    read(5)
    wait_until(lambda: read(-20) or (rung.exists() and "link-down" in rung.read_text()))
    fusion = processes.start(STEINWATCH, "fusion", "--json", "--listen", f"127.0.0.1:{port}", cwd=tmp_path)
    wait_until(lambda: read(-20) or (agent.events("recovery") and "link-up" in rung.read_text()))
    agent.stdin.close()
    assert agent.wait(60) == 0
    assert rung.read_text().splitlines() == ["limit 5.0", "limit-ended 5.0", "link-down", "link-up"]
    (alarm,) = fusion.events("alarm")
    assert (alarm["origin"], alarm["late"]) == ("node", True)
    assert not (tmp_path / "edge" / "limits.json").exists()
