"""A limit that is passed is one incident, whether the live ticks, the node or late readings show it."""

import dataclasses

import pytest

from steinwatch_edge.agent import Limit
from steinwatch_edge.delivery.guard import Guard
from steinwatch_fusion.daemon.commands import carry_out
from steinwatch_fusion.journal.incidents import incident_key
from steinwatch_fusion.notify.machines import whole_site
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.streams import StreamTable
from support.bench import Bench, at, rows, status
from support.simulator.world import Row, World

LEARNING = DetectionSettings(train_ticks=10_000, arl=1e6, proved=True)
FREEZERS = (StreamTable(match="air", above=-15, for_s=3),)
PASS = {"id": 1, "sensor": "air", "value": 5.0, "limit": -15.0, "since_ns": 0, "passed_ns": 0}


def play(warm, *, cut=(), on_node, at_fusion, nodes=2, restarts=(), seconds=70):
    """The real cores, with the freezer of n0 at +5 in the seconds `warm`. Return fusion's and n0's events."""
    world, rung = World(1, nodes, detection=LEARNING), []
    fusion, far = world.fusion, world.nodes[0]
    fusion.config = dataclasses.replace(fusion.config, stream=FREEZERS if at_fusion else ())
    guard = Guard("n0", [Limit(match="air", above=-15, for_s=3)] * on_node, rung.append)
    for node in world.nodes:
        node.reading = False
    for second in range(seconds):
        world.run_until(second + 0.5)
        far.cut_off, far.sender.passes = second in cut, guard.passes
        if second in restarts:
            fusion.kill()
            fusion.start()
        for node in world.nodes:
            now = node.instant()
            row = Row(now.steady_ns, False, {"air": 5.0 if node is far and second in warm else -20.0})
            if node is far and guard.take([row], {}, now):
                node.sender.announce()
            node.sender.accept([row], now)
            node.receive([])
    world.run_until(seconds + 3)
    return fusion.core.journal.events(), rung


