import logging
import math

import msgpack
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from steinwatch_common import limits, wire
from steinwatch_fusion.intake.settings import Limits
from support.bench import Bench, at, rows, status

GOOD = rows("a", 0, [at(0), {"x": 1.5}])


def nested(depth):
    return msgpack.packb({**GOOD, "extra": None})[:-1] + b"\x91" * depth + b"\x00"


BAD = {
    "empty": (b"", "malformed"),
    "not msgpack": (b"\xc1", "malformed"),
    "cut short": (msgpack.packb(GOOD)[:-3], "malformed"),
    "trailing bytes": (msgpack.packb(GOOD) + b"\x00", "malformed"),
    "not a map": ([1, 2], "malformed"),
    "later version": ({**GOOD, "v": 2}, "version"),
    "true as version": ({**GOOD, "v": True}, "version"),
    "list as type": ({**GOOD, "type": []}, "malformed"),
    "no seq": ({k: v for k, v in GOOD.items() if k != "seq"}, "malformed"),
    "negative seq": ({**GOOD, "seq": -1}, "malformed"),
    "huge seq": ({**GOOD, "seq": 2**64 - 1}, "malformed"),
    "long boot": ({**GOOD, "boot": "b" * 65}, "malformed"),
    "time in seconds": (rows("a", 0, [1.8e9, {"x": 1}]), "malformed"),
    "empty row": (rows("a", 0, [0, {}]), "malformed"),
    "boolean": (rows("a", 0, [0, {"x": True}]), "malformed"),
    "text": (rows("a", 0, [0, {"x": "1"}]), "malformed"),
    "extension": (rows("a", 0, [0, {"x": msgpack.ExtType(1, b"")}]), "malformed"),
    "too many rows": (rows("a", 0, *[[0, {"x": 1}]] * 1001), "malformed"),
    "bytes as name": (rows("a", 0, [0, {b"x": 1}]), "name"),
    "escape in name": (rows("a", 0, [0, {"\x1b[2J": 1}]), "name"),
    "long name": (rows("a", 0, [0, {"x" * 129: 1}]), "name"),
    "slash in node": ({**GOOD, "node": "a/b"}, "name"),
    "line break in node": ({**GOOD, "node": "a\nb"}, "name"),
    "nested": (nested(limits.NESTING), "nesting"),
    "nested past msgpack": (nested(5000), "nesting"),
    "large": ({**GOOD, "extra": "x" * limits.MESSAGE_BYTES}, "size"),
    "problem not text": (status("a", problems={"x": 1}), "malformed"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_message_is_counted_and_the_next_is_served(case):
    message, reason = BAD[case]
    bench = Bench()
    bench.send(message, GOOD)
    assert bench.refused == {reason: 1}
    assert bench.stored() == [(at(0), "a/x", 1.5)]


def test_unknown_fields_are_tolerated():
    bench = Bench()
    bench.send(nested(limits.NESTING - 1))
    assert len(bench.stored()) == 1


def test_nil_nan_and_infinity_are_missing():
    bench = Bench()
    bench.send(rows("a", 0, [at(0), {"w": None, "x": math.nan, "y": -math.inf, "z": 2}]))
    bench.advance(5)
    assert bench.closed == {0: {"a/z": 2.0}} and not bench.refused


def test_the_log_is_bounded(caplog):
    bench = Bench()
    with caplog.at_level(logging.WARNING):
        for second in range(15):
            bench.advance(second)
            bench.send(*[b"junk"] * 100)
    assert bench.refused == {"malformed": 1500} and len(caplog.records) == 2


def test_a_key_speaks_only_for_its_own_node_and_is_told_so():
    bench = Bench()
    bench.send(GOOD, peer="b")
    assert not bench.stored() and bench.refused == {"identity": 1}
    assert "enrolled for the node 'b'" in bench.answers[0].message


@pytest.mark.parametrize("peer", [None, "flood"])
def test_a_flood_is_cut_to_its_rate_while_others_are_served(peer):
    bench = Bench(limits=Limits(rows_per_second=50))
    bench.send(*(rows("flood", n, [at(0), {"x": n}]) for n in range(1000)), peer=peer)
    bench.send(GOOD)
    assert bench.refused == {"rate": 900} and len(bench.stored()) == 101


def test_limits_on_nodes_and_streams_refuse_whole_messages_and_say_why():
    bench = Bench(limits=Limits(nodes=2, streams=3, streams_per_node=2))
    three = [at(0), dict.fromkeys("xyz", 1)]
    two = [at(0), dict.fromkeys("xy", 1)]
    bench.send(
        rows("a", 0, three), rows("a", 0, two), rows("b", 0, two), status("b", sent=1), rows("c", 0, two)
    )
    assert bench.refused == {"streams": 2, "nodes": 1}
    assert [name for _, name, _ in bench.stored()] == ["a/x", "a/y"]
    said = {type(answer): answer for answer in bench.answers}
    assert "raise streams under" in said[wire.Reply].refusal and said[wire.Reply].next == 0
    assert "raise nodes under" in said[wire.Refusal].message


edges = st.sampled_from([0, 1, -1, 2**62, -(2**62), 2**62 - 1, 2**63, at(0), at(-5), at(59)])
scalars = st.one_of(st.none(), st.booleans(), edges, st.floats(), st.text(max_size=3), st.binary(max_size=2))
anything = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=2), inner), max_leaves=5
)
row_lists = st.lists(
    st.tuples(edges, st.dictionaries(st.sampled_from("xyz"), st.floats() | edges)), max_size=3
)
fields = st.sampled_from([*wire.Rows._fields, *wire.Status._fields])
messages = st.builds(
    lambda base, sane, wild: base | sane | wild,
    st.builds(lambda node, seq, r: rows(node, seq, *r), st.sampled_from("ab"), edges, row_lists)
    | st.just(status("a")),
    st.dictionaries(
        st.sampled_from(["oldest", "sent", "readings", "dropped", "age_ns", "passed_ns", "alarm"]), edges
    ),
    st.dictionaries(fields, anything, max_size=1),
)


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.lists(messages | st.binary(max_size=30), max_size=6))
def test_whatever_comes_fusion_goes_on_and_its_answers_are_well_formed(sent):
    bench = Bench()
    for message in sent:
        bench.send(message)
        bench.advance(bench.now_s + 0.25)
    bench.send(rows("last", 0, [at(1), {"x": 1}]))
    assert (at(1), "last/x", 1) in bench.stored()


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 2**62),
    st.lists(st.tuples(st.integers(-(2**62), 2**62), st.floats(allow_nan=False))),
    st.booleans(),
)
def test_rows_survive_the_wire(seq, readings, synced):
    message = wire.Rows("é", "b", seq, [[time, {"x": value}] for time, value in readings], synced)
    assert wire.decode_uplink(wire.encode(message)) == message
