"""Alarms as incidents: open until someone acknowledges them or their streams recover."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from steinwatch_fusion.journal.reader import JournalReader

RECENT = 1000  # how many alarms and recoveries are looked through, so that a status stays cheap


def recent_incidents(reader: JournalReader) -> list[dict[str, Any]]:
    """The latest alarms, newest first, each with a `state`: open, acknowledged or recovered."""
    events = reader.events(limit=RECENT, kinds=("alarm", "recovery"), newest_first=True)
    recovered = {event["alarm_tick"] for event in events if event["event"] == "recovery"}
    alarms = [event for event in events if event["event"] == "alarm"]
    for alarm in alarms:
        unacknowledged = "recovered" if alarm["tick"] in recovered else "open"
        alarm["state"] = "acknowledged" if alarm["acknowledged"] else unacknowledged
    return alarms


def span_s(alarm: Mapping[str, Any]) -> tuple[float, float]:
    """When the change began and when it was found, in the Unix time of the readings."""
    began, found = (datetime.fromisoformat(alarm[key]).timestamp() for key in ("change_time", "time"))
    return began, found
