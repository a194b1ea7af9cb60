"""A webhook: each event in a POST of its own, in order."""

import os
import re

from steinwatch_common.text import iso_time
from steinwatch_fusion.notify.channel import TEST_TEXT, OrderedChannel
from steinwatch_fusion.notify.cursors import Cursor
from steinwatch_fusion.notify.messages import Wording, without_links
from steinwatch_fusion.notify.news import News
from steinwatch_fusion.notify.post import post

_CONTENT_CHARACTERS = 2000  # Discord refuses more
_MARKDOWN = re.compile(r"[\\*_~`|\[\]]")


class Webhook(OrderedChannel):
    default_events = ("alarm", "recovery")

    def send_test(self, now_s: float) -> None:
        event = {"event": "test", "time": iso_time(now_s), "message": TEST_TEXT}
        self._post(News(event), f"test-{os.urandom(8).hex()}", now_s)

    def _send(self, news: News, cursor: Cursor, now_s: float) -> Cursor:
        # A receiver drops a key that it knows, so a reminder has one of its own.
        again = f"-reminder{news.reminder}" if news.reminder else "-escalated" if news.escalated else ""
        self._post(news, f"{cursor.journal}-{news.event['id']}{again}", now_s)
        return cursor

    def _post(self, news: News, key: str, now_s: float) -> None:
        message = Wording(self._site, now_s).message(news)
        text, link = without_links(message.text), f" {message.link}" if message.link else ""
        body = {
            **news.event,
            "key": key,
            "reminder": news.reminder,
            "escalated": news.escalated,
            "title": message.title,
            "link": message.link,
            "text": text + link,
            # Discord shows only `content`, reads it as Markdown, and would ring for an @everyone in a name.
            "content": _MARKDOWN.sub(r"\\\g<0>", text)[: _CONTENT_CHARACTERS - len(link)] + link,
            "allowed_mentions": {"parse": []},
            "labels": self._receiver.labels,
        }
        post(self._receiver.url, body, self._receiver.token, {"Idempotency-Key": key})
