"""Commands that run on the node's events. An event is data, and no shell ever sees it."""

import json
import logging
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path

from steinwatch_common.children import describe_exit
from steinwatch_common.text import printable
from steinwatch_common.units import format_duration
from steinwatch_edge.actions.backlog import Backlog, Event
from steinwatch_edge.actions.settings import ActionSettings
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.programs import start_program

log = logging.getLogger(__name__)

# Fusion's events for this node's own limits, and the node's events that they repeat.
_OWN_EVENTS = {"alarm": "limit", "recovery": "limit-ended"}
_MOST_INCIDENTS = 1000


def perform(action: ActionSettings, event: Event) -> None:
    """Run the command to its end, or raise Fault."""
    environment = os.environ | _variables(event)
    # Its output goes to the log, as standard output is kept for events.
    with start_program(
        action.command, action.folder, stdin=subprocess.PIPE, stdout=sys.stderr, env=environment
    ) as child:
        try:
            child.process.communicate(json.dumps(event).encode() + b"\n", action.timeout_s)
        except subprocess.TimeoutExpired:
            limit = format_duration(action.timeout_s)
            raise Fault(
                f"{action.command[0]} was ended after {limit}; raise timeout if it needs more"
            ) from None
        if child.process.returncode:
            raise Fault(f"{action.command[0]} {describe_exit(child.process.returncode)}")


def _variables(event: Event) -> dict[str, str]:
    first = (event.get("streams") or [{}])[0]
    values = {
        "": event["event"],
        "_ID": event.get("id"),
        "_TIME": event.get("time"),
        "_LATE": int(bool(event.get("late"))),
        "_STREAM": first.get("name"),
        "_SHIFT": first.get("shift"),
        "_VALUE": first.get("value"),
    }
    return {f"STEINWATCH_EVENT{key}": printable("" if v is None else str(v)) for key, v in values.items()}


def wanted(action: ActionSettings, event: Event) -> bool:
    if event["event"] not in action.on or (event.get("late") and not action.late):
        return False
    if event.get("own") and _OWN_EVENTS.get(event["event"]) in action.on:
        return False  # it has run for that already
    return _is_about_its_streams(action, event)


def _is_about_its_streams(action: ActionSettings, event: Event) -> bool:
    if "streams" not in event or not action.streams:
        return True
    names = [stream["name"] for stream in event["streams"]]
    if event["event"] != "alarm" or event.get("own"):
        names += [name.partition("/")[2] for name in names]  # as in [[limit]]
    return any(fnmatchcase(name, pattern) for name in names for pattern in action.streams)


def _incident(event: Event) -> tuple[object, ...]:
    """What an alarm and its recovery have in common."""
    if event["event"] == "recovery":
        return event.get("alarm_tick"), event.get("group"), event.get("alarm_id")
    return event.get("tick"), event.get("group"), event.get("id") if "origin" in event else None


class ActionRunner:
    """Runs one action for one event at a time, in order, without holding up the agent."""

    def __init__(
        self,
        action: ActionSettings,
        name: str,
        report: Callable[[str, str | None], None],
        stopping: threading.Event,
        state: Path | None = None,
    ) -> None:
        self._action, self._name, self._report, self._stopping = action, name, report, stopping
        self._backlog = Backlog(name, action.command, state)
        self._backlog.restore(action.late)
        self._of_others: deque[tuple[object, ...]] = deque(maxlen=_MOST_INCIDENTS)
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.thread.start()

    def offer(self, event: Event) -> None:
        """A recovery names no streams. It is passed over if its alarm is known to have been of others."""
        if event["event"] == "alarm" and not _is_about_its_streams(self._action, event):
            self._of_others.append(_incident(event))
        elif event["event"] == "recovery" and _incident(event) in self._of_others:
            self._of_others.remove(_incident(event))
        elif wanted(self._action, event):
            self._backlog.add(event)

    def close(self) -> None:
        """Let the thread end once it has served the events so far."""
        self._backlog.close()

    def _work(self) -> None:
        while (event := self._backlog.first()) and not self._stopping.is_set():
            problem = None
            try:
                perform(self._action, event)
            except Fault as fault:
                problem = fault.problem
                log.warning("%s: %s", self._name, fault)
            if not self._stopping.is_set():  # or else the agent's end may have cut it short
                self._backlog.remove_first()
                self._report(self._name, problem)
