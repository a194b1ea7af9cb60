"""The charts of a page: its streams and their score on one time axis, with what happened to them."""

import contextlib
import itertools
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.journal.archive import reading_archive
from steinwatch_fusion.journal.incidents import span_s, unix_s
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.state.control import read_status
from steinwatch_fusion.status.search import Query, search, search_past
from steinwatch_fusion.status.web.history import Points, highest_scores, listed, read_history
from steinwatch_fusion.status.web.subjects import Json, Subject, machine_of, streams_of
from steinwatch_fusion.status.web.views import find_incident, timing

Span = tuple[float, float]

_STREAMS_AN_EXCERPT = 4
_MOST_INCIDENTS = 500
_CHANGES_READ = 5000  # of all streams, for one page; a journal may hold 100,000
_LEAST_CONTEXT_TICKS = 60
_STRAGGLERS_S = 10.0


class Stretch(NamedTuple):
    """`span`, or the `last_s` of the readings. With neither it is all of them, or an incident's time."""

    span: Span | None = None
    last_s: float | None = None


def charts(state: Path, subject: Subject, stretch: Stretch, count: int) -> Json | None:
    """None if there is no such subject. Of more than `count` streams, the most unusual are drawn."""
    status, named = read_status(state), list[str]()
    if subject.kind == "incident":
        if not (incident := find_incident(state, subject.name)):
            return None
        named = [stream["name"] for stream in incident["streams"]]
        lead: Json = next((each for each in status["streams"] if each["name"] in named[:1]), {})
        names = list(dict.fromkeys(named + (streams_of(status, machine_of(lead)) if lead else [])))
        if not any(stretch):
            until_s = incident["ended_s"]
            if until_s is None and timing(incident)["lasts"]:  # whoever is reminded wants to see it up to now
                until_s = _latest(state, names, None, status["tick_s"])[1]
            stretch = Stretch(_around(incident, status["tick_s"], until_s))
    elif not (names := streams_of(status, subject)):
        return None
    span = stretch.span or _latest(state, names, stretch.last_s, status["tick_s"])
    scores = highest_scores(state, names, points := Points.over(span))
    peaks = np.fmax.reduce(scores, axis=0, initial=-np.inf)
    peaks[: len(named)] = np.inf
    drawn, by_tick = np.argsort(-peaks, kind="stable")[:count], subject.kind != "stream"
    streams = [
        chart | {"scores": listed(scores[:, k].round(1))}
        for k in drawn
        if (chart := _chart(state, status, names[k], span, by_tick))
    ]
    if subject.kind == "stream" and not streams:
        return None
    return {
        "span": span,
        "streams": streams,
        "named": named,
        "left_out": len(names) - len(drawn),
        "score": points.told() | {"most": listed(np.fmax.reduce(scores, axis=1, initial=np.nan).round(2))},
        **_findings(state, frozenset(names), span),
        "marks": _marks(state, status, names),
        "mutes": _mutes(state, status, names),
    }


def excerpt(state: Path, number: int) -> Json | None:
    """The streams that an incident moved most."""
    status = read_status(state)
    with JournalReader(state) as reader:
        alarm = reader.event(number)
    if alarm is None or alarm["event"] not in ("alarm", "change"):
        return None
    span = _around(alarm, status["tick_s"])
    found = (_chart(state, status, each["name"], span) for each in alarm["streams"][:_STREAMS_AN_EXCERPT])
    # Counted from when the alarm was raised, as replayed readings may bear any time.
    settled = time.time() > alarm["raised_s"] + _context_s(alarm, status["tick_s"]) + _STRAGGLERS_S
    return {"streams": list(filter(None, found)), "settled": settled}


def _around(incident: Mapping[str, Any], tick_s: float, until_s: float | None = None) -> Span:
    """From well before the change to somewhat after the alarm or `until_s`, but hardly past the present."""
    began_s, found_s = span_s(incident)
    end_s = max(found_s, until_s or found_s)
    context_s = max(_context_s(incident, tick_s), (end_s - began_s) / 4)
    return began_s - 2 * context_s, end_s + min(context_s, max(time.time() - end_s, context_s / 10))


