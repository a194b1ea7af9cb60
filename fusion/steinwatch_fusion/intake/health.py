"""Changes in a node's condition, as events."""

from collections.abc import Iterator
from typing import Any

from steinwatch_common import limits
from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_fusion.intake.node import Node

_CLOCK_TOLERANCE_S = 2.0
_FIRST_ROWS = 50
_REPEAT_AFTER_NS = 60 * NS_PER_S
_COUNTED = {
    "lost": "{} readings were dropped from its full spool",
    "late": "{} readings were stored but not watched, since their ticks had closed or lay in the future",
}
_SHARED_NAME = "another live node uses this name too, and is refused until it has one of its own"


def shared_name(node: Node, now_ns: int) -> str | None:
    return _SHARED_NAME if node.holder.is_shared(now_ns) else None


def problems(node: Node, now_ns: int) -> dict[str, str]:
    """What the node reports, and what only fusion can see."""
    return node.problems | ({"(name)": _SHARED_NAME} if shared_name(node, now_ns) else {})


def is_live(node: Node, now_ns: int) -> bool:
    return not node.finished and now_ns - node.seen_ns < limits.SILENT_AFTER_NS


def changes(node: Node, now_ns: int) -> Iterator[dict[str, Any]]:
    """The events that the node's state calls for and that `node.reported` does not yet hold."""
    for condition, message in (
        *_presence(node, now_ns),
        *_name(node, now_ns),
        *_clock(node),
        *_counts(node, now_ns),
    ):
        yield {"event": "node", "node": node.name, "condition": condition, "message": message}
    before = node.reported.get("problems", [])
    if before or node.problems:
        node.reported["problems"] = list(node.problems)
        faults = [(sensor, "fault", text) for sensor, text in node.problems.items() if sensor not in before]
        mended = [(sensor, "ok", "is read again") for sensor in before if sensor not in node.problems]
        for sensor, condition, message in faults + mended:
            yield {
                "event": "health",
                "stream": f"{node.name}/{sensor}",
                "condition": condition,
                "message": message,
            }


def _presence(node: Node, now_ns: int) -> Iterator[tuple[str, str]]:
    # A sender without statuses has no pulse to miss.
    presence = (
        "finished" if node.finished else "up" if is_live(node, now_ns) or not node.resends else "silent"
    )
    before = node.reported.get("presence")
    node.reported["presence"] = presence
    if before is None:
        # A node's first few rows are taken before it has connected, which is no fault.
        if node.late <= _FIRST_ROWS * len(node.columns):
            node.reported["late"] = [node.late, now_ns - _REPEAT_AFTER_NS]
        yield "joined", "joined"
    elif presence != before:
        yield presence, {"up": "is back", "silent": "has fallen silent", "finished": "has stopped"}[presence]


def _name(node: Node, now_ns: int) -> Iterator[tuple[str, str]]:
    if (shared := node.holder.is_shared(now_ns)) != node.reported.get("shared", False):
        node.reported["shared"] = shared
        yield ("duplicate", _SHARED_NAME) if shared else ("unique", "only one node uses this name now")


def _clock(node: Node) -> Iterator[tuple[str, str]]:
    offset_s, before_s = (node.clock_offset_ns or 0) / NS_PER_S, node.reported.get("clock_s", 0.0)
    # A clock that drifts is reported again only as its error grows by half.
    if abs(offset_s - before_s) > max(_CLOCK_TOLERANCE_S, min(abs(before_s) / 2, 3600)):
        node.reported["clock_s"] = offset_s
        if abs(offset_s) <= _CLOCK_TOLERANCE_S:
            yield "clock", "its clock is right again"
        else:
            way = "ahead" if offset_s > 0 else "behind"
            yield "clock", f"its clock is {format_duration(abs(offset_s))} {way}; its readings are corrected"


def _counts(node: Node, now_ns: int) -> Iterator[tuple[str, str]]:
    for name, message in _COUNTED.items():
        count, at_ns = node.reported.get(name, (0, now_ns - _REPEAT_AFTER_NS))
        if getattr(node, name) > count and now_ns - at_ns >= _REPEAT_AFTER_NS:
            node.reported[name] = [getattr(node, name), now_ns]
            yield name, message.format(getattr(node, name) - count)
