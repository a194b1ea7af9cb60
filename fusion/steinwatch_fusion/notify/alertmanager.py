"""Alertmanager's API v2: one alert for each incident, firing for as long as the incident is open.

Alertmanager forgets its alerts when it restarts, so they are all sent again every minute. Each
carries its real end, not a short lease: fusion going down must not read as "resolved".
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from steinwatch_common.text import iso_time, printable
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.cursors import Cursor, OpenAlert
from steinwatch_fusion.notify.describe import describe
from steinwatch_fusion.notify.post import post
from steinwatch_fusion.notify.settings import NotifySettings

REMIND_EVERY_S = 60.0
DEFAULT_RESOLVE_AFTER_S = 86400.0
# An alert that resolves within Alertmanager's group_wait is never passed on, so a brief incident,
# or one that came and went during an outage, fires at least this long unless someone acknowledges it.
SHORTEST_FIRING_S = 300.0
# An end that is still ahead by Alertmanager's clock is ignored, so ends are repeated for this long.
REPEAT_END_S = 900.0
MAX_ALERTS = 500  # older ones get no reminders, and run out by themselves
_BATCH = 100
_PATH = "/api/v2/alerts"


class Alertmanager:
    def __init__(self, receiver: NotifySettings) -> None:
        self._receiver = receiver
        parts = urlsplit(receiver.url)
        self._url = parts._replace(path=parts.path.rstrip("/").removesuffix(_PATH) + _PATH).geturl()
        self._sent_s = -math.inf

    def advance(self, reader: JournalReader, cursor: Cursor, now_s: float) -> Cursor | None:
        """Send all alerts if there is news or a reminder is due, and return the new cursor; else None."""
        events = reader.events(after=cursor.after, limit=_BATCH, kinds=("alarm", "recovery", "ack"))
        if not events and (not cursor.alerts or 0 <= now_s - self._sent_s < REMIND_EVERY_S):
            return None
        alerts = list(cursor.alerts)
        for event in events:
            alerts = self._apply(event, alerts, now_s)[-MAX_ALERTS:]
        alarms = [(reader.event(alert.id), alert) for alert in alerts]
        body = [self._body(alarm, alert, cursor.journal) for alarm, alert in alarms if alarm is not None]
        if body:
            post(self._receiver, self._url, body)
        self._sent_s = now_s
        return dataclasses.replace(
            cursor,
            after=events[-1]["id"] if events else cursor.after,
            delivered=cursor.delivered + sum(event["event"] == "alarm" for event in events),
            alerts=tuple(alert for alert in alerts if now_s < alert.ends + REPEAT_END_S),
        )

    def _apply(self, event: Mapping[str, Any], alerts: list[OpenAlert], now_s: float) -> list[OpenAlert]:
        if event["event"] == "alarm":
            lasts_s = self._receiver.resolve_after_s or DEFAULT_RESOLVE_AFTER_S
            return [*alerts, OpenAlert(event["id"], event["tick"], now_s, now_s + lasts_s)]
        if event["event"] == "ack":
            return [_end(alert, now_s) if alert.id == event["alarm_id"] else alert for alert in alerts]
        return [
            _end(alert, max(now_s, alert.first_sent + SHORTEST_FIRING_S))
            if alert.tick == event["alarm_tick"]
            else alert
            for alert in alerts
        ]

    def _body(self, alarm: Mapping[str, Any], alert: OpenAlert, journal: str) -> dict[str, Any]:
        labels = {"alertname": "SteinwatchIncident", "severity": "warning"}
        if alarm["streams"]:
            stream = printable(alarm["streams"][0]["name"])
            labels |= {"stream": stream, "node": stream.partition("/")[0]}
        return {
            "labels": {**labels, **self._receiver.labels, "incident": str(alert.id), "journal": journal},
            "annotations": {"summary": describe(alarm), "change_time": alarm["change_time"]},
            # Alertmanager refuses an alert that ends before it starts, as after a step in the clock.
            "startsAt": iso_time(min(alarm["raised_s"], alert.ends - 0.001)),
            "endsAt": iso_time(alert.ends),
        }


def _end(alert: OpenAlert, time_s: float) -> OpenAlert:
    return dataclasses.replace(alert, ends=min(alert.ends, time_s))