def _context_s(incident: Mapping[str, Any], tick_s: float) -> float:
    began_s, found_s = span_s(incident)
    return max(found_s - began_s, _LEAST_CONTEXT_TICKS * tick_s)


def _latest(state: Path, names: Sequence[str], last_s: float | None, tick_s: float) -> Span:
    now_s = time.time()
    with JournalReader(state) as reader:
        ends = [*(reader.span_s(before_s=now_s + 60) or ())]
    with contextlib.suppress(SteinwatchError), reading_archive(state) as archive:  # the daemon has said why
        ends += archive.span_s(set(names)) or ()
    end_s = max(ends, default=now_s)
    first_s = min([*ends, end_s - _LEAST_CONTEXT_TICKS * tick_s])
    if last_s is None:
        return first_s, end_s
    # A replayed recording, or a journal whose nodes are long gone, ends before the present.
    end_s = now_s if end_s > now_s - last_s else end_s
    return max(min(first_s, end_s - _LEAST_CONTEXT_TICKS * tick_s), end_s - last_s), end_s


def _chart(
    state: Path, status: Mapping[str, Any], name: str, span: Span, by_tick: bool = False
) -> Json | None:
    stream: Json = next((each for each in status["streams"] if each["name"] == name), {})
    kind, unit = stream.get("watched_as"), stream.get("unit")
    kind = None if kind == "state" else kind
    limits = {side: stream[side] for side in ("above", "below") if stream.get(side) is not None}
    # A limit is on the readings, unless the stream is stated to be a counter. The chart shows the same.
    on_rate = kind == stream.get("kind") == "counter"
    as_watched = bool(kind) and (on_rate or not limits)
    history = read_history(state, name, span, status["tick_s"], as_watched=as_watched, by_tick=by_tick)
    if history is None:
        return None
    watched = history.pop("watched")
    if kind and not watched:
        history |= dict.fromkeys(("low", "high"), [None] * len(history["low"]))
    about = {"name": name, "unit": f"{unit or ''}/h" if watched and kind == "counter" else unit, "span": span}
    return history | about | {"limits": {} if on_rate and not watched else limits}


def _findings(state: Path, names: frozenset[str], span: Span) -> Json:
    """Each kind is counted by itself, so that a machine's routine does not push out its incidents."""
    # An alarm that comes after the stretch may have begun in it.
    past = search_past(state, Query(members=names), _MOST_INCIDENTS, span[0], 2 * span[1] - span[0])
    alarms = itertools.chain(search(state, Query(members=names), _MOST_INCIDENTS), past)
    changes = search(state, Query(members=names, events=("change",), among=_CHANGES_READ), _CHANGES_READ)
    return {
        "incidents": [
            timing(each) | {"streams": [own["name"] for own in each["streams"]]} for each in alarms
        ],
        "changes": [at_s for each in changes if span[0] <= (at_s := unix_s(each["time"])) <= span[1]],
    }


def _marks(state: Path, status: Mapping[str, Any], names: Sequence[str]) -> list[Json]:
    groups = {stream["name"]: stream.get("group") for stream in status["streams"]}
    with contextlib.suppress(SteinwatchError), reading_archive(state) as archive:  # the daemon has said why
        return [
            {**mark.state(), "id": number, "streams": own}
            for number, mark in archive.marks().items()
            if (own := [name for name in names if mark.concerns(name, [groups.get(name)])])
        ]
    return []


def _mutes(state: Path, status: Mapping[str, Any], names: Sequence[str]) -> list[Json]:
    with JournalReader(state) as reader:
        ended = reader.events(limit=_MOST_INCIDENTS, kinds=("unmute",), newest_first=True)
    return [
        {"from_s": unix_s(mute["from"]), "until_s": unix_s(mute["until"]), "streams": sorted(own)}
        for mute in (*ended, *status.get("mutes", ()))
        if (own := set(mute["streams"]).intersection(names)) and mute["until"] != mute["from"]
    ]
