"""What must be true once a simulated network has healed."""

from collections import Counter

import numpy as np

from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.intake.align import Aligner
from steinwatch_fusion.monitor.pipeline import Pipeline
from support.simulator.world import START_NS


def heal(world):
    """End every fault and the input, and run until all is delivered."""
    world.loss = world.duplication = 0
    world.fusion.start()
    for node in world.nodes:
        node.cut_off = node.reading = False
        node.start()
        node.sender.finishing = True
    for _ in range(120):
        world.run_until(world.now + 1)
        core = world.fusion.core
        last = core.journal.last_broadcast()
        if core.intake.ticks.next_end_ns() is None and all(
            node.sender.delivered and node.sender.spool.alarm == last for node in world.nodes
        ):
            return
    raise AssertionError("the network did not settle")


def stored(world, node):
    readings = world.fusion.core.journal.readings([f"{node.name}/{sensor}" for sensor in node.sensors])
    return [(value, (time_ns - START_NS) / 1e9) for time_ns, _, value in readings]


def check_readings(world):
    """Each is stored once, or was dropped and counted, or was lost to a crash within the stated limit."""
    for node in world.nodes:
        counts = Counter(value for value, _ in stored(world, node))
        assert max(counts.values(), default=1) == 1, "a reading was stored twice"
        assert counts.keys() <= node.taken.keys(), "a reading was made up"
        missing = node.taken.keys() - counts.keys()
        at_fusion = world.fusion.core.intake.nodes[node.name]
        assert at_fusion.stored == len(counts)
        assert len(missing - node.excused) <= at_fusion.lost <= len(missing), "readings were lost uncounted"


def check_times(world, tolerance_s):
    for node in world.nodes:
        for value, time_s in stored(world, node):
            assert abs(time_s - node.taken[value][0]) <= tolerance_s, f"{time_s} was {node.taken[value][0]}"


def check_alarms(world):
    """They are those of a monitor that never crashed, and every node had each once, in order."""
    core = world.fusion.core
    alarms = core.journal.events(kinds=["alarm"])
    assert [alarm["tick"] for alarm in alarms] == _undisturbed_alarm_ticks(core)
    ids = [alarm["id"] for alarm in alarms]
    assert [event["id"] for event in world.fusion.events if event["event"] == "alarm"] == ids
    for node in world.nodes:
        assert [alarm["id"] for alarm in node.alarms] == ids, f"{node.name} missed an alarm or had one twice"
    return alarms


def _undisturbed_alarm_ticks(core):
    aligner = Aligner(core.config.tick_ns)
    for _, clock_ns, columns, values in core.journal.rows_in_ticks(0):
        aligner.add_packed(clock_ns, columns, values)
    ticks, values = aligner.close_before(np.iinfo(np.int64).max, len(core.intake.streams))
    monitor = Pipeline(core.config.detection, tick_s=core.config.tick_s, streams=core.intake.streams)
    return [event.tick for event in monitor.run(ticks, values) if isinstance(event, Alarm)]
