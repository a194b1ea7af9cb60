"""Messages for people, through Apprise: ntfy, Telegram, Discord, Teams, e-mail and the rest.

One url may name several recipients. A message that some of them have taken leaves the line, so that it
holds up nothing, and is owed to the others, who get it when they answer again.
"""

import logging
import re
from dataclasses import replace

from steinwatch_common.text import printable
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.apprise_service import AppriseService
from steinwatch_fusion.notify.channel import TEST_TEXT, OrderedChannel
from steinwatch_fusion.notify.cursors import Cursor, Letter
from steinwatch_fusion.notify.messages import Message, Wording, without_links
from steinwatch_fusion.notify.news import Event, News
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.notify.site import Site

OWED_FOR_S = 86400.0
_MOST_OWED = 100
# An address that stays wrong is not tried often, since services block senders who do that.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 600.0
# A zero-width space after these keeps a name from becoming a mention or a Markdown link.
_ACTIVE = re.compile(r"@|\](?=\()")

log = logging.getLogger(__name__)


class Push(OrderedChannel):
    default_events = ("alarm", "recovery", "outage")
    outages_per_message = 1000

    def __init__(self, receiver: NotifySettings, site: Site) -> None:
        super().__init__(receiver, site)
        self._service = AppriseService(receiver)
        self._tried_s = self._pause_s = self._asked_to_wait_s = 0.0
        self._waiting: list[int] = []

    def send_test(self, now_s: float) -> None:
        test = self._letter(Message("Steinwatch test", (TEST_TEXT,), self._site.link()), "info", now_s)
        if error := self._service.send(test).error:
            raise error

    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        if cursor.owed and self._is_time_to_catch_up(reader, cursor, now_s):
            return self._catch_up(cursor, now_s)
        return super().advance(reader, cursor, now_s)

    def _is_time_to_catch_up(self, reader: JournalReader, cursor: Cursor, now_s: float) -> bool:
        """After a pause, and before each new event, so that whoever is back gets the older ones first."""
        waiting = [event["id"] for event in reader.events(after=cursor.after, limit=1, kinds=self._kinds)]
        is_new, self._waiting = bool(waiting) and waiting != self._waiting, waiting
        return not 0 <= now_s - self._tried_s < max(self._asked_to_wait_s, 0 if is_new else self._pause_s)

    def _send(self, news: News, cursor: Cursor, now_s: float) -> Cursor:
        letter = self._letter(Wording(self._site, now_s).message(news), _tone(news.event), now_s)
        taken, error = self._service.send(letter)
        if error is None:
            return cursor
        if not taken:
            raise error
        if not cursor.owed:
            log.warning("a recipient at %s cannot be reached: %s; the others are told", cursor.server, error)
            self._pause_s = _FIRST_PAUSE_S
        self._tried_s, self._asked_to_wait_s = now_s, error.retry_after_s
        return replace(cursor, owed=(*cursor.owed, replace(letter, taken=taken, error=str(error))))

    def _catch_up(self, cursor: Cursor, now_s: float) -> Cursor:
        """Offer the owed messages again, oldest first, until one finds no new taker."""
        owed = [each for each in cursor.owed[-_MOST_OWED:] if now_s - each.since < OWED_FOR_S]
        if given_up := len(cursor.owed) - len(owed):
            log.error("a recipient at %s has missed %d messages for good", cursor.server, given_up)
        self._tried_s, self._asked_to_wait_s = now_s, 0.0
        self._pause_s = min(2 * self._pause_s or _FIRST_PAUSE_S, _LONGEST_PAUSE_S)
        left = []
        while owed:
            taken, error = self._service.send(letter := owed.pop(0))
            if error:
                left.append(replace(letter, taken=taken, error=str(error)))
                self._asked_to_wait_s = error.retry_after_s
                if taken == letter.taken or error.retry_after_s:
                    break
        return replace(cursor, owed=(*left, *owed), rejected=cursor.rejected + given_up)

    def _letter(self, message: Message, tone: str, now_s: float) -> Letter:
        labels = [printable(f"{name}: {value}") for name, value in self._receiver.labels.items()]
        body = _inert("\n".join([*message.lines, *labels])) + (f"\n{message.link}" if message.link else "")
        return Letter(_inert(message.title), body, tone, now_s)


def _tone(event: Event) -> str:
    if event["event"] == "outage":
        return "warning" if event["condition"] == "down" else "success"
    if event["event"] == "recovery" and "reason" not in event:
        return "success"
    return "failure" if event["event"] == "alarm" else "info"


def _inert(text: str) -> str:
    return _ACTIVE.sub("\\g<0>\u200b", without_links(text))
