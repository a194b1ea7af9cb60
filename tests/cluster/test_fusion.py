"""A fusion core on a real cluster, beside one that runs alone."""

import contextlib
import os
import signal
import time

import numpy as np
import pytest

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.cluster import roster as rosters
from steinwatch_fusion.cluster.roster import Roster
from steinwatch_fusion.cluster.settings import ClusterSettings
from steinwatch_fusion.daemon.balance import moves
from steinwatch_fusion.daemon.commands import carry_out
from steinwatch_fusion.daemon.guest import Guest
from steinwatch_fusion.daemon.status import StatusReport
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.thresholds import in_background
from support.bench import Bench, status
from support.cluster import Cluster, another_release
from support.plant import names, noise, play, tables, told
from support.processes import Processes, wait_until

STREAMS = names("abcdef")
SETTINGS = tables(detection={"train_ticks": 100, "after_alarm": "hold"}, group_by="node")


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    """For the tests that harm no worker."""
    processes = Processes(folder := tmp_path_factory.mktemp("cluster"))
    try:
        yield Cluster(processes, folder).start("one", "two")
    finally:
        processes.end_all()


class Pair:
    """Both get the same. Their clocks move together, so even the times of their events must agree."""

    def __init__(self, stack, cluster, values, file=None, settings=SETTINGS):
        self.roster = stack.enter_context(contextlib.closing(Roster(ClusterSettings(cluster.address), Guest)))
        self.alone, self.spread = Bench(**settings), Bench(file, roster=self.roster, **settings)
        self.values, self.row = values, 0

    def both(self, act):
        for bench in (self.alone, self.spread):
            act(bench)

    def play_to(self, end):
        self.both(lambda bench: play(bench, STREAMS, self.values, self.row, end))
        self.row = end

    def await_workers(self, *wanted):
        wait_until(lambda: {worker.name for worker in self.roster.workers} == set(wanted))

    def status(self):
        return StatusReport(self.spread.core, False).take()

    def loads(self):
        return {worker["name"]: worker["groups"] for worker in self.status()["cluster"]["workers"]}

    def news(self):
        return " | ".join(event["message"] for event in told(self.spread, "notice"))

    def assert_the_same(self):
        assert events_of(self.spread) == events_of(self.alone)
        alone, spread = (bench.core.monitor for bench in (self.alone, self.spread))
        assert spread.fleet.view() == alone.fleet.view()
        np.testing.assert_array_equal(spread.latest, alone.latest)


def events_of(bench):
    found = bench.core.journal.events(limit=10_000)
    found = [event for event in found if "Dask" not in event.get("message", "")]
    return [{key: value for key, value in event.items() if key.split("_")[-1] != "id"} for event in found]


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.mark.slow
def test_events_equal_those_of_a_fusion_alone_through_every_loss(stack, processes, tmp_path, monkeypatch):
    monkeypatch.setattr(rosters, "SILENT_S", 3.0)
    values = noise(1100, STREAMS)
    for row, column in ((150, 0), (235, 4), (245, 7), (300, 10), (420, 13), (500, 16), (580, 2), (660, 5)):
        values[row : row + 30, column] += 6
    values[900:] += 0.35
    cluster = Cluster(processes, tmp_path).start("one", "two")
    pair = Pair(stack, cluster, values)
    pair.await_workers("one", "two")
    pair.play_to(200)
    assert pair.loads() == {"one": 3, "two": 3}

    # Orders since the checkpoint must be taken again with the ticks around them.
    pair.both(lambda bench: carry_out(bench.core, {"command": "forget", "name": "f/s2"}))
    pair.both(lambda bench: bench.send(status("b", sensors={"s1": {"unit": "bar"}})))
    pair.both(lambda bench: carry_out(bench.core, {"command": "relearn", "group": "e"}))
    pair.both(lambda bench: carry_out(bench.core, {"command": "relearn", "group": "f"}))
    pair.both(lambda bench: carry_out(bench.core, {"command": "mute", "pattern": "c/s1", "for_s": 100}))
    pair.both(lambda bench: carry_out(bench.core, {"command": "relearn", "stream": "d/s2"}))
    pair.both(
        lambda bench: carry_out(
            bench.core, {"command": "ack", "id": told(bench, "alarm")[0]["id"], "normal": True}
        )
    )
    pair.play_to(240)
    cluster.workers["one"].kill()
    pair.play_to(320)
    assert pair.loads() == {"two": 6}

    cluster.add("three")
    cluster.add("stale", env=another_release(tmp_path))
    pair.await_workers("two", "three")
    wait_until(lambda: pair.roster.excluded)
    pair.play_to(420)
    assert pair.loads() == {"two": 3, "three": 3}
    assert "refused: the Dask worker stale has steinwatch 0.0.9" in pair.news()

    cluster.workers["two"].send_signal(signal.SIGSTOP)
    pair.play_to(500)
    assert pair.loads() == {"three": 6}
    cluster.workers["two"].send_signal(signal.SIGCONT)
    pair.await_workers("two", "three")
    pair.play_to(580)
    assert pair.loads() == {"two": 3, "three": 3}

    cluster.scheduler.kill()
    wait_until(lambda: pair.roster.problem)
    pair.play_to(660)
    assert pair.loads() == {None: 6} and not pair.status()["cluster"]["connected"]
    assert "lost the Dask scheduler" in pair.news()

    for worker in cluster.workers.values():
        worker.kill()
    cluster.start("four")
    pair.await_workers("four")
    pair.play_to(1100)
    assert pair.loads() == {"four": 6}
    pair.assert_the_same()
    groups = [alarm["group"] for alarm in told(pair.spread, "alarm")]
    assert set(groups) >= {*"abdef", "(all)"} and told(pair.spread, "recovery")
    assert "c" not in groups  # its mute outlived its worker


