import math
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steinwatch_fusion.intake import closing
from steinwatch_fusion.intake.align import Aligner
from steinwatch_fusion.intake.sequence import Sequence
from support.bench import Bench, at, rows, status

seeded = settings(derandomize=True, deadline=None, database=None)
values = st.one_of(st.floats(-1e6, 1e6), st.sampled_from([math.nan, math.inf, -math.inf]))
steps = st.lists(st.one_of(st.tuples(st.integers(-50, 50), st.integers(0, 2), values), st.integers(-5, 5)))


@seeded
@given(steps)
def test_each_tick_is_the_mean_of_the_finite_readings_that_came_in_time(steps):
    aligner, expected, got, first_open = Aligner(10), defaultdict(lambda: defaultdict(list)), {}, -99
    for step in [*steps, 99]:
        if isinstance(step, int):
            first_open = max(first_open, step)
            ticks, block = aligner.close_before(step, 3)
            assert all(tick > max(got, default=-99) for tick in ticks)
            got.update(zip(ticks.tolist(), block.tolist(), strict=True))
        else:
            time, column, value = step
            assert aligner.add(time, [column], [value]) == (time // 10 >= first_open)
            if time // 10 >= first_open:
                expected[time // 10][column] += [value] if math.isfinite(value) else []
    assert got.keys() == expected.keys() and aligner.held_readings == 0
    for tick, row in got.items():
        means = [sum(v) / len(v) if v else math.nan for v in (expected[tick][c] for c in range(3))]
        assert row == pytest.approx(means, nan_ok=True, abs=1e-6)


def test_the_mean_of_huge_readings_is_finite():
    aligner = Aligner(10)
    aligner.add(0, [0, 0], [1.7e308, 1.7e308])
    assert aligner.close_before(1, 1)[1][0, 0] == 1.7e308


@seeded
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 30))))
def test_a_sequence_is_a_set(steps):
    sequence, seen, added = Sequence(), set(), set()
    for skip, seq in steps:
        if skip:
            sequence.skip_to(seq, 2 * seq)
            seen.update(range(seq))
        else:
            assert sequence.add(seq, 2) == (seq not in seen)
            added |= {seq} - seen
            seen.add(seq)
        assert sequence.next == min(set(range(32)) - seen)
        assert sequence.skipped == 2 * len(seen - added)


@settings(seeded, max_examples=30)
@given(st.permutations([(node, seq) for node in "ab" for seq in range(6)] * 2))
def test_reordered_and_doubled_messages_make_the_same_ticks(order):
    bench = Bench(nodes=("a", "b"), now_s=100)
    for node, seq in order:
        bench.send(rows(node, seq, [at(seq / 2), {"x": seq}]))
    bench.advance(130)
    assert bench.closed == {tick: {"a/x": 2 * tick + 0.5, "b/x": 2 * tick + 0.5} for tick in range(3)}
    assert len(bench.stored()) == 12


def two_nodes_in_tick_0():
    bench = Bench(now_s=0.5)
    bench.send(rows("a", 0, [at(0.5), {"x": 1}]), rows("b", 0, [at(0.5), {"x": 2}]))
    bench.advance(1.1)
    bench.send(rows("a", 1, [at(1.1), {"x": 3}]))
    assert not bench.closed
    return bench


def test_a_tick_closes_as_soon_as_every_node_has_passed_it():
    bench = two_nodes_in_tick_0()
    bench.send(rows("b", 1, passed_ns=at(1.05)))
    assert bench.closed == {0: {"a/x": 1, "b/x": 2}}


def test_a_tick_closes_when_its_allowance_ends_and_a_later_reading_is_stored_and_counted():
    bench = two_nodes_in_tick_0()
    bench.advance(2.9)
    assert not bench.closed
    bench.advance(3.1)
    bench.send(rows("b", 1, [at(0.9), {"x": 9}]))
    assert bench.closed == {0: {"a/x": 1, "b/x": 2}}
    assert bench.core.intake.nodes["b"].late == 1 and (at(0.9), "b/x", 9) in bench.stored()


@pytest.mark.parametrize(("row_at_s", "first_tick"), [(2.9, {"a/x": 1, "b/x": 2}), (3.1, {"a/x": 1})])
def test_the_first_tick_gives_its_allowance_to_a_node_that_has_only_sent_a_status(row_at_s, first_tick):
    bench = Bench(now_s=0.5)
    bench.send(status("b"), rows("a", 0, [at(0.5), {"x": 1}], passed_ns=at(1)))
    bench.advance(row_at_s)
    bench.send(rows("b", 0, [at(0.5), {"x": 2}], passed_ns=at(1)))
    assert bench.closed == {0: first_tick}


def test_a_node_that_has_finished_is_not_waited_for():
    bench = two_nodes_in_tick_0()
    bench.send(status("b", sent=1, oldest=1, finished=True))
    assert list(bench.closed) == [0]


@pytest.mark.parametrize("ahead_s", [30, 86400, 2e9])
def test_no_timestamp_pushes_ticks_forward(ahead_s):
    bench = Bench()
    bench.send(rows("wild", 0, [at(ahead_s), {"x": 0}], passed_ns=at(ahead_s)))
    for second in range(10, 20):
        bench.advance(second + 0.5)
        bench.send(rows("a", second - 10, [at(second + 0.5), {"x": 1}]))
    assert bench.core.intake.nodes["a"].late == 0
    assert list(bench.closed) == list(range(10, 19))


def test_a_node_that_always_lags_cannot_hold_ticks_past_their_allowance():
    bench = Bench()
    for second in range(60):
        bench.advance(second + 0.5)
        bench.send(
            rows("a", second, [at(second + 0.5), {"x": 1}]), rows("slow", second, [at(second / 2), {"x": 1}])
        )
    assert max(bench.closed) >= 56


def test_a_sender_that_skips_a_number_delays_ticks_only_by_the_allowance():
    bench = Bench()
    for second in range(10):
        bench.advance(second + 0.5)
        bench.send(rows("a", second + 1, [at(second + 0.5), {"x": 1}]))
    assert max(bench.closed) == 8


def test_a_node_far_ahead_in_a_backlog_is_held_back_and_not_the_one_that_is_awaited(monkeypatch):
    monkeypatch.setattr(closing, "_HELD_READINGS", 500)
    bench = Bench(nodes=("fast", "slow"), now_s=1000)
    bench.send(*(rows("fast", n, [at(n), {"x": n}]) for n in range(100)))
    assert bench.refused == {"ahead": 54}
    bench.send(*(rows("slow", n, [at(n), {"x": n}]) for n in range(30)))
    assert bench.refused == {"ahead": 54} and len(bench.closed) == 29
