"""A webhook: each event in a POST of its own, in order."""

import dataclasses
import logging

from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.cursors import Cursor
from steinwatch_fusion.notify.describe import describe
from steinwatch_fusion.notify.post import DeliveryError, post
from steinwatch_fusion.notify.settings import NotifySettings

DEFAULT_EVENTS = ("alarm", "recovery")
REFUSALS_BEFORE_SKIPPING = 5
# Chat services show `text`, and read <...> in it as a link or a mention.
_NO_MARKUP = str.maketrans("<>", "[]")

log = logging.getLogger(__name__)


class Webhook:
    def __init__(self, receiver: NotifySettings) -> None:
        self._receiver = receiver
        self._refusals = 0

    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        """Send the next event and return the cursor past it, or None if none is waiting."""
        waiting = reader.events(after=cursor.after, limit=2, kinds=self._receiver.events or DEFAULT_EVENTS)
        if not waiting:
            return None
        event = waiting[0]
        key = f"{cursor.journal}-{event['id']}"
        text = describe(event).translate(_NO_MARKUP)
        body = {**event, "key": key, "text": text, "labels": self._receiver.labels}
        try:
            post(self._receiver, self._receiver.url, body, {"Idempotency-Key": key})
            cursor = dataclasses.replace(cursor, delivered=cursor.delivered + 1)
        except DeliveryError as error:
            self._refusals = self._refusals + 1 if error.refused else 0
            # An event is given up only when it stands in the way of another.
            if self._refusals < REFUSALS_BEFORE_SKIPPING or len(waiting) == 1:
                raise
            log.error("%s keeps refusing event %s (%s); skipping it", cursor.server, event["id"], error)
            cursor = dataclasses.replace(cursor, rejected=cursor.rejected + 1)
        self._refusals = 0
        return dataclasses.replace(cursor, after=event["id"])
