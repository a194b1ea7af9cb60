"""What lets one core carry hundreds of groups: rests, storing between groups, and lean checkpoints."""

import msgpack
import numpy as np
import pytest

from steinwatch_fusion.daemon import checkpoints
from steinwatch_fusion.daemon.pace import Pace
from steinwatch_fusion.journal import checkpoint
from steinwatch_fusion.state.columns import in_pieces
from steinwatch_fusion.state.snapshot import pack_in_parts, pack_state, unpack_parts
from support.bench import Bench, at, rows
from support.plant import findings, names, noise, play, tables

STREAMS = names("abc")
SETTINGS = tables(detection={"train_ticks": 100}, group_by="node")


def shifted():
    values = noise(240, STREAMS)
    values[110:, 0] += 8
    values[205:, 4] += 30
    return values


def test_a_rest_follows_only_calls_that_keep_being_costly():
    pace, rests = Pace(), []
    for cost_ms in (2, 2, 400, 2, 400, 400, 9000, 9000):
        pace.called(cost_ms * 10**6, 0)
        rests.append(pace.ready_ns // 10**6)
    assert rests == [0, 1, 1, 1, 1, 200, 200, 500]


def test_ticks_that_close_during_a_rest_are_taken_together_when_it_ends():
    bench = Bench(now_s=0.5)
    bench.send(rows("a", 0, [at(0.5), {"x": 1}], passed_ns=at(1)))
    bench.advance(1)
    bench.core.pace.ready_ns = at(3.1)
    for second in (1, 2):
        bench.now_s = second + 1
        bench.send(rows("a", second, [at(second + 0.5), {"x": 1}], passed_ns=at(second + 1)))
    assert list(bench.closed) == [0]
    assert bench.core.wait_ns(bench._instant()) == 10**8
    bench.advance(3.1)
    assert list(bench.closed) == [0, 1, 2]


def test_a_step_that_was_committed_between_two_groups_is_told_once_after_a_crash(tmp_path):
    steady, bench = Bench(**SETTINGS), Bench(tmp_path / "journal", **SETTINGS)
    for each in (steady, bench):
        play(each, STREAMS, shifted(), 0, 200)
    earlier = findings(bench)
    play(steady, STREAMS, shifted(), 200, 220)

    def commit_and_crash():
        bench.core.commit()
        raise KeyboardInterrupt

    bench.core.meanwhile = commit_and_crash
    with pytest.raises(KeyboardInterrupt):
        play(bench, STREAMS, shifted(), 200, 220)
    bench.db.close()
    restarted = Bench(tmp_path / "journal", now_s=230, **SETTINGS)
    assert findings(restarted) == findings(steady) and len(findings(steady)) > len(earlier) > 0


def test_a_checkpoint_holds_the_fleets_state_and_a_large_one_is_rarer(monkeypatch):
    monkeypatch.setattr(checkpoints, "_CHECKPOINT_READINGS", 150 * len(STREAMS))
    bench = Bench(**SETTINGS)
    monitor, journal = bench.core.monitor, bench.core.journal
    play(bench, STREAMS, noise(800, STREAMS))
    assert 150 <= journal.checkpoint.read()["ticks"] < 600  # the first, which followed a small one
    monitor.checkpoint()
    assert pack_state(journal.checkpoint.read()["fleet"]) == pack_state(monitor.fleet.state())


@pytest.mark.parametrize("waiting", [1000, 12])
@pytest.mark.parametrize("finished", [False, True])
def test_a_large_checkpoint_is_written_between_ticks_and_a_crash_meanwhile_loses_nothing(
    tmp_path, monkeypatch, waiting, finished
):
    play(steady := Bench(**SETTINGS), STREAMS, shifted())
    for name, value in (("_PART_BYTES", 20_000), ("_PARTS_AT_ONCE", 1), ("_MOST_WAITING", waiting)):
        monkeypatch.setattr(checkpoint, name, value)
    bench = Bench(tmp_path / "journal", **SETTINGS)
    play(bench, STREAMS, shifted(), 0, 120)
    bench.core.monitor.checkpoint(gradually=True)
    journal, before = bench.core.journal, bench.core.journal.count_steps()
    play(bench, STREAMS, shifted(), 120, row := 140)
    while finished and journal.checkpoint.is_unfinished:
        journal.checkpoint.write_some()
    bench.core.commit()
    assert journal.checkpoint.is_unfinished != finished
    assert 0 < journal.count_steps() - before * (not finished) < before
    bench.db.close()
    restarted = Bench(tmp_path / "journal", now_s=bench.now_s, **SETTINGS)
    play(restarted, STREAMS, shifted(), row, 240)
    assert findings(restarted) == findings(steady) != []
    assert pack_state(restarted.core.monitor.fleet.state()) == pack_state(steady.core.monitor.fleet.state())


def test_a_large_array_that_only_repeats_itself_is_saved_once():
    blank = np.tile([[np.nan], [-0.0], [np.inf]], 5000)
    nearly = blank.copy()
    nearly[1, 77] = 0.0
    state = {"blank": blank, "nearly": nearly, "view": np.zeros((100, 64))[:, :48]}
    parts = list(pack_in_parts(state, 1000))
    assert sum(map(len, parts)) < 1.01 * nearly.nbytes
    assert pack_state(unpack_parts(parts)) == pack_state(state)


def test_a_long_pause_in_the_middle_of_a_tick_makes_no_reading_late():
    bench = Bench(now_s=0.5)
    bench.send(*(rows(node, 0, [at(0.5), {"x": 1}]) for node in "abc"))
    bench.now_s = 1.5
    bench.send(rows("a", 1, [at(1.5), {"x": 1}]))
    bench.now_s = 12
    for node in "bc":
        frame = msgpack.packb(rows(node, 1, [at(1.5), {"x": 1}]))
        bench.core.receive([(frame, None)], bench._instant(), drained=False)
        bench.core.step(bench._instant())
    bench.advance(60)
    assert bench.closed[1] == {"a/x": 1, "b/x": 1, "c/x": 1}


@pytest.mark.parametrize("share", [0, 0.5, 0.999, 1])
def test_pieces_cover_the_chosen_streams_once(share):
    chosen, places = np.random.default_rng(0).random(3000) < share, np.arange(3000)
    assert [place for piece in in_pieces(chosen) for place in places[piece]] == list(places[chosen])
