"""A mute's life on fusion's clock: the orders that begin and end it, and the events that tell of it."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any

from steinwatch_common.text import iso_time
from steinwatch_fusion.monitor.mutes import Mute, Mutes
from steinwatch_fusion.state.snapshot import State

Json = dict[str, Any]


def review(
    mutes: Mutes,
    now_s: float,
    stepped_s: float,
    order: Callable[[State], None],
    record: Callable[[Json], Json],
) -> None:
    """Begin and end those whose time has come. `stepped_s` is how far the wall clock has just jumped."""
    if stepped_s:
        order({"do": "shift mutes", "by_s": stepped_s})
    scheduled = mutes.scheduled(now_s, now_s)
    for mute in list(mutes.current.values()):
        # Its table has changed, or the clock was set back to before its start.
        withdrawn = bool(mute.recurring) and mute.recurring not in scheduled
        if now_s >= mute.until_s or withdrawn:
            ended, event = ending(mute, mute.streams, now_s)
            order(ended | {"withdrawn": now_s < mute.until_s})
            record(event)
        elif now_s >= mute.from_s and mute.phase == "planned":
            order(_beginning(mute))
    for mute in mutes.not_begun(scheduled):
        order(_beginning(dataclasses.replace(mute, id=record({"event": "mute", **told_of(mute)})["id"])))


def _beginning(mute: Mute) -> State:
    return {"do": "mute", "mute": dataclasses.replace(mute, phase="in force").state()}


def ending(mute: Mute, streams: Collection[str], now_s: float) -> tuple[State, Json]:
    """The order and the event that end it for these streams. One that never began ends at its start."""
    until_s = max(min(mute.until_s, now_s), mute.from_s)
    ended = dataclasses.replace(mute, streams=frozenset(streams), until_s=until_s)
    order = {"do": "unmute", "id": mute.id, "streams": sorted(streams), "time_s": until_s}
    order["whole"] = ended.streams == mute.streams
    return order, {"event": "unmute", "mute_id": mute.id, **told_of(ended), "early": now_s < mute.until_s}


def told_of(mute: Mute) -> Json:
    span = {"from": iso_time(round(mute.from_s, 3)), "until": iso_time(round(mute.until_s, 3))}
    about = {"note": mute.note, "recurring": bool(mute.recurring)}
    return {"pattern": mute.pattern, "streams": sorted(mute.streams), **span, **about}
