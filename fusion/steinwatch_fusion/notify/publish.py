"""`[publish]`: the state of the site and of each group, kept on an MQTT broker, and the events in order."""

import dataclasses
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from steinwatch_common.extras import require_extra
from steinwatch_common.text import iso_time
from steinwatch_fusion.journal.incidents import recent_incidents
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify import discovery, machines
from steinwatch_fusion.notify.broker_link import BrokerLink
from steinwatch_fusion.notify.channel import TEST_TEXT, Channel
from steinwatch_fusion.notify.cursors import Cursor
from steinwatch_fusion.notify.messages import Wording
from steinwatch_fusion.notify.news import News
from steinwatch_fusion.notify.settings import EVENT_KINDS, PublishSettings
from steinwatch_fusion.notify.site import Site
from steinwatch_fusion.state.condition import DOWN

LOOK_EVERY_S = 1.0
# A score changes at each tick, and Home Assistant records every value that it is sent.
SCORE_EVERY_S = 10.0
_NOT_IN_A_LEVEL = re.compile(r"[%/+#~]")

Json = Mapping[str, Any]


class Publisher(Channel):
    def __init__(self, settings: PublishSettings, site: Site) -> None:
        require_extra("mqtt", "[publish]", "paho")
        settings.client("steinwatch")  # reads the password and the certificate
        self._settings, self._site = settings, site
        self._link: BrokerLink | None = None
        self._kept: dict[str, Json | str] = {}  # what the broker retains, by topic
        self._looked_s = self._scored_s = -math.inf

    def send_test(self, now_s: float) -> None:
        """Under another id and with no will, since fusion may be connected."""
        with BrokerLink(self._settings, f"steinwatch{os.urandom(6).hex()}") as link:
            event = {"event": "test", "time": iso_time(now_s), "message": TEST_TEXT}
            link.publish({self._topic("events"): self._event(News(event), "test", now_s)}, retain=False)

    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        link = self._connected(cursor.journal)
        link.check()
        if not 0 <= now_s - self._looked_s < LOOK_EVERY_S:
            self._keep_current(link, now_s)
            self._looked_s = now_s
        for event in reader.events(after=cursor.after, limit=1, kinds=(*EVENT_KINDS, "test")):
            payload = self._event(News.of(event, reader), f"{cursor.journal}-{event['id']}", now_s)
            link.publish({self._topic("events"): payload}, retain=False)
            return dataclasses.replace(cursor, after=event["id"], delivered=cursor.delivered + 1)
        return None

    def _connected(self, journal: str) -> BrokerLink:
        if self._link is None or self._link.is_closed:
            # The id stays the same, so that a broker drops a dead connection, with its will, before it
            # takes the new one.
            client_id = self._settings.client_id or f"steinwatch{journal[:12]}"
            self._link = BrokerLink(self._settings, client_id, will=(self._topic("status"), "offline"))
            self._link.find_retained([self._topic("groups/+"), discovery.config_topic(self._settings, "+")])
            self._kept, self._looked_s = {}, -math.inf  # the broker may have lost what it kept
        return self._link

    def _keep_current(self, link: BrokerLink, now_s: float) -> None:
        present = self._site.present()
        condition, status = present.condition(now_s), self._topic("status")
        if condition in DOWN:
            wanted = self._kept | {status: "offline"}
        else:  # "online" goes last, when the rest is up to date
            wanted = {**dict(self._bodies(present.status, condition)), status: "online"}
        changed = {topic: new for topic, new in wanted.items() if new != self._kept.get(topic)}
        if 0 <= now_s - self._scored_s < SCORE_EVERY_S:
            changed = {
                at: new for at, new in changed.items() if _scoreless(new) != _scoreless(self._kept.get(at))
            }
        else:
            self._scored_s = now_s
        # An empty payload clears a topic. Before the first reading, nobody knows which groups there are.
        known = condition not in DOWN and present.streams
        gone = (self._kept.keys() | link.take_retained()) - wanted.keys() if known else set()
        link.publish({**dict.fromkeys(gone, ""), **changed}, retain=True)
        self._kept = {topic: kept for topic, kept in (self._kept | changed).items() if topic not in gone}

    def _bodies(self, status: Json, condition: str) -> Iterator[tuple[str, Json]]:
        incidents = recent_incidents(self._site.state)
        found: dict[str | None, machines.Machine] = {None: machines.whole_site(status, condition, incidents)}
        found.update(machines.by_group(status, condition, incidents).items())
        for group, machine in found.items():
            topic = self._topic("state" if group is None else f"groups/{_level(group)}")
            link = self._site.link() if group is None else self._site.link(group=group)
            yield topic, {"group": group, **dataclasses.asdict(machine), "link": link}
            if self._settings.home_assistant:
                yield discovery.announcement(self._settings, group, topic, link)

    def _event(self, news: News, key: str, now_s: float) -> Json:
        message = Wording(self._site, now_s).message(news)
        words = {"title": message.title, "text": message.text, "link": message.link}
        return {**news.event, "key": key, **words}

    def _topic(self, rest: str) -> str:
        return f"{self._settings.topic}/{rest}"


def _scoreless(body: Json | str | None) -> object:
    return {**body, "score": None} if isinstance(body, Mapping) else body


def _level(name: str) -> str:
    """As one level of a topic. Home Assistant would replace a ~ at its end."""
    return _NOT_IN_A_LEVEL.sub(lambda found: f"%{ord(found[0]):02X}", name)
