"""Alarms as incidents: open until someone acknowledges them or their streams recover."""

import functools
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.reader import JournalReader

RECENT = 1000  # how many alarms and recoveries are looked through, so that a status stays cheap


def journal_version(state: Path, *kinds: str) -> str:
    """A text that changes whenever an event of one of these kinds, or of any kind, is added."""
    with JournalReader(state) as reader:
        # A query for each kind, as each then takes one step in the index.
        choices = [(kind,) for kind in kinds] if kinds else (None,)
        newest = [e["id"] for only in choices for e in reader.events(limit=1, kinds=only, newest_first=True)]
        return f"{reader.journal_id}{newest}"


def recent_incidents(state: Path) -> tuple[Mapping[str, Any], ...]:
    """The latest alarms, newest first, each with a `state`: open, acknowledged or recovered."""
    return _read_incidents(state, journal_version(state, "alarm", "recovery", "ack"))


@functools.lru_cache(maxsize=1)
def _read_incidents(state: Path, _version: str) -> tuple[Mapping[str, Any], ...]:
    with JournalReader(state) as reader:
        events = reader.events(limit=RECENT, kinds=("alarm", "recovery"), newest_first=True)
    recovered = {incident_key(event) for event in events if event["event"] == "recovery"}
    alarms = [event for event in events if event["event"] == "alarm"]
    for alarm in alarms:
        unacknowledged = "recovered" if incident_key(alarm) in recovered else "open"
        alarm["state"] = "acknowledged" if alarm["acknowledged"] else unacknowledged
    return tuple(alarms)


def incident_key(event: Mapping[str, Any]) -> tuple[int, str | None]:
    """What an alarm and its recovery have in common."""
    return event["alarm_tick" if event["event"] == "recovery" else "tick"], event.get("group")


def alarm_of(reader: JournalReader, recovery: Mapping[str, Any]) -> Mapping[str, Any] | None:
    alarms = reader.events(limit=RECENT, kinds=("alarm",), newest_first=True)
    return next((alarm for alarm in alarms if incident_key(alarm) == incident_key(recovery)), None)


def span_s(alarm: Mapping[str, Any]) -> tuple[float, float]:
    """When the change began and when it was found, in the Unix time of the readings."""
    began, found = (datetime.fromisoformat(alarm[key]).timestamp() for key in ("change_time", "time"))
    return began, found
