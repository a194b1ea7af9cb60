"""A monitor that raises, and sensors that all fall silent."""

import pytest

from steinwatch_fusion.daemon.status import StatusReport
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.state.condition import condition_of
from support.bench import Bench, status
from support.plant import names, noise, play, tables, told

STREAMS = names("ab")
SETTINGS = tables(detection={"train_ticks": 100}, group_by="node")
POISON = 666.0


@pytest.fixture
def fragile(monkeypatch):
    run = Pipeline.run

    def run_or_raise(self, ticks, values, times_s=None):
        if (values == POISON).any():
            raise ZeroDivisionError("poisoned")
        return run(self, ticks, values, times_s)

    monkeypatch.setattr(Pipeline, "run", run_or_raise)


def failures(bench):
    return [event["message"] for event in told(bench, "notice") if "failed" in event["message"]]


def states(bench):
    return {group["name"]: group["state"] for group in StatusReport(bench.core, False).take()["groups"]}


def test_one_exception_is_reported_once_and_costs_nothing_that_was_checkpointed(tmp_path, fragile):
    values = noise(260, STREAMS)
    values[170, 0] = POISON
    values[175:, 3] += 12
    values[230:, 1] += 12
    bench = Bench(file := tmp_path / "journal", **SETTINGS)
    play(bench, STREAMS, values, end=160)
    bench.core.shut_down()
    play(bench, STREAMS, values, 160, 200)
    restarted = Bench(file, now_s=210, **SETTINGS)
    play(restarted, STREAMS, values, 200)
    (said,) = failures(restarted)
    assert said.startswith("a: ") and "ZeroDivisionError: poisoned" in said
    assert [alarm["group"] for alarm in told(restarted, "alarm")] == ["b", "a"]
    assert len(restarted.stored()) == values.size


def test_a_group_that_keeps_failing_rests_and_is_not_called_watched(tmp_path, fragile):
    values = noise(600, STREAMS)
    values[150:, 0] = POISON
    bench = Bench(file := tmp_path / "journal", **SETTINGS)
    play(bench, STREAMS, values)
    assert 2 <= len(failures(bench)) <= 5
    assert states(Bench(file, now_s=610, **SETTINGS)) == {"a": "failed", "b": "watching"}


def test_fusion_says_once_that_all_sensors_are_silent_and_that_they_are_back():
    bench, values = Bench(), noise(130, streams := names("a"))

    def condition():
        report = StatusReport(bench.core, False).take()
        return condition_of(report | {"running": True}, report["time_s"])

    play(bench, streams, values, end=40)
    assert condition() == "watching"
    while bench.now_s < 90:
        bench.send(status("a", oldest=90, sent=90))
        bench.advance(bench.now_s + 1)
    assert condition() == "waiting"
    play(bench, streams, values, 90)
    assert condition() == "watching"
    said = [event["message"] for event in told(bench, "notice")]
    assert sum("all sensors have been silent" in each for each in said) == 1 and "coming again" in said[-1]