def test_a_reload_and_an_order_of_any_kind_reach_the_workers(stack, steady):
    values = noise(300, STREAMS)
    values[250:, 3] += 6
    pair = Pair(stack, steady, values)
    pair.await_workers("one", "two")
    pair.play_to(160)
    pair.both(lambda bench: bench.core.reconfigure(bench.core.config, Baselines()))
    pair.both(
        lambda bench: bench.core.monitor.fleet.steer(["c/s0"], lambda pipeline, _: pipeline.relearn() or [])
    )

    def refuse(pipeline, streams):
        raise SteinwatchError(f"not {streams[0]}")

    with pytest.raises(SteinwatchError, match="not a/s1"):
        pair.spread.core.monitor.fleet.steer(["a/s1"], refuse)
    pair.play_to(180)
    assert [group["name"] for group in pair.status()["groups"] if group["learning"]] == ["c"]
    pair.play_to(300)
    assert pair.loads() == {"one": 3, "two": 3} and told(pair.spread, "alarm")
    pair.assert_the_same()


def test_a_worker_gets_the_thresholds_that_fusion_has_simulated(stack, steady, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # the workers' cache is another
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    unusual = {"standardized": True, "detectors": ["glr"], "window": 3, "arl": 60}
    pair = Pair(stack, steady, noise(200, STREAMS), settings=tables(detection=unusual))
    pair.await_workers("one", "two")
    pair.play_to(20)
    with in_background():
        pair.play_to(21)
        pair.assert_the_same()
        pair.play_to(200)
    assert None not in pair.loads() and len(told(pair.spread, "alarm")) > 1
    pair.assert_the_same()


@pytest.mark.slow
def test_a_step_that_was_committed_while_it_waited_is_told_after_a_crash(stack, steady, tmp_path):
    values = noise(240, STREAMS)
    values[110:, 0] += 8
    values[205:, 1] += 30
    settings = tables(detection={"train_ticks": 100}, group_by="node")
    pair = Pair(stack, steady, values, tmp_path / "journal", settings)
    pair.await_workers("one", "two")
    pair.play_to(200)
    earlier = len(told(pair.spread, "alarm"))

    def commit_and_crash():
        pair.spread.core.commit()
        raise KeyboardInterrupt

    # The worker is kept busy, so that the step has to wait for it.
    pair.spread.core.monitor.fleet.groups["a"].tell(lambda runner: time.sleep(0.2))
    pair.roster.meanwhile = commit_and_crash
    with pytest.raises(KeyboardInterrupt):
        pair.play_to(220)
    pair.spread.db.close()
    restarted = Bench(tmp_path / "journal", now_s=230, **settings)
    ticks = [[alarm["tick"] for alarm in told(bench, "alarm")] for bench in (restarted, pair.alone)]
    assert ticks[0] == ticks[1] and len(ticks[0]) > earlier > 0


def test_a_worker_that_is_lost_after_its_answer_costs_its_groups_no_tick(stack, steady):
    pair = Pair(stack, steady, noise(200, STREAMS))
    pair.await_workers("one", "two")
    pair.play_to(160)
    monitor = pair.spread.core.monitor
    slow = monitor.spread.places["a"]
    fusion = os.getpid()
    monitor.fleet.groups["a"].tell(lambda runner: os.getpid() == fusion or time.sleep(1))

    def lose_all_once_one_has_answered():
        if len(monitor.spread.awaited) == 3:
            for worker in pair.roster.workers:
                worker.lose("on trial")

    pair.roster.meanwhile = lose_all_once_one_has_answered
    pair.play_to(200)
    assert slow.trouble == "on trial"
    pair.assert_the_same()


def test_groups_are_shared_by_size_and_moved_no_more_than_is_needed():
    sizes = {"large": 1000} | {f"small{n}": 20 for n in range(12)}
    places = moves(sizes, dict.fromkeys(sizes), ["x", "y"])
    assert [name for name in sizes if places[name] == places["large"]] == ["large"]
    assert not moves(sizes, places, ["x", "y"])
    assert list(moves(sizes, places, ["x", "y", "z"]).values()) == ["z"] * 6
