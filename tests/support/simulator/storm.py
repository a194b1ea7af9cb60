"""One seed's worth of faults, and the check of the promise after them."""

import random
from collections import Counter

from support.simulator import promise
from support.simulator.world import START_NS, World

CALM_S = 4  # every node has joined before the first fault
END_S = 24
WRONG_CLOCKS_S = (0, 0, -START_NS / 1e9, -14 * 86400, 3600, 7)


def play(seed):
    """Return counts of what happened."""
    dice = random.Random(seed)
    small_spool = dice.random() < 0.15
    world = World(seed, nodes=dice.choice((2, 2, 3)), spool_bytes=3_100 if small_spool else 10**7)
    for node in world.nodes:
        node.wall_error_s, node.drift = dice.choice(WRONG_CLOCKS_S), dice.uniform(-2e-3, 2e-3)
        node.quiet_s = dice.choice((0, 0.9, 0.9))
        if small_spool:
            node.sensors = ["a" * 100, "b" * 100]
    world.run_until(CALM_S)
    world.loss, world.duplication = dice.choice((0, 0.1, 0.3)), dice.choice((0, 0.2))
    world.delay_s = dice.choice((0.01, 0.3, 1.5))
    world.at(dice.uniform(CALM_S, END_S - 8), setattr, world, "shift", 4.0)
    faults = dice.choices(list(FAULTS), k=dice.randint(1, 5))
    for fault in faults:
        start = dice.uniform(CALM_S, END_S)
        FAULTS[fault](world, dice.choice(world.nodes), start, min(start + dice.uniform(0, 14), END_S), dice)
    world.run_until(END_S)
    promise.heal(world)

    promise.check_readings(world)
    alarms = promise.check_alarms(world)
    # Nothing can date the readings of a start-up that never met fusion and had a wrong clock.
    if "fusion clock" not in faults and faults.count("power cut") < 2:
        promise.check_times(world, world.delay_s + 0.1)
    nodes = world.fusion.core.intake.nodes.values()
    return Counter(faults) + Counter(
        {
            name: sum(getattr(node, name) for node in nodes)
            for name in ("stored", "late", "lost", "duplicates")
        },
        alarms=len(alarms),
        late_alarms=sum(alarm["late"] for node in world.nodes for alarm in node.alarms),
    )


def _partition(world, node, start, end, dice):
    for each in dice.choice(([node], world.nodes)):
        world.at(start, setattr, each, "cut_off", True)
        world.at(end, setattr, each, "cut_off", False)


def _fusion_killed(world, node, start, end, dice):
    world.at(start, world.fusion.kill)
    world.at(end, world.fusion.start)


def _node_killed(world, node, start, end, dice):
    world.at(start, node.kill)
    world.at(end, node.start)


def _power_cut(world, node, start, end, dice):
    world.at(start, node.cut_power)
    world.at(start, setattr, node, "wall_error_s", dice.choice(WRONG_CLOCKS_S))
    world.at(end, node.start)


def _node_clock(world, node, start, end, dice):
    world.at(start, setattr, node, "wall_error_s", dice.choice(WRONG_CLOCKS_S))


def _fusion_clock(world, node, start, end, dice):
    world.at(start, setattr, world.fusion, "wall_error_s", dice.choice((-86400, -5, 5, 86400 * 365)))


FAULTS = {
    "partition": _partition,
    "fusion killed": _fusion_killed,
    "node killed": _node_killed,
    "power cut": _power_cut,
    "node clock": _node_clock,
    "fusion clock": _fusion_clock,
}
