"""A webhook: each event in a POST of its own, in order."""

import os
import re
from collections.abc import Mapping
from typing import Any

from steinwatch_common.text import iso_time
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.channel import TEST_TEXT, Events, OrderedChannel
from steinwatch_fusion.notify.describe import describe, without_links
from steinwatch_fusion.notify.post import post

_CONTENT_CHARACTERS = 2000  # Discord refuses more
_MARKDOWN = re.compile(r"[\\*_~`|\[\]]")


class Webhook(OrderedChannel):
    default_events = ("alarm", "recovery")

    def send_test(self, now_s: float) -> None:
        event = {"event": "test", "time": iso_time(now_s), "message": TEST_TEXT}
        self._post(event, f"test-{os.urandom(8).hex()}")

    def _send(self, reader: JournalReader, events: Events) -> None:
        self._post(events[0], f"{reader.journal_id}-{events[0]['id']}")

    def _post(self, event: Mapping[str, Any], key: str) -> None:
        text = without_links(describe(event))
        body = {
            **event,
            "key": key,
            "text": text,
            # Discord shows only `content`, reads it as Markdown, and would ring for an @everyone in a name.
            "content": _MARKDOWN.sub(r"\\\g<0>", text)[:_CONTENT_CHARACTERS],
            "allowed_mentions": {"parse": []},
            "labels": self._receiver.labels,
        }
        post(self._receiver, self._receiver.url, body, {"Idempotency-Key": key})
