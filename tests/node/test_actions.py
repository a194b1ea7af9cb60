import json
import threading

import pytest

from steinwatch_edge.actions.backlog import MAX_WAITING
from steinwatch_edge.actions.runner import ActionRunner, perform, wanted
from steinwatch_edge.actions.settings import ActionSettings
from steinwatch_edge.sources.base import Fault
from support.node_rig import is_alive, script, written_pids
from support.processes import wait_until

ALARM = {"event": "alarm", "id": 7, "late": False, "streams": [{"name": "shed/temp", "shift": 1.5}]}


def action(folder, body, **keys):
    return ActionSettings((str(script(folder / "act", body)),), folder=folder, **keys)


def test_the_alarm_arrives_as_data(tmp_path):
    name = "n/$(touch made); `touch made` 'x' \"y\""
    alarm = ALARM | {"streams": [{"name": name, "shift": -2.0}]}
    body = 'cat >input; echo "$STEINWATCH_EVENT|$STEINWATCH_EVENT_ID|$STEINWATCH_EVENT_STREAM|$#" >seen'
    perform(action(tmp_path, body), alarm)
    assert json.loads((tmp_path / "input").read_text()) == alarm
    assert (tmp_path / "seen").read_text() == f"alarm|7|{name}|0\n"
    assert not (tmp_path / "made").exists()


def test_one_that_overruns_is_asked_to_tidy_up_and_then_ended(tmp_path):
    body = "trap ': >released; exit' TERM; sleep 99 & echo $! >pids; wait"
    unread = ALARM | {"padding": "x" * 200_000}
    with pytest.raises(Fault, match="ended after 500ms"):
        perform(action(tmp_path, body, timeout_s=0.5), unread)
    assert (tmp_path / "released").exists()
    wait_until(lambda: not is_alive(written_pids(tmp_path / "pids", 1)[0]))


@pytest.mark.parametrize(
    ("keys", "event", "runs"),
    [
        ({}, ALARM | {"late": True}, True),
        ({"late": False}, ALARM | {"late": True}, False),
        ({}, {"event": "recovery"}, False),
        ({}, {"event": "link"}, False),
        ({"on": ("recovery",), "streams": ("shed/*",)}, {"event": "recovery"}, True),
        ({"streams": ("shed/*",)}, ALARM, True),
        ({"streams": ("barn/*",)}, ALARM, False),
    ],
)
def test_which_events_run_it(keys, event, runs):
    assert wanted(ActionSettings(("x",), **keys), event) is runs


def test_a_slow_action_keeps_the_newest_events_in_order_and_reports_failures(tmp_path):
    body = "n=$STEINWATCH_EVENT_ID; echo $n >>ids; until test -e go; do sleep 0.02; done; test $n != 0"
    reports = []
    runner = ActionRunner(
        action(tmp_path, body), "a", lambda _, text: reports.append(text), threading.Event()
    )
    runner.offer(ALARM | {"id": 0})
    written_pids(tmp_path / "ids", 1)
    for number in range(1, MAX_WAITING + 3):
        runner.offer(ALARM | {"id": number})
    (tmp_path / "go").touch()
    runner.close()
    runner.thread.join()
    assert list(map(int, (tmp_path / "ids").read_text().split())) == [0, *range(3, MAX_WAITING + 3)]
    assert reports[0].endswith("exited with status 1")
    assert reports[1:] == [None] * MAX_WAITING


def test_a_recovery_of_other_streams_does_not_run_it(tmp_path):
    lamp_off = action(tmp_path, "echo $STEINWATCH_EVENT_ID >>ids", on=("recovery",), streams=("shed/*",))
    runner = ActionRunner(lamp_off, "a", lambda *_: None, threading.Event())
    barn = ALARM | {"streams": [{"name": "barn/temp"}]}
    for event in (
        ALARM | {"id": 1, "tick": 5, "group": "shed"},
        barn | {"id": 2, "tick": 5, "group": "barn"},
        barn | {"id": 3, "tick": 5, "group": "shed", "origin": "late"},
        {"event": "recovery", "id": 4, "alarm_tick": 5, "group": "barn"},
        {"event": "recovery", "id": 5, "alarm_tick": 5, "group": "shed", "origin": "late", "alarm_id": 3},
        {"event": "recovery", "id": 6, "alarm_tick": 5, "group": "shed"},
        {"event": "recovery", "id": 7, "alarm_tick": 1, "group": "unheard"},
    ):
        runner.offer(event)
    runner.close()
    runner.thread.join()
    assert (tmp_path / "ids").read_text().split() == ["6", "7"]