def incidents(events):
    """The second of each alarm, and whether it has recovered. No recovery is without its alarm."""
    alarms = {incident_key(e): e["tick"] - at(0) // 10**9 for e in events if e["event"] == "alarm"}
    ends = [incident_key(e) for e in events if e["event"] == "recovery"]
    assert len(set(ends)) == len(ends) and set(ends) <= set(alarms)
    return [(second, key in ends) for key, second in alarms.items()]


@pytest.mark.parametrize(("on_node", "at_fusion"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize(
    ("warm", "cut", "nodes"),
    [
        (range(15, 22), (), 2),
        (range(15, 22), range(10, 40), 2),
        (range(15, 22), range(10, 40), 1),  # ticks wait for a lone node
        (range(5, 22), range(12, 40), 2),
        (range(15, 50), range(10, 40), 2),
    ],
)
def test_a_thaw_is_one_incident(warm, cut, nodes, on_node, at_fusion):
    events, rung = play(warm, cut=cut, nodes=nodes, on_node=on_node, at_fusion=at_fusion)
    assert incidents(events) == [(warm.start + 3, True)]
    assert [event["event"] for event in rung] == ["limit", "limit-ended"] * on_node
    (alarm,) = (event for event in events if event["event"] == "alarm")
    assert (alarm["kind"], alarm["streams"][0]["name"], alarm["statistic"]) == ("limit", "n0/air", 5)
    assert alarm.get("late", False) == (warm.start in cut and (on_node or nodes == 2))


@pytest.mark.slow
@pytest.mark.parametrize("on_node", [False, True])
@pytest.mark.parametrize("cut", [(), range(10, 40)])
def test_restarts_of_fusion_repeat_and_lose_nothing(on_node, cut):
    warm = [*range(12, 17), *range(28, 55), *range(85, 100)]
    events, _ = play(warm, cut=cut, on_node=on_node, at_fusion=True, restarts=(20, 44, 58, 92), seconds=100)
    seconds, recovered = zip(*incidents(events), strict=True)
    assert seconds[:2] == (15, 31)
    # So soon after the first, the second waits for 44 cold readings, and so takes the third in.
    assert not recovered[-1] and all(recovered[:-1]) and len(seconds) == 2


def test_a_for_spans_the_return_of_the_link_and_the_unwatched_stretch_is_named():
    bench = Bench(detection=LEARNING, stream=(StreamTable(match="far/air", above=-15, for_s=10),))
    far = [[at(second), {"air": 5 if 24 <= second < 36 else -20}] for second in range(50)]
    for second, row in enumerate(far):
        bench.advance(second + 0.5)
        bench.send(rows("near", second, row))
        if second == 30:
            bench.send(rows("far", 10, *far[10:31]))
        elif not 10 <= second < 30:
            bench.send(rows("far", second, row))
    events = bench.core.journal.events()
    assert incidents(events) == [(34, True)]
    (late,) = (event for event in events if event.get("condition") == "late")
    assert (late["from"], late["until"]) == ("2027-01-15T08:00:10Z", "2027-01-15T08:00:29Z")


def _late(table, *readings):
    bench = Bench(now_s=100, detection=LEARNING, stream=(StreamTable(match="x", **table),))
    bench.send(rows("n", 0, [at(99), {"x": None}]))
    bench.advance(110)
    bench.send(rows("n", 1, *([at(second), {"x": value}] for second, value in readings)))
    bench.advance(112)
    return [event["streams"][0]["value"] for event in bench.core.journal.events(kinds=["alarm"])]


def test_late_readings_are_judged_as_live_ones_would_be():
    spike = (1.0, 0), (1.3, 9), (1.6, 0)
    assert _late({"above": 5}, *spike) == _late({"above": 1, "ignore": True}, *spike) == []
    assert _late({"above": 5, "per_tick": "max"}, *spike) == [9]
    assert _late({"above": 5000, "kind": "counter"}, (1, 9000), (2, 9001), (3, 0), (4, 2)) == [7200]


def test_two_nodes_that_ring_in_one_tick_are_two_incidents_which_end_apart():
    bench = Bench(detection=LEARNING)
    bench.send(status("a", passes=[PASS]), status("b", passes=[PASS]))
    bench.send(status("b", ping_ns=2, passes=[PASS | {"ended_ns": 2}]), status("b", ping_ns=1, passes=[PASS]))
    bench.send(status("b", ping_ns=3, passes=[PASS | {"ended_ns": 2}]))
    bench.advance(1)
    assert incidents(bench.core.journal.events()) == [(0, False), (0, True)]


@pytest.mark.parametrize("end", ["restart", "forget"])
def test_a_pass_that_its_node_cannot_end_does_not_stand_for_ever(end):
    bench = Bench(detection=LEARNING)
    bench.send(status("a", passes=[PASS]))
    bench.advance(5)
    if end == "forget":
        carry_out(bench.core, {"command": "forget", "name": "a"})
    else:
        bench.send(status("a", boot="another"))
    bench.advance(6)
    assert bench.core.journal.events(kinds=["recovery"])[0]["reason"]


def test_a_muted_pass_is_a_change_and_an_alarm_if_it_outlasts_the_mute():
    bench = Bench(detection=LEARNING)
    bench.send(rows("a", 0, [at(0), {"air": 5}]))
    carry_out(bench.core, {"command": "mute", "pattern": "a/air", "for_s": 5})
    for second in range(1, 8):
        bench.advance(second)
        bench.send(status("a", ping_ns=second * 10**9, passes=[PASS | {"passed_ns": 10**9}]))
        told = [event["event"] for event in bench.core.journal.events(kinds=["alarm", "change"])]
        assert told == ["change", "alarm"][: 1 + (second > 5)] or second == 5


@pytest.mark.parametrize(
    "passes",
    [
        [7],
        [{"id": 1}],
        [PASS, PASS],
        [PASS | {"value": float("nan")}],
        [PASS | {"sensor": "a\nb"}],
        [PASS | {"since_ns": 2**63}],
        [PASS | {"id": n} for n in range(201)],
    ],
)
def test_a_malformed_pass_is_refused(passes):
    bench = Bench(detection=LEARNING)
    bench.send(status("a", passes=passes))
    assert sum(bench.refused.values()) == 1 and not bench.core.alarms


@pytest.mark.parametrize(("second", "alarms"), [(-18.0, 1), (-15.0, 1), (0.0, 2)])
def test_only_a_limit_that_lies_further_out_has_an_alarm_of_its_own(second, alarms):
    bench = Bench(detection=LEARNING, stream=(StreamTable(match="air", unit="°C"),))
    bench.send(status("a", passes=[PASS]))
    bench.advance(5)
    further = PASS | {"id": 2, "limit": second, "since_ns": 5 * 10**9, "passed_ns": 5 * 10**9}
    bench.send(status("a", ping_ns=5 * 10**9, passes=[PASS, further]))
    bench.advance(6)
    told = [event["streams"][0] for event in bench.core.journal.events(kinds=["alarm"])]
    assert [(each["expected"], each["unit"]) for each in told] == [(-15, "°C"), (second, "°C")][:alarms]


@pytest.mark.parametrize(("lateness_s", "late"), [(2, True), (11, False)])
def test_batches_that_come_late_are_told_with_the_lateness_that_would_take_them(lateness_s, late):
    bench = Bench(detection=LEARNING, lateness_s=lateness_s)
    for second in range(33):
        bench.advance(second + 0.5)
        bench.send(status("far", unordered=True), rows("near", second, [at(second), {"x": 0}]))
        if second and second % 10 == 0:
            batch = ([at(n), {"x": 0}] for n in range(second - 10, second))
            bench.send(rows("far", second - 10, *batch))
    told = [event["message"] for event in bench.core.journal.events() if event.get("condition") == "late"]
    assert [text.endswith("set lateness to over 11s") for text in told] == [True] * late


def test_an_acknowledged_limit_stands_until_it_ends():
    site = {"streams": [{"name": "a/air", "state": "ok"}]}
    incident = {"state": "acknowledged", "kind": "limit", "streams": site["streams"]}
    states = [whole_site(site, "watching", [incident | {"ended_s": end}]).state for end in (None, 5.0)]
    assert states == ["acknowledged", "watching"]
