"""The present state, the incidents and the log, cut down to what the page shows."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.incidents import journal_version, recent_incidents, span_s, why_never_normal
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.describe import describe
from steinwatch_fusion.notify.settings import EVENT_KINDS
from steinwatch_fusion.state.control import read_status
from steinwatch_fusion.status.overview import read_overview
from steinwatch_fusion.status.search import Query, search, search_past
from steinwatch_fusion.status.web.subjects import Json, Subject, streams_of

_LOG_LINES, _LOG_EVENTS = 30, 300
# Incidents have a list of their own, and an outage repeats the `node` or `health` event before it.
_LOG_KINDS = tuple({*EVENT_KINDS, "test"} - {"alarm", "change", "recovery", "ack", "outage"})
_STREAMS_AN_INCIDENT = 12


def live(state: Path) -> bytes:
    """The overview, asked for every second. Streams go as columns, which halves it at 10,000."""
    overview = read_overview(state)
    still_open = [incident for incident in overview.pop("incidents") if incident["state"] == "open"]
    marked = {stream["name"] for incident in still_open for stream in incident["streams"]}
    overview["journal_version"] = journal_version(state)
    streams = overview["streams"]
    overview["streams"] = {
        "values": [_rounded(stream["value"], 7) for stream in streams],
        "scores": [_rounded(stream["score"], 2) for stream in streams],
        "rarities": [stream.get("rarity") for stream in streams],
        "switches": [int("state" in (stream.get("kind"), stream.get("watched_as"))) for stream in streams],
        "alarmed": [int(stream["name"] in marked) for stream in streams],
        **{
            f"{key}s": [stream.get(key) for stream in streams]
            for key in ("name", "state", "group", "unit", "label")
        },
    }
    return json.dumps(overview, separators=(",", ":")).encode()


def log(state: Path) -> Json:
    """The latest events that are no incidents, each text once, and none that a standing note says."""
    lines: dict[str, Json] = {}
    notes = read_status(state)["notes"]
    with JournalReader(state) as reader:
        for event in reader.events(limit=_LOG_EVENTS, kinds=_LOG_KINDS, newest_first=True):
            # The groups that lead a note may have grown in number since it was first said.
            if event["event"] != "notice" or not any(
                note.endswith(event["message"].split(": ", 1)[-1]) for note in notes
            ):
                text, by = describe(event), event.get("by", "")
                text += "" if by in text else f", by {by}"
                lines.setdefault(text, {"time_s": event["raised_s"], "text": text, "times": 0})["times"] += 1
    return {"log": list(lines.values())[:_LOG_LINES]}


def found_incidents(state: Path, query: Query, count: int, node: str | None = None) -> Json:
    """The latest `count` that fit: the open ones first, and those of imported readings last."""
    status = read_status(state)
    labels = tuple((each["name"], each["label"]) for each in status["streams"] if "label" in each)
    query = replace(query, labels=labels)
    for kind, name in (("group", query.group), ("node", node)):
        if name is not None:
            query = replace(query, members=frozenset(streams_of(status, Subject(kind, name))))
    still_open = [each for each in recent_incidents(state) if each["state"] == "open" and query.fits(each)]
    found = list({each["id"]: each for each in (*still_open, *search(state, query, count + 1))}.values())
    found += search_past(state, query, max(count + 1 - len(found), 0))
    return {"incidents": [_incident(each) for each in found[:count]], "more": len(found) > count}


def one_incident(state: Path, number: str) -> Json:
    incident = find_incident(state, number)
    return {"incidents": [_incident(incident)] if incident else [], "more": False}


def find_incident(state: Path, number: str) -> Mapping[str, Any] | None:
    """An alarm or a change, with its state."""
    with JournalReader(state) as reader:
        event = reader.event(int(number)) if number.isdecimal() and len(number) < 20 else None
    if event is None or event["event"] not in ("alarm", "change"):
        return None
    if event["event"] == "change":
        return event | {"state": "change", "ended_s": None}
    return next(iter(search(state, Query(number=event["id"]), 1)), None)


def timing(incident: Mapping[str, Any]) -> Json:
    began_s, found_s = span_s(incident)
    return {key: incident[key] for key in ("id", "state", "ended_s")} | {
        "began_s": began_s,
        "found_s": found_s,
        # Until its recovery, which is not kept for imported readings.
        "lasts": incident.get("kind") == "limit" and incident["state"] not in ("change", "past"),
    }


def _incident(alarm: Mapping[str, Any]) -> Json:
    streams = alarm["streams"]
    cut = {"streams": streams[:_STREAMS_AN_INCIDENT], "stream_count": len(streams)}
    return {**alarm, **timing(alarm), **cut, "may_be_normal": not why_never_normal(alarm)}


def _rounded(number: float | None, digits: int) -> float | None:
    return None if number is None else float(f"{number:.{digits}g}")
