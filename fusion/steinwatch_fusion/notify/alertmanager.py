"""Alertmanager's API v2: one alert for each incident and each outage, firing for as long as that lasts.

Alertmanager forgets its alerts when it restarts, so they are all sent again every minute. Each
carries its real end, not a short lease: fusion going down must not read as "resolved".
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from steinwatch_common.text import iso_time, printable
from steinwatch_fusion.journal.incidents import incident_key
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.channel import TEST_TEXT, Channel
from steinwatch_fusion.notify.cursors import Cursor, OpenAlert
from steinwatch_fusion.notify.messages import Wording
from steinwatch_fusion.notify.news import News, is_chosen, opens
from steinwatch_fusion.notify.post import post
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.notify.site import Site

REMIND_EVERY_S = 60.0
DEFAULT_RESOLVE_AFTER_S = 86400.0
# An alert that resolves within Alertmanager's group_wait is never passed on, so a brief incident,
# or one that came and went during an outage, fires at least this long unless someone acknowledges it.
SHORTEST_FIRING_S = 300.0
# An end that is still ahead by Alertmanager's clock is ignored, so ends are repeated for this long.
REPEAT_END_S = 900.0
MAX_ALERTS = 500  # older ones get no reminders, and run out by themselves
_BATCH = 100
_KINDS = ("alarm", "recovery", "ack", "outage", "test")
_NEVER_S = 1e18
_PATH = "/api/v2/alerts"

_Alert = tuple[dict[str, Any], OpenAlert]  # with the event that opened it


class Alertmanager(Channel):
    def __init__(self, receiver: NotifySettings, site: Site) -> None:
        self._receiver, self._site = receiver, site
        parts = urlsplit(receiver.url)
        self._url = parts._replace(path=parts.path.rstrip("/").removesuffix(_PATH) + _PATH).geturl()
        self._lasts_s = receiver.resolve_after_s or DEFAULT_RESOLVE_AFTER_S
        self._sent_s = -math.inf

    def send_test(self, now_s: float) -> None:
        alert = {
            "labels": {"severity": "warning", **self._receiver.labels, "alertname": "SteinwatchTest"},
            "annotations": {"summary": TEST_TEXT},
            "endsAt": iso_time(now_s + SHORTEST_FIRING_S),
            "startsAt": iso_time(now_s),
        }
        post(self._url, [alert], self._receiver.token)

    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        """Send all alerts if there is news or a reminder is due, and return the new cursor; else None."""
        events = reader.events(after=cursor.after, limit=_BATCH, kinds=_KINDS)
        if events and events[0]["event"] == "test":
            self.send_test(now_s)
            return dataclasses.replace(cursor, after=events[0]["id"], delivered=cursor.delivered + 1)
        events = list(itertools.takewhile(lambda event: event["event"] != "test", events))
        if not events and (not cursor.alerts or 0 <= now_s - self._sent_s < REMIND_EVERY_S):
            return None
        alerts = [(cause, alert) for alert in cursor.alerts if (cause := reader.event(alert.id))]
        opened = 0
        for event in events:
            if not opens(event):
                alerts = [(cause, _after(event, cause, alert, now_s)) for cause, alert in alerts]
            elif is_chosen(News(event), self._receiver, self._site):
                opened += 1
                sure_to_end = event["event"] == "outage" or event.get("kind") == "limit"
                ends = _NEVER_S if sure_to_end else now_s + self._lasts_s
                alerts.append((event, OpenAlert(event["id"], event.get("tick", 0), now_s, ends)))
        if alerts := _within_limit(alerts):
            bodies = [self._body(*alert, cursor.journal, now_s) for alert in alerts]
            post(self._url, bodies, self._receiver.token)
        self._sent_s = now_s
        return dataclasses.replace(
            cursor,
            after=events[-1]["id"] if events else cursor.after,
            delivered=cursor.delivered + opened,
            alerts=tuple(alert for _, alert in alerts if now_s < alert.ends + REPEAT_END_S),
        )

    def _body(self, cause: Mapping[str, Any], alert: OpenAlert, journal: str, now_s: float) -> dict[str, Any]:
        # An outage or a passed limit has no end yet, so each reminder moves its end on.
        ends_s = min(alert.ends, now_s + max(self._lasts_s, SHORTEST_FIRING_S))
        if cause["event"] == "outage":
            labels = {"alertname": "SteinwatchOutage", "node": cause["node"], "stream": cause["stream"]}
            identity, times = {"outage": str(alert.id)}, {"since": cause["since"]}
        else:
            labels = {"alertname": "SteinwatchIncident", "group": cause.get("group")}
            if cause["streams"]:
                stream = cause["streams"][0]["name"]
                labels |= {"stream": stream, "node": stream.partition("/")[0]}
            identity, times = {"incident": str(alert.id)}, {"change_time": cause["change_time"]}
        labels = {name: printable(value) for name, value in labels.items() if value}
        message = Wording(self._site, now_s).message(News(cause))
        return {
            "labels": {
                **labels,
                # Labels are an alert's identity, so they come from the event alone.
                "severity": cause.get("severity", "warning"),
                **self._receiver.labels,
                **identity,
                "journal": journal,
            },
            "annotations": {"summary": message.title, "description": " ".join(message.lines), **times},
            **({"generatorURL": message.link} if message.link else {}),
            # Alertmanager refuses an alert that ends before it starts, as after a step in the clock.
            "startsAt": iso_time(min(cause["raised_s"], ends_s - 0.001)),
            "endsAt": iso_time(ends_s),
        }


def _after(event: Mapping[str, Any], cause: Mapping[str, Any], alert: OpenAlert, now_s: float) -> OpenAlert:
    """The alert after an acknowledgement, a recovery or the end of an outage, which may be another's."""
    if event["event"] == "recovery":
        own = cause["event"] == "alarm" and incident_key(cause) == incident_key(event)
    else:
        own = alert.id == event["alarm_id" if event["event"] == "ack" else "outage_id"]
    if not own:
        return alert
    end_s = now_s if event["event"] == "ack" else max(now_s, alert.first_sent + SHORTEST_FIRING_S)
    return dataclasses.replace(alert, ends=min(alert.ends, end_s))


def _within_limit(alerts: list[_Alert]) -> list[_Alert]:
    """The newest of each kind, so that a dead network does not push out the incidents."""
    kinds = ([pair for pair in alerts if pair[0]["event"] == kind] for kind in ("alarm", "outage"))
    return [pair for of_kind in kinds for pair in of_kind[-MAX_ALERTS:]]
