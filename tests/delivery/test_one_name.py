"""Two senders with one name: a restart is let in, and a second node never is."""

import pytest

from steinwatch_common import wire
from support.bench import Bench, at, rows, status
from support.network import Network, feed, finish, wait_for_link

ROOMS = {"warm": 20.0, "cold": 4.0}


def agent_says(bench, boot, seq, value, started_s=0, **more):
    """A second's messages of an agent, which sends rows only once it has been answered."""
    now_ns = round(bench.now_s * 1e9)
    bench.send(status("pi", boot=boot, ping_ns=now_ns + 1, age_ns=now_ns + 1 - started_s * 10**9, **more))
    bench.advance(bench.now_s + 0.25)
    answers = [answer for answer in bench.answers if answer.boot == boot]
    if answers and isinstance(answers[-1], wire.Reply | wire.Ack):
        bench.send(rows("pi", seq, [at(bench.now_s), {"t": value}], boot=boot))


def side_by_side(bench, first_s, end_s, order=("warm", "cold")):
    for second in range(first_s, end_s):
        bench.advance(second)
        for boot in order:
            agent_says(bench, boot, second, ROOMS[boot], started_s=-len(boot) - (boot == "cold"))


def values(bench):
    return [value for _, _, value in bench.stored()]


def conditions(bench):
    return [event["condition"] for event in bench.core.journal.events(kinds=["node"])]


def test_the_second_node_is_refused_and_both_are_told():
    bench = Bench()
    side_by_side(bench, 0, 8)
    assert values(bench) == [20.0] * 8
    assert conditions(bench) == ["joined", "duplicate"]
    last = {answer.boot: answer for answer in bench.answers if not isinstance(answer, wire.Ack)}
    assert "another live node" in last["warm"].warning
    assert last["cold"].reason == wire.DUPLICATE
    side_by_side(bench, 8, 70, ["warm"])
    assert conditions(bench)[2:] == ["unique"]


def test_the_holder_keeps_its_name_through_a_restart_of_either_end(tmp_path):
    bench = Bench(tmp_path / "journal")
    side_by_side(bench, 0, 8)
    bench.core.shut_down()
    bench = Bench(tmp_path / "journal", now_s=500)
    side_by_side(bench, 500, 510, ["cold"])
    side_by_side(bench, 510, 512)
    side_by_side(bench, 512, 540, ["cold"])
    agent_says(bench, "again", 0, 20.0, started_s=539)
    assert values(bench) == [20.0] * 11


def test_a_replacement_takes_over_when_the_first_has_gone():
    bench = Bench()
    side_by_side(bench, 0, 8)
    side_by_side(bench, 8, 70, ["cold"])
    assert values(bench) == [20.0] * 8 + [4.0] * 2  # at 68 and 69 s, a minute after the row at 7.25 s


@pytest.mark.parametrize(("finished", "taken"), [(True, 5), (False, 3)])
def test_a_restart_is_no_duplicate(finished, taken):
    bench = Bench()
    bench.send(status("pi", boot="before", ping_ns=9, age_ns=5, finished=finished))
    for second in range(1, 6):
        bench.advance(second)
        agent_says(bench, "after", second, 1.0, started_s=1)
    assert len(values(bench)) == taken
    assert "duplicate" not in conditions(bench) and not bench.refused


def test_a_cloned_spool_does_not_let_the_clone_in():
    bench = Bench()
    agent_says(bench, "cloned", 0, 20.0, started_s=-4)
    side_by_side(bench, 1, 3, ["warm"])
    for second in range(3, 10):
        side_by_side(bench, second, second + 1, ["warm"])
        bench.send(status("pi", boot="cloned", ping_ns=second, age_ns=second - 1))
    assert values(bench) == [20.0] * 10 and "duplicate" in conditions(bench)


def test_scripts_without_statuses_may_follow_one_another_but_not_take_turns():
    bench = Bench()
    for second in range(5):
        bench.advance(second)
        bench.send(rows("cron", 0, [at(second), {"t": 1.0}], boot=f"run {second}"))
    assert values(bench) == [1.0] * 5
    for n, boot in enumerate(["warm", "cold"] * 4):
        bench.advance(10 + 5 * n)
        bench.send(rows("pi", n // 2, [at(bench.now_s), {"t": ROOMS[boot]}], boot=boot))
    assert values(bench)[5:] == [20.0, 4.0, 4.0, 4.0, 4.0] and "duplicate" in conditions(bench)


@pytest.mark.slow
def test_real_twins_are_told_and_the_renamed_one_brings_its_readings(processes, tmp_path):
    network = Network(processes, tmp_path)
    network.fusion()
    first = network.agent("pi")
    feed(first, [{"t": 20}])
    wait_for_link(first, "up")
    second = network.agent("pi", "--state", tmp_path / "clone")
    feed(second, [{"t": 4}])
    assert "a name of its own" in wait_for_link(second, "refused")["message"]
    first.wait_for_log("another live node uses this name")
    network.wait_for(lambda status: "another live node" in str(status["nodes"][0]["problems"]))
    second.terminate()
    second.wait()
    finish(network.agent("cellar", "--state", tmp_path / "clone"))
    assert {(row["stream"], row["value"]) for row in network.export()} == {
        ("pi/t", "20.0"),
        ("cellar/t", "4.0"),
    }
