"""Alarms as incidents: open until someone acknowledges them or their streams recover."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.settings.names import POOLED

RECENT = 1000  # how many alarms are looked through, so that a status stays cheap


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
        return tuple(itertools.islice(incidents(reader), RECENT))


def incidents(reader: JournalReader, *, changes: bool = False) -> Iterator[dict[str, Any]]:
    """Newest first, each with its `state`, and with `ended_s` if it has recovered."""
    kinds = ("alarm", "recovery", *(["change"] if changes else []))
    ends: dict[tuple[int, str | None], float] = {}
    page = reader.events(kinds=kinds, newest_first=True)
    while page:
        for event in page:
            if event["event"] == "recovery":
                ends[incident_key(event)] = unix_s(event["time"])
            elif event["event"] == "change":
                yield event | {"state": "change", "ended_s": None}
            else:
                ended_s = ends.get(incident_key(event))
                state = (
                    "acknowledged" if event["acknowledged"] else "open" if ended_s is None else "recovered"
                )
                yield event | {"state": state, "ended_s": ended_s}
        page = reader.events(kinds=kinds, newest_first=True, before=page[-1]["id"])


def incident_key(event: Mapping[str, Any]) -> tuple[int, str | None]:
    """What an alarm and its recovery have in common."""
    if "origin" in event:  # raised by a node or by late readings, so another alarm may have its tick
        return event["alarm_id" if event["event"] == "recovery" else "id"], "(by id)"
    return event["alarm_tick" if event["event"] == "recovery" else "tick"], event.get("group")


def alarm_of(reader: JournalReader, recovery: Mapping[str, Any]) -> Mapping[str, Any] | None:
    before = recovery["id"]
    while page := reader.events(limit=20, kinds=("alarm",), newest_first=True, before=before):
        for alarm in page:
            if incident_key(alarm) == incident_key(recovery):
                return alarm
        before = page[-1]["id"]
    return None


def why_never_normal(alarm: Mapping[str, Any]) -> str | None:
    if alarm.get("kind") == "limit":
        return (
            f"incident {alarm['id']} is a fixed limit's, which learns nothing; change the limit, or mute it"
        )
    if alarm.get("group") == POOLED or not alarm["streams"]:
        return f"incident {alarm['id']} is of no one group, so none can learn it; acknowledge it, or relearn"
    return None


def span_s(alarm: Mapping[str, Any]) -> tuple[float, float]:
    """When the change began and when it was found, in the Unix time of the readings."""
    return unix_s(alarm["change_time"]), unix_s(alarm["time"])


def unix_s(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
