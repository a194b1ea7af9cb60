"""The promise, on simulated machines. A failing seed replays with benchmarks/delivery_storms.py 1 SEED."""

import pytest

from steinwatch_edge.delivery.clock import ClockMap
from steinwatch_edge.delivery.sender import Sender
from steinwatch_fusion.daemon import checkpoints
from steinwatch_fusion.intake.sequence import Sequence
from steinwatch_fusion.journal.retention import Retention
from steinwatch_fusion.journal.writer import Journal
from support.simulator import promise
from support.simulator.storm import play
from support.simulator.world import START_NS, World


@pytest.mark.parametrize("seed", [*range(200), 335, 379, 485, 732, 1140, 1503, 2160])
def test_the_promise_holds_through_a_storm(seed):
    assert play(seed)["stored"] > 0


def test_a_seed_always_plays_the_same():
    assert play(7) == play(7)


@pytest.mark.parametrize(
    ("owner", "name", "bug"),
    [
        (Sequence, "add", lambda self, seq, readings: self.skip_to(seq + 1, 0) or True),
        (Sender, "_keep_safe", lambda self, now: self._unsaved.clear()),
        (Journal, "steps", lambda self: []),
        (ClockMap, "to_fusion", lambda self, steady_ns: steady_ns + self.wall_offset_ns),
    ],
)
def test_storms_find_a_planted_bug(monkeypatch, owner, name, bug):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(AssertionError):
        for seed in range(60):
            play(seed)


def settled(world):
    promise.heal(world)
    promise.check_readings(world)
    return promise.check_alarms(world)


def node_events(world, name):
    return [(e["condition"], e["message"]) for e in world.fusion.events if e.get("node") == name]


def late(world):
    return sum(node.late for node in world.fusion.core.intake.nodes.values())


@pytest.mark.parametrize("checkpoint_ticks", [3, 1000])
def test_a_change_during_an_outage_is_found_although_one_node_comes_back_slowly(
    monkeypatch, checkpoint_ticks
):
    monkeypatch.setattr(checkpoints, "_CHECKPOINT_TICKS", checkpoint_ticks)
    world = World(1, nodes=3)
    world.at(10, world.fusion.kill)
    world.at(30, setattr, world, "shift", 3.0)
    world.at(40, setattr, world, "shift", 0.0)
    world.at(50, setattr, world.nodes[2], "cut_off", True)
    world.at(100, world.fusion.start)
    world.at(112, setattr, world.nodes[2], "cut_off", False)
    world.run_until(120)
    first = settled(world)[0]
    assert 30 <= first["tick"] - START_NS // 10**9 <= 33
    assert late(world) == 0


def test_nodes_that_return_one_by_one_from_a_total_outage_are_all_watched():
    world = World(2, nodes=3)
    for n, node in enumerate(world.nodes):
        world.at(10, setattr, node, "cut_off", True)
        world.at(60 + 7 * n, setattr, node, "cut_off", False)
    world.run_until(90)
    settled(world)
    assert late(world) == 0


def test_a_dead_node_stalls_nobody_and_later_gets_its_alarms_marked_late():
    world = World(3, nodes=3)
    away, present = world.nodes[0], world.nodes[1]
    world.at(10, setattr, away, "cut_off", True)
    for second in range(5, 40):
        world.run_until(second + 0.2)
        behind = START_NS // 10**9 + second - 1 - world.fusion.core.monitor.tick
        assert behind <= (2 if 10 <= second < 18 else 0)
    world.shift = 4.0
    world.run_until(45)
    assert not away.alarms and not present.alarms[0]["late"]
    settled(world)
    assert away.alarms[0]["late"]
    assert [condition for condition, _ in node_events(world, "n0")][:3] == ["joined", "silent", "up"]


@pytest.mark.parametrize("error_s", [-START_NS / 1e9, -14 * 86400, 10 * 365 * 86400])
def test_a_wrong_clock_that_later_jumps_lands_in_the_right_ticks_and_is_reported(error_s):
    world = World(4)
    world.nodes[0].wall_error_s = error_s
    world.at(10, setattr, world.nodes[0], "wall_error_s", 0)
    world.run_until(20)
    settled(world)
    promise.check_times(world, 0.02)
    wrong, right = [message for condition, message in node_events(world, "n0") if condition == "clock"]
    assert ("behind" if error_s < 0 else "ahead") in wrong and "right again" in right
    assert late(world) == 0


def test_drift_during_an_outage_is_taken_out():
    world = World(5)
    world.nodes[0].drift = 0.01
    world.at(10, world.fusion.kill)
    world.at(200, world.fusion.start)
    world.run_until(210)
    settled(world)
    promise.check_times(world, 0.05)


@pytest.mark.parametrize("while_down", [False, True])
@pytest.mark.parametrize("step_s", [-START_NS / 1e9, -3600, 3600, 10 * 365 * 86400])
def test_a_step_in_the_clock_of_fusion_costs_no_tick(step_s, while_down):
    world = World(6)
    if while_down:
        world.at(9, world.fusion.kill)
        world.at(15, world.fusion.start)
    world.at(10, setattr, world.fusion, "wall_error_s", step_s)
    world.at(20, setattr, world, "shift", 4.0)
    world.run_until(30)
    assert settled(world)
    assert late(world) == 0
    assert world.fusion.core.monitor.ticks >= 29


def test_both_ends_count_what_a_full_spool_drops_and_the_oldest_goes_first():
    world = World(7, spool_bytes=8_000)
    node = world.nodes[0]
    world.at(5, setattr, node, "cut_off", True)
    world.run_until(300)
    settled(world)
    kept = {value for value, _ in promise.stored(world, node)}
    gone = sorted(time for value, (time, _) in node.taken.items() if value not in kept)
    assert len(gone) == node.sender.spool.dropped == world.fusion.core.intake.nodes["n0"].lost > 100
    assert gone[-1] - gone[0] == len(gone) / 2 - 1 and gone[0] < 6


def test_a_healthy_node_writes_nothing_to_its_card():
    world = World(8)
    world.run_until(3)
    statements = []
    world.nodes[0].db.set_trace_callback(statements.append)
    world.run_until(60)
    assert statements and "COMMIT" not in statements


def test_the_journal_keeps_readings_for_their_stated_age():
    world = World(9)
    object.__setattr__(world.fusion.config, "journal", Retention(max_age_s=20))
    world.run_until(60)
    assert 38 <= min(time for _, time in promise.stored(world, world.nodes[0])) <= 41


@pytest.mark.parametrize(("quiet_s", "decided_at"), [((0.9, 0.9), 0.5), ((0.9, 0), 1.0)])
def test_an_alarm_does_not_wait_for_the_end_of_a_tick_that_every_node_is_done_with(quiet_s, decided_at):
    world = World(10)
    world.nodes[0].quiet_s, world.nodes[1].quiet_s = quiet_s
    world.at(20, setattr, world, "shift", 4.0)
    world.run_until(30)
    alarm = settled(world)[0]
    assert alarm["raised_s"] - alarm["tick"] == pytest.approx(decided_at, abs=0.02)
    assert late(world) == 0
