"""What every kind of receiver does, and the part that is common to those that take events in order."""

import dataclasses
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.cursors import Cursor
from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.settings import NotifySettings

TEST_TEXT = "This is a test from Steinwatch. Alarms will arrive the same way."
REFUSALS_BEFORE_SKIPPING = 5

Events = Sequence[Mapping[str, Any]]

log = logging.getLogger(__name__)


class Channel(ABC):
    """Both methods raise `DeliveryError` if the receiver does not take what they send."""

    def __init__(self, receiver: NotifySettings) -> None:
        self._receiver = receiver

    @abstractmethod
    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        """Make at most one request and return the new cursor, or None if there is nothing to send."""

    @abstractmethod
    def send_test(self, now_s: float) -> None: ...


class OrderedChannel(Channel):
    """Each event goes once it is first in line, and stays first until it is taken."""

    default_events: tuple[str, ...]
    looks_ahead = 2  # how many waiting events `_next_message` sees
    _refusals = 0

    @abstractmethod
    def _send(self, reader: JournalReader, events: Events) -> None: ...

    def _next_message(self, waiting: Events) -> Events:
        return waiting[:1]

    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        kinds = (*(self._receiver.events or self.default_events), "test")
        if not (waiting := reader.events(after=cursor.after, limit=self.looks_ahead, kinds=kinds)):
            return None
        events = self._next_message(waiting)
        try:
            self._send(reader, events)
            cursor = dataclasses.replace(cursor, delivered=cursor.delivered + len(events))
        except DeliveryError as error:
            self._refusals = self._refusals + 1 if error.refused else 0
            # An event is given up only when it stands in the way of another.
            if self._refusals < REFUSALS_BEFORE_SKIPPING or len(waiting) == len(events):
                raise
            log.error("%s keeps refusing event %s (%s); skipping it", cursor.server, events[0]["id"], error)
            cursor = dataclasses.replace(cursor, rejected=cursor.rejected + len(events))
        self._refusals = 0
        return dataclasses.replace(cursor, after=events[-1]["id"])
