"""Commands that run when an alarm reaches the node. The alarm is data, and no shell ever sees it."""

import contextlib
import json
import logging
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from steinwatch_common.children import describe_exit
from steinwatch_common.text import printable
from steinwatch_common.units import format_duration
from steinwatch_edge.actions.settings import ActionSettings
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.programs import start_program

log = logging.getLogger(__name__)

Event = Mapping[str, Any]

MAX_WAITING = 100  # a buzzer that is further behind than this tells nobody anything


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
    }
    return {f"STEINWATCH_EVENT{key}": printable("" if v is None else str(v)) for key, v in values.items()}


def wanted(action: ActionSettings, event: Event) -> bool:
    if event["event"] not in action.on or (event.get("late") and not action.late):
        return False
    if event["event"] != "alarm" or not action.streams:
        return True
    names = [stream["name"] for stream in event.get("streams", ())]
    return any(fnmatchcase(name, pattern) for name in names for pattern in action.streams)


class ActionRunner:
    """Runs one action for one event at a time, in order, without holding up the agent."""

    def __init__(
        self,
        action: ActionSettings,
        name: str,
        report: Callable[[str, str | None], None],
        stopping: threading.Event,
    ) -> None:
        self._action, self._name, self._report, self._stopping = action, name, report, stopping
        self._events: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.thread.start()

    def offer(self, event: Event) -> None:
        if not wanted(self._action, event):
            return
        if self._events.qsize() >= MAX_WAITING:
            # The newest event says what state a relay should be in, so the oldest goes.
            with contextlib.suppress(queue.Empty):
                self._events.get_nowait()
                log.warning("%s: %d events are waiting, so the oldest is skipped", self._name, MAX_WAITING)
        self._events.put(event)

    def close(self) -> None:
        """Let the thread end once it has served the events so far."""
        self._events.put(None)

    def _work(self) -> None:
        while (event := self._events.get()) and not self._stopping.is_set():
            problem = None
            try:
                perform(self._action, event)
            except Fault as fault:
                problem = fault.problem
                log.warning("%s: %s", self._name, fault)
            if not self._stopping.is_set():
                self._report(self._name, problem)
