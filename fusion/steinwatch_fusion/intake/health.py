"""Changes in a node's condition, as events."""

from collections.abc import Iterator
from typing import Any

from steinwatch_common import limits
from steinwatch_common.text import iso_time
from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_fusion.intake.node import Node

_CLOCK_TOLERANCE_S = 2.0
_FIRST_ROWS = 50
_REPEAT_AFTER_NS = 60 * NS_PER_S
_BACKLOG_PAUSE_NS = NS_PER_S  # after this long without a late row, a backlog is told of whole
_LONGEST_BATCH_S = 300  # older readings are from an outage, and every alarm would wait for such a lateness
_SHARED_NAME = "another live node uses this name too, and is refused until it has one of its own"


def shared_name(node: Node, now_ns: int) -> str | None:
    return _SHARED_NAME if node.holder.is_shared(now_ns) else None


def problems(node: Node, now_ns: int) -> dict[str, str]:
    """What the node reports, and what only fusion can see."""
    return node.problems | ({"(name)": _SHARED_NAME} if shared_name(node, now_ns) else {})


def is_live(node: Node, now_ns: int) -> bool:
    return not node.finished and now_ns - node.seen_ns < limits.SILENT_AFTER_NS


def note_late(node: Node, unix_ns: int, age_ns: int, now_ns: int) -> None:
    """Keep the times of the first and the last late row, when those came, and the greatest age."""
    node.reported["late_by_ns"] = max(node.reported.get("late_by_ns", 0), age_ns)
    first_ns, last_ns, began_ns, _ = node.reported.get("late_span", (unix_ns, unix_ns, now_ns, 0))
    node.reported["late_span"] = [min(first_ns, unix_ns), max(last_ns, unix_ns), began_ns, now_ns]


def changes(node: Node, now_ns: int) -> Iterator[dict[str, Any]]:
    """The events that the node's state calls for and that `node.reported` does not yet hold."""
    about = {"event": "node", "node": node.name}
    for condition, message in (*_presence(node, now_ns), *_name(node, now_ns), *_clock(node)):
        yield about | {"condition": condition, "message": message}
    if lost := _untold(node, "lost", now_ns):
        yield about | {"condition": "lost", "message": f"{lost} readings were dropped from its full spool"}
    if late := _late(node, now_ns):
        yield about | {"condition": "late", **late}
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
            node.reported.pop("late_span", None)
            node.reported.pop("late_by_ns", None)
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


def _late(node: Node, now_ns: int) -> dict[str, str] | None:
    span = node.reported.get("late_span")
    if span and now_ns < min(span[2] + _REPEAT_AFTER_NS, span[3] + _BACKLOG_PAUSE_NS):
        return None
    if not (count := _untold(node, "late", now_ns)):
        return None
    if not span:
        return {"message": f"{count} readings were stored but not watched, since they lay in the future"}
    del node.reported["late_span"]
    first, last = (iso_time(time_ns // NS_PER_S) for time_ns in span[:2])
    message = (
        f"{count} readings from {first} to {last} came after their ticks had closed; they were stored and "
        "held against the fixed limits, but otherwise not watched"
    )
    if 0 < (age_s := -(-node.reported.pop("late_by_ns", 0) // NS_PER_S)) <= _LONGEST_BATCH_S:
        message += f"; if they are sent in batches, as by Telegraf, set lateness to over {age_s}s"
    return {"message": message, "from": first, "until": last}


def _untold(node: Node, name: str, now_ns: int) -> int:
    """How far this count has risen, at most once a minute."""
    told, at_ns = node.reported.get(name, (0, now_ns - _REPEAT_AFTER_NS))
    if getattr(node, name) <= told or now_ns - at_ns < _REPEAT_AFTER_NS:
        return 0
    node.reported[name] = [getattr(node, name), now_ns]
    return int(getattr(node, name) - told)
