"""What every kind of receiver does, and the part that is common to those that take events in order."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify import reminders
from steinwatch_fusion.notify.cursors import Cursor
from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.news import Event, News, is_chosen, streams_of
from steinwatch_fusion.notify.settings import FOLLOWED_KINDS, NotifySettings
from steinwatch_fusion.notify.site import Site

TEST_TEXT = "This is a test from Steinwatch. Alarms will arrive the same way."
REFUSALS_BEFORE_SKIPPING = 5
_PAGE = 50

log = logging.getLogger(__name__)


class Channel(ABC):
    """Both methods raise `DeliveryError` if the receiver does not take what they send."""

    @abstractmethod
    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        """Send at most one new message and return the new cursor, or None if there is nothing to do."""

    @abstractmethod
    def send_test(self, now_s: float) -> None: ...


class OrderedChannel(Channel):
    """Each event goes once it is first in line, and stays first until it is taken.

    Reminders queue behind the events, so none is sent for what has been answered in the meantime.
    """

    default_events: tuple[str, ...]
    outages_per_message = 1
    _refusals = 0

    def __init__(self, receiver: NotifySettings, site: Site) -> None:
        self._receiver, self._site = receiver, site
        self._kinds = {*(receiver.events or self.default_events), "test"}

    @abstractmethod
    def _send(self, news: News, cursor: Cursor, now_s: float) -> Cursor:
        """Return the cursor, with anything that the channel itself keeps in it."""

    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        start = replace(cursor, followed=reminders.not_ahead(cursor.followed, now_s))
        line = self._line(reader, start, now_s)
        news, moved = next(line)
        if news is None:
            return None if moved == cursor else moved
        behind, then = next(line)
        alike: list[Event] = []
        while behind and _go_together(news, behind) and len(alike) + 1 < self.outages_per_message:
            alike.append(behind.event)
            moved, (behind, then) = then, next(line)
        news = replace(news, alike=tuple(alike))
        try:
            moved = self._send(news, moved, now_s)
            moved = replace(moved, delivered=moved.delivered + len(news.events))
        except DeliveryError as error:
            self._refusals = self._refusals + 1 if error.refused else 0
            # An event is given up only when it stands in the way of another.
            if self._refusals < REFUSALS_BEFORE_SKIPPING or behind is None:
                raise
            log.error("%s keeps refusing event %s (%s); skipping it", cursor.server, news.event["id"], error)
            moved = replace(moved, rejected=moved.rejected + len(news.events))
        self._refusals = 0
        return moved

    def _line(
        self, reader: JournalReader, cursor: Cursor, now_s: float
    ) -> Iterator[tuple[News | None, Cursor]]:
        """What waits to be sent, each with the cursor as it will be once that is taken. Last comes None."""
        receiver = self._receiver
        while page := reader.events(after=cursor.after, limit=_PAGE, kinds={*self._kinds, *FOLLOWED_KINDS}):
            for event in page:
                news, followed = News.of(event, reader), cursor.followed
                chosen = self._wants(news)
                if chosen or news.cause:
                    followed = reminders.updated(followed, news, receiver, now_s)
                if goes := chosen and reminders.goes_at_once(news, cursor.followed, receiver):
                    followed = reminders.told(followed, event["id"], now_s)
                cursor = replace(cursor, after=event["id"], followed=followed)
                if goes:
                    yield news, cursor
        for each in reminders.due(cursor.followed, receiver, now_s):
            if (opener := reader.event(each.id)) and not self._is_muted(opener):
                news = News(opener, reminder=each.told, escalated=not each.told)
                if self._wants(news):
                    cursor = replace(cursor, followed=reminders.told(cursor.followed, each.id, now_s))
                    yield news, cursor
        yield None, cursor

    def _wants(self, news: News) -> bool:
        return news.event["event"] in self._kinds and is_chosen(news, self._receiver, self._site)

    def _is_muted(self, event: Event) -> bool:
        streams = streams_of(event, self._site)
        return bool(streams) and self._site.present().muted.issuperset(streams)


def _go_together(first: News, other: News) -> bool:
    """Outages that wait together go together, since a dead switch takes every node at once."""
    one, two = (
        (each.event["event"], each.event.get("condition"), bool(each.reminder), each.escalated)
        for each in (first, other)
    )
    return one == two and first.event["event"] == "outage"
