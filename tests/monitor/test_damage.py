"""A start from a journal whose checkpoint or latest steps are damaged, or that has little room."""

import pytest

from steinwatch_fusion.daemon.commands import carry_out
from steinwatch_fusion.journal.retention import Retention
from support.bench import Bench
from support.plant import findings, incidents, names, noise, play, report, tables, told

STREAMS = names("abc")
TIGHT = {"journal": Retention(max_size_bytes=1_000_000)}


def spoil(bench, table, column):
    bench.db.execute(
        f"UPDATE {table} SET {column} = substr({column}, 2) WHERE id = (SELECT min(id) FROM {table})"
    )
    bench.db.commit()


def states(bench):
    return {stream["name"]: stream["state"] for stream in report(bench)["streams"]}


@pytest.mark.parametrize("group_by", [{"group_by": "node"}, {}])
@pytest.mark.parametrize("place", [("checkpoint", "part"), ("steps", "step")])
def test_watching_goes_on_after_damage_and_no_incident_is_left_open(file, place, group_by):
    settings = tables(detection={"train_ticks": 60, "after_alarm": "hold"}, **group_by)
    bench, values = Bench(file, **settings), noise(300, STREAMS)
    values[130:170, 0] += 15
    values[280:, 4] += 15
    play(bench, STREAMS, values, end=100)
    bench.core.shut_down()
    play(bench, STREAMS, values, 100, 160)
    carry_out(bench.core, {"command": "forget", "name": "c"})
    spoil(bench, *place)
    bench = Bench(file, now_s=170, **settings)
    assert list(states(bench)) == names("ab") and "learning" not in states(bench).values()
    play(bench, STREAMS[:6], values, 160)
    assert sum("damaged" in event["message"] for event in told(bench, "notice")) == 1
    assert findings(bench)[-1][1] == "b/s1"
    assert incidents(bench, "recovery") == incidents(bench, "alarm")[:-1]
    assert len(bench.stored()) == 160 * 9 + 140 * 6


def test_a_checkpoint_larger_than_max_size_leaves_the_latest_readings_and_a_warning(file, caplog):
    streams, settings = names("a", 150), tables(detection={"train_ticks": 60}) | TIGHT
    bench = Bench(file, **settings)
    play(bench, streams, noise(300, streams))
    bench.core.shut_down()
    bench = Bench(file, now_s=310, **settings)
    bench.advance(313)
    assert caplog.text.count("raise max_size") == 1
    assert set(states(bench).values()) == {"ok"}
