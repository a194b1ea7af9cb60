"""What the page asks for, cut down to what it draws."""

import contextlib
import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.journal.archive import reading_archive
from steinwatch_fusion.journal.incidents import (
    journal_version,
    recent_incidents,
    span_s,
    unix_s,
    why_never_normal,
)
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.describe import describe
from steinwatch_fusion.notify.settings import EVENT_KINDS
from steinwatch_fusion.state.control import read_status
from steinwatch_fusion.status.overview import read_overview
from steinwatch_fusion.status.search import Query, search
from steinwatch_fusion.status.web.history import read_history

Json = dict[str, Any]

_LOG_LINES, _LOG_EVENTS = 30, 300
# Incidents have a list of their own, and an outage repeats the `node` or `health` event before it.
_LOG_KINDS = tuple({*EVENT_KINDS, "test"} - {"alarm", "change", "recovery", "ack", "outage"})
_STREAMS_AN_INCIDENT, _STREAMS_PLOTTED = 12, 4
_INCIDENTS_A_CHART = 500
_CHANGES_READ = 5000  # of all streams, for one chart; a journal may hold 100,000
_LEAST_CONTEXT_TICKS = 60
_STRAGGLERS_S = 10.0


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
        "alarmed": [int(stream["name"] in marked) for stream in streams],
        **{f"{key}s": [stream.get(key) for stream in streams] for key in ("name", "state", "group", "unit")},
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
                text = describe(event)
                lines.setdefault(text, {"time_s": event["raised_s"], "text": text, "times": 0})["times"] += 1
    return {"log": list(lines.values())[:_LOG_LINES]}


def found_incidents(state: Path, query: Query, count: int) -> Json:
    """The latest `count` that fit, the open ones first."""
    streams = read_status(state)["streams"] if query.group else []
    query = replace(query, members=frozenset(s["name"] for s in streams if s.get("group") == query.group))
    still_open = [each for each in recent_incidents(state) if each["state"] == "open" and query.fits(each)]
    found = list({each["id"]: each for each in (*still_open, *search(state, query, count + 1))}.values())
    return {"incidents": [_incident(each) for each in found[:count]], "more": len(found) > count}


def stream_page(
    state: Path, name: str, span: tuple[float, float] | None, last_s: float | None
) -> Json | None:
    """A stream's chart over `span`, or its `last_s`, or else the whole journal."""
    status = read_status(state)
    with JournalReader(state) as reader:
        ends = [*(reader.span_s(before_s=time.time() + 60) or ())]
    past, marks = list[Json](), list[Json]()
    with contextlib.suppress(SteinwatchError), reading_archive(state) as archive:  # the daemon has said why
        ends += archive.span_s([name]) or ()
        past = [
            _past(each)
            for each in archive.alarms()
            if any(own["name"] == name for own in each["streams"][:2])
        ]
        homes = [each.get("group") for each in status["streams"] if each["name"] == name]
        marks = [
            {"id": n, **each.state()} for n, each in archive.marks().items() if each.concerns(name, homes)
        ]
    first_s, newest_s = min(ends, default=time.time()), max(ends, default=time.time())
    if span is None and last_s is None:
        span = min(first_s, newest_s - _LEAST_CONTEXT_TICKS * status["tick_s"]), newest_s
    elif span is None and last_s is not None:
        # A replayed recording, or a journal whose nodes are long gone, ends before the present.
        end_s = time.time() if newest_s > time.time() - last_s else newest_s
        span = end_s - last_s, end_s
    assert span is not None
    if (chart := _chart(state, status, name, span)) is None:
        return None
    # Each kind is counted by itself, so that a machine's routine does not push out its incidents.
    queries = Query(stream=name, events=("change",), among=_CHANGES_READ), Query(stream=name)
    incidents = [_mark(each) for query in queries for each in search(state, query, _INCIDENTS_A_CHART)]
    return chart | {"incidents": past + incidents, "marks": marks, "mutes": _mutes(state, status, name)}


def excerpt(state: Path, incident: int) -> Json | None:
    """The streams that moved most, from well before the change to somewhat after the alarm."""
    status = read_status(state)
    with JournalReader(state) as reader:
        alarm = reader.event(incident)
    if alarm is None or alarm["event"] not in ("alarm", "change"):
        return None
    began_s, found_s = span_s(alarm)
    context_s = max(found_s - began_s, _LEAST_CONTEXT_TICKS * status["tick_s"])
    span = began_s - 2 * context_s, found_s + context_s
    charts = (_chart(state, status, stream["name"], span) for stream in alarm["streams"][:_STREAMS_PLOTTED])
    # Counted from when the alarm was raised, as replayed readings may bear any time.
    settled = time.time() > alarm["raised_s"] + context_s + _STRAGGLERS_S
    return {"streams": list(filter(None, charts)), "settled": settled}


def _chart(state: Path, status: Mapping[str, Any], name: str, span: tuple[float, float]) -> Json | None:
    stream: Json = next((each for each in status["streams"] if each["name"] == name), {})
    kind, unit, limits = stream.get("watched_as"), stream.get("unit"), dict(_limits(stream))
    kind = None if kind == "state" else kind
    # A limit is on the readings, unless the stream is stated to be a counter. The chart shows the same.
    on_rate = kind == stream.get("kind") == "counter"
    as_watched = bool(kind) and (on_rate or not limits)
    if (history := read_history(state, name, span, status["tick_s"], as_watched=as_watched)) is None:
        return None
    watched = history.pop("watched")
    if kind and not watched:
        history |= dict.fromkeys(("low", "high"), [None] * len(history["low"]))
    about = {"name": name, "unit": f"{unit or ''}/h" if watched and kind == "counter" else unit, "span": span}
    return history | about | {"limits": {} if on_rate and not watched else limits}


def _mutes(state: Path, status: Mapping[str, Any], name: str) -> list[Json]:
    with JournalReader(state) as reader:
        ended = reader.events(limit=_INCIDENTS_A_CHART, kinds=("unmute",), newest_first=True)
    own = (mute for mute in (*ended, *status.get("mutes", ())) if name in mute["streams"])
    spans = ((unix_s(mute["from"]), unix_s(mute["until"])) for mute in own)
    return [{"from_s": from_s, "until_s": until_s} for from_s, until_s in spans if until_s > from_s]


def _limits(stream: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    return ((side, stream[side]) for side in ("above", "below") if stream.get(side) is not None)


def _mark(incident: Mapping[str, Any]) -> Json:
    began_s, found_s = span_s(incident)
    return {key: incident[key] for key in ("id", "state", "ended_s")} | {
        "began_s": began_s,
        "found_s": found_s,
        "lasts": incident.get("kind") == "limit" and incident["event"] == "alarm",  # until its recovery
    }


def _past(alarm: Mapping[str, Any]) -> Json:
    return _mark({**alarm, "id": None, "state": "past", "ended_s": None})


def _incident(alarm: Mapping[str, Any]) -> Json:
    streams = alarm["streams"]
    cut = {"streams": streams[:_STREAMS_AN_INCIDENT], "stream_count": len(streams)}
    return {**alarm, **_mark(alarm), **cut, "may_be_normal": not why_never_normal(alarm)}


def _rounded(number: float | None, digits: int) -> float | None:
    return None if number is None else float(f"{number:.{digits}g}")
