"""What the groups give, joined into what one pipeline of all the streams would give."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Event, Notice
from steinwatch_fusion.monitor.host import Share
from steinwatch_fusion.monitor.runner import unwatched
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.stepping import BY_STREAM
from steinwatch_fusion.monitor.trace import Trace
from steinwatch_fusion.settings.names import listed


class Piece(NamedTuple):
    """What some groups traced, and its rows in the trace of the whole."""

    rows: slice
    share: Share


def joined_events(told: Iterable[tuple[GroupName, Event]]) -> list[Event]:
    """In order of time. What several groups say at one tick is said once."""
    sayers: dict[Event, list[str]] = {}
    for name, event in sorted(told, key=lambda pair: pair[1].tick):
        sayers.setdefault(event, []).extend([] if name is None else [name])
    return [
        dataclasses.replace(event, message=_said_by(names, event.message))
        if isinstance(event, Notice)
        else event
        for event, names in sayers.items()
    ]


def joined_levels(pieces: Sequence[Piece], rows: int, detectors: list[str]) -> tuple[Floats, Floats]:
    statistics, thresholds = np.full((2, rows, len(detectors)), np.nan)
    for piece in pieces:
        for bank, (own, own_thresholds) in piece.share.stepped.levels.items():
            place = piece.rows, [detectors.index(name) for name in bank]
            margin = statistics[place] - thresholds[place]
            closer = np.isnan(margin) | (own - own_thresholds > margin)
            statistics[place] = np.where(closer, own, statistics[place])
            thresholds[place] = np.where(closer, own_thresholds, thresholds[place])
    return statistics, thresholds


def joined_trace(pieces: Sequence[Piece], statistics: Floats, thresholds: Floats, streams: int) -> Trace:
    """An input that is in several groups shows as the first has it."""
    fields = {name: np.full((len(statistics), streams), np.nan) for name in BY_STREAM}
    for rows, share in reversed(pieces):
        for name, field in share.stepped.by_stream.items():
            fields[name][rows, share.columns[::-1]] = field[:, ::-1]
    return Trace(statistics=statistics, thresholds=thresholds, **fields)


def joined_view(
    views: dict[GroupName, dict[str, Any]], homes: dict[str, list[GroupName]], notes: list[str]
) -> dict[str, Any]:
    """`homes` has the streams to show, each with its groups. There is `learning` until a group watches."""
    seen = {stream["name"]: stream for view in reversed(views.values()) for stream in view["streams"]}
    streams = [
        (seen.get(name) or unwatched(name, "learning" if home else "ignored"))
        | {"group": home[0] if home else None}
        for name, home in homes.items()
    ]
    if None in views:
        whole = {key: value for key, value in views[None].items() if key != "state"}
        return whole | {"streams": streams, "groups": [], "notes": whole["notes"] + notes}
    sayers: dict[str, list[str]] = {}
    for name, view in views.items():
        for note in view["notes"]:
            sayers.setdefault(note, []).append(str(name))
    progress = [view["learning"] for view in views.values()] or [{"ticks": 0, "needed": 1}]
    return {
        "learning": min(progress, key=lambda each: each["needed"] - each["ticks"]) if all(progress) else None,
        "streams": streams,
        "groups": [
            {"name": name, "streams": len(view["streams"])}
            | {key: view[key] for key in ("state", "arl", "learning")}
            for name, view in views.items()
        ],
        "notes": [_said_by(names, note) for note, names in sayers.items()] + notes,
    }


def _said_by(groups: list[str], message: str) -> str:
    return f"{listed(groups, most=3)}: {message}" if groups else message
