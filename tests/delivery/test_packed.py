"""Packed rows mean what named rows mean, and are sent only once both ends have agreed on them."""

import dataclasses
import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steinwatch_common import limits, wire
from steinwatch_common.packed import Packed
from steinwatch_fusion.daemon.commands import carry_out
from steinwatch_fusion.monitor.baselines import Baselines
from support.bench import Bench, at, rows, status
from support.simulator import promise
from support.simulator.world import World

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
DECLARED = rows("a", 0, [at(0), {"x": 1.0, "y": 2.0}], declare=True)
NEXT = (at(1), 3.0, 4.0)


def packed(*some, seq=1, layout=0, sender=b"a/b", flags=0, passed_ns=0, sensors=2):
    """As docs/protocol.md describes it, without the project's encoder."""
    head = struct.pack("<BBHIQQq", 0xC1, flags, len(sender), sensors, layout, seq, passed_ns)
    return head + sender + b"".join(struct.pack(f"<q{len(row) - 1}d", *row) for row in some)


def values_in(bench):
    return [(name, value) for _, name, value in bench.stored()]


BAD = {
    "only the mark": (b"\xc1", "malformed"),
    "no rows": (packed(), "malformed"),
    "cut short": (packed(NEXT)[:-8], "malformed"),
    "trailing bytes": (packed(NEXT) + b"\x00", "malformed"),
    "cut in the name": (packed(NEXT, sender=b"a/" + b"b" * 50)[:36], "malformed"),
    "unknown flag": (packed(NEXT, flags=4), "malformed"),
    "passed_ns without its flag": (packed(NEXT, passed_ns=1), "malformed"),
    "huge seq": (packed(NEXT, seq=2**62 + 1), "malformed"),
    "huge layout": (packed(NEXT, layout=2**63), "malformed"),
    "huge passed_ns": (packed(NEXT, flags=2, passed_ns=-(2**63)), "malformed"),
    "huge time in a later row": (packed(NEXT, (2**62 + 1, 5, 6)), "malformed"),
    "no sensors": (packed((at(1),), sensors=0), "malformed"),
    "too many sensors": (packed((at(1), *[0] * 10_001), sensors=10_001), "malformed"),
    "too many rows": (packed(*[NEXT] * 1001), "malformed"),
    "large": (packed(*[(at(1), *[0] * 200)] * 700, sensors=200), "size"),
    "no boot": (packed(NEXT, sender=b"a"), "malformed"),
    "long boot": (packed(NEXT, sender=b"a/" + b"b" * 65), "malformed"),
    "not UTF-8": (packed(NEXT, sender=b"a/\xff"), "malformed"),
    "line break in node": (packed(NEXT, sender=b"a\n/b"), "name"),
    "undeclared": (packed(NEXT, layout=7), "layout"),
    "another boot's layout": (packed(NEXT, sender=b"a/c"), "layout"),
    "another node's layout": (packed(NEXT, sender=b"c/b"), "layout"),
    "fewer sensors than declared": (packed((at(1), 3), (at(2), 4), sensors=1), "layout"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_packed_rows_are_refused_whole_and_the_next_are_served(case):
    frame, reason = BAD[case]
    bench = Bench()
    bench.send(DECLARED, frame)
    assert bench.refused == {reason: 1} and len(bench.stored()) == 2
    bench.advance(61)  # the name is free again, whichever boot has had it
    bench.send(packed(NEXT))
    assert values_in(bench) == [("a/x", 1), ("a/y", 2), ("a/x", 3), ("a/y", 4)]


def test_a_key_packs_only_for_its_own_node():
    bench = Bench()
    bench.send(DECLARED, peer="a")
    bench.send(packed(NEXT), peer="other")
    assert bench.refused == {"identity": 1} and len(bench.stored()) == 2


def test_a_row_declared_in_two_ways_is_no_layout_and_its_node_is_told():
    bench = Bench()
    swapped = rows("a", 0, [at(0), {"y": 2.0, "x": 1.0}], declare=True)
    bench.send(DECLARED, swapped, packed(NEXT), status("a", sent=2))
    assert bench.refused == {"layout": 2} and len(bench.stored()) == 2
    assert "declare its sensors again" in bench.answers[-1].refusal


def test_only_the_latest_layouts_are_kept():
    bench, count = Bench(), limits.LAYOUTS + 1
    bench.send(*({**DECLARED, "seq": seq} for seq in range(count)))
    bench.send(packed(NEXT, seq=count, layout=0), packed(NEXT, seq=count, layout=1))
    assert bench.refused == {"layout": 1} and len(bench.stored()) == 2 * (count + 1)


@pytest.mark.parametrize("forgotten", ["a", "a/y"])
def test_a_layout_outlives_a_reload_and_brings_back_what_was_forgotten(forgotten):
    bench = Bench()
    bench.send(DECLARED)
    carry_out(bench.core, {"command": "forget", "name": forgotten})
    bench.core.reconfigure(dataclasses.replace(bench.core.config, lateness_s=1.0), Baselines())
    bench.send(packed(NEXT))
    assert not bench.refused and not bench.core.intake.forgotten_streams
    assert values_in(bench)[2:] == [("a/x", 3), ("a/y", 4)]


times = st.sampled_from([at(-5), at(0), at(0.5), at(1), at(2), at(100), 2**62, -(2**62)])
some_rows = st.lists(st.tuples(times, st.floats(), st.floats()), min_size=1, max_size=3)


@seeded
@given(st.lists(st.tuples(st.integers(0, 8), some_rows, st.booleans(), st.none() | times), max_size=6))
def test_fusion_makes_the_same_of_packed_and_named_rows(messages):
    by_name, by_layout = Bench(), Bench()
    for bench in (by_name, by_layout):
        bench.send(DECLARED)
    for seq, some, synced, passed_ns in messages:
        named = ([time_ns, {"x": x, "y": y}] for time_ns, x, y in some)
        by_name.send(rows("a", seq, *named, synced=synced, passed_ns=passed_ns))
        frame = packed(*some, seq=seq, flags=synced + 2 * (passed_ns is not None), passed_ns=passed_ns or 0)
        assert wire.encode(wire.decode_uplink(frame)) == frame
        by_layout.send(frame)
    for bench in (by_name, by_layout):
        bench.advance(6)
    assert repr(by_layout.stored()) == repr(by_name.stored()) and by_layout.closed == by_name.closed
    assert by_layout.answers == by_name.answers and not by_layout.refused
    assert by_layout.core.intake.nodes["a"].state() == by_name.core.intake.nodes["a"].state()


@seeded
@given(st.integers(0, 80), st.binary(min_size=1, max_size=3), st.booleans())
def test_a_damaged_frame_is_refused_or_taken_for_what_it_now_says(place, noise, insert):
    good = packed(NEXT, NEXT, flags=2, passed_ns=at(2))
    frame, bench = good[:place] + noise + good[place + len(noise) * (not insert) :], Bench()
    bench.send(DECLARED, frame)
    if bench.refused:
        assert len(bench.stored()) == 2
    else:
        said = [struct.unpack("<2d", values) for _, values in wire.decode_uplink(frame).rows]
        assert {repr(value) for _, value in values_in(bench)} <= {*map(repr, sum(said, (1.0, 2.0)))}


def overheard(world):
    """The rows that fusion is sent from now on."""
    heard, receive = [], world.fusion.receive

    def listen(frames):
        heard.extend(m for m in map(wire.decode_uplink, frames) if getattr(m, "rows", None))
        receive(frames)

    world.fusion.receive = listen
    return heard


def test_an_agent_packs_each_set_of_sensors_once_it_is_acknowledged_and_again_after_a_restart():
    world = World(1, nodes=1)
    (node,), heard = world.nodes, overheard(world)
    for end_s, sensors in ((10, "ab"), (20, "ba"), (30, "abc"), (40, "abc")):
        if end_s == 40:  # so quickly that the agent cannot notice
            world.fusion.kill()
            world.fusion.start()
        node.sensors = list(sensors)
        heard.clear()
        world.run_until(end_s)
        assert sum(isinstance(m, wire.Rows) and m.declare for m in heard) == 1
        assert all(isinstance(m, Packed) for m in heard[-5:])
    promise.heal(world)
    promise.check_readings(world)
    names = {value: name for _, name, value in world.fusion.core.journal.readings()}
    taken = [names[value] for value in node.taken]
    assert taken == [f"n0/{sensor}" for sensor in "ab" * 10 + "ba" * 10 + "abc" * 20]


def test_an_agent_packs_a_missing_reading_and_nothing_for_a_fusion_that_does_not_offer_it():
    world = World(1, nodes=1)
    heard, noise = overheard(world), world.random.gauss
    world.run_until(5)
    world.random.gauss = lambda *_: None
    world.run_until(6)
    assert isinstance(heard[-1], Packed) and math.isnan(promise.stored(world, world.nodes[0])[-1][0])
    world.random.gauss, reply = noise, world.fusion.core._reply
    world.fusion.core._reply = lambda *question: reply(*question)._replace(packed=False)
    world.run_until(12)
    assert all(isinstance(m, wire.Rows) and not m.declare for m in heard[-3:])
