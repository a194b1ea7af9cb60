"""A mute's life on fusion's clock: the orders that begin and end it, and the events that tell of it."""

import dataclasses
from collections.abc import Collection
from typing import Any

from steinwatch_common.text import iso_time
from steinwatch_fusion.monitor.mutes import Mute
from steinwatch_fusion.state.snapshot import State

Json = dict[str, Any]


def beginning(mute: Mute) -> State:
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
    return {"pattern": mute.pattern, "streams": sorted(mute.streams), **span, "note": mute.note}
