"""The events that an action has not yet finished with, kept where they outlast a crash."""

import json
import logging
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import write_whole

log = logging.getLogger(__name__)

Event = Mapping[str, Any]

MAX_WAITING = 100  # a buzzer that is further behind than this tells nobody anything
MOST_STARTS = 3  # an action that itself brings the node down must not do so for ever
_FORMAT = 1


class Backlog:
    """One thread adds events. Another takes the first, and removes it when the action has ended."""

    def __init__(self, name: str, command: Sequence[str], state: Path | None) -> None:
        self._name, self._command = name, list(command)
        self._file = state / f"{name}.json" if state else None
        self._events: deque[Event] = deque()
        self._starts = 1  # of the agent, while the first event has been first
        self._closed = False
        self._changed, self._saving = threading.Condition(), threading.Lock()

    def restore(self, wanted_late: bool) -> None:
        """Take up what an earlier run left, marked as late."""
        if self._file is None:
            return
        try:
            saved = json.loads(self._file.read_bytes())
            events, starts = [{**event, "late": True} for event in saved["events"]], int(saved["starts"])
            usable = (saved["format"], saved["command"]) == (_FORMAT, self._command)
        except FileNotFoundError:
            return
        except (OSError, ValueError, KeyError, TypeError) as error:
            log.warning("%s: cannot read its unfinished events from %s (%s)", self._name, self._file, error)
            events, starts, usable = [], 0, True
        if events and not (usable and wanted_late):
            cause = "it has late = false" if usable else "its command has changed"
            log.warning("%s: not run again for %d unfinished events, as %s", self._name, len(events), cause)
            events, starts = [], 0
        elif events and starts >= MOST_STARTS:
            log.warning(
                "%s: cut short %d times, so event %s is given up", self._name, starts, events[0].get("id")
            )
            events, starts = events[1:], 0
        if events:
            log.info("%s: running again for %d unfinished events", self._name, len(events))
        self._events.extend(events)
        self._starts = starts + 1
        self._save()

    def add(self, event: Event) -> None:
        with self._changed:
            # Fusion sends an event again if the node crashed just after it was saved here.
            if any(_identity(event) == _identity(other) for other in self._events):
                return
            if len(self._events) > MAX_WAITING:
                # The newest event says what state a relay should be in, so the oldest that waits goes.
                del self._events[1]
                log.warning("%s: %d events are waiting, so the oldest is skipped", self._name, MAX_WAITING)
            self._events.append(event)
            self._changed.notify()
        self._save()

    def first(self) -> Event | None:
        """Wait for an event. None once the backlog is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._events or self._closed)
            return self._events[0] if self._events else None

    def remove_first(self) -> None:
        with self._changed:
            self._events.popleft()
            self._starts = 1
        self._save()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _save(self) -> None:
        """Outside the queue's lock, so that an action does not wait for the card."""
        if self._file is None:
            return
        with self._saving:
            with self._changed:
                events, starts = list(self._events), self._starts
            saved = {"format": _FORMAT, "command": self._command, "starts": starts, "events": events}
            try:
                if events:
                    write_whole(self._file, json.dumps(saved))
                else:
                    self._file.unlink(missing_ok=True)
            except (SteinwatchError, OSError) as error:
                log.warning("%s: its unfinished events may be wrong after a crash: %s", self._name, error)


def _identity(event: Event) -> tuple[object, ...]:
    return event.get("event"), event.get("id"), event.get("raised_s")  # a new journal uses the ids again
