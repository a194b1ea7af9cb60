"""What the page asks for, cut down to what it draws."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.incidents import journal_version, recent_incidents, span_s
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.describe import describe
from steinwatch_fusion.status.overview import read_overview

_LOG_LINES = 30
_STREAMS_AN_INCIDENT = 2


def live(state: Path) -> bytes:
    """The overview, asked for every second. Streams go as columns, which halves it at 10,000."""
    overview = read_overview(state)
    del overview["incidents"]
    overview["journal_version"] = journal_version(state)
    streams = overview["streams"]
    overview["streams"] = {
        "names": [stream["name"] for stream in streams],
        "states": [stream["state"] for stream in streams],
        "values": [_rounded(stream["value"], 7) for stream in streams],
        "scores": [_rounded(stream["score"], 2) for stream in streams],
    }
    return json.dumps(overview, separators=(",", ":")).encode()


def journal(state: Path, count: int) -> dict[str, Any]:
    """The latest `count` incidents, the open ones first, and the latest other events."""
    incidents = sorted(recent_incidents(state), key=lambda incident: incident["state"] != "open")
    with JournalReader(state) as reader:
        others = reader.events(
            limit=_LOG_LINES, kinds=("health", "node", "notice", "outage"), newest_first=True
        )
    return {
        "incidents": [_incident(incident) for incident in incidents[:count]],
        "more": len(incidents) > count,
        "log": [{"time_s": event["raised_s"], "text": describe(event)} for event in others],
    }


def _incident(alarm: Mapping[str, Any]) -> dict[str, Any]:
    began_s, found_s = span_s(alarm)
    streams = alarm["streams"]
    shown = {"streams": streams[:_STREAMS_AN_INCIDENT], "stream_count": len(streams)}
    return {**alarm, **shown, "began_s": began_s, "found_s": found_s}


def _rounded(number: float | None, digits: int) -> float | None:
    return None if number is None else float(f"{number:.{digits}g}")
