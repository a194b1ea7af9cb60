"""The daemon's status in one word."""

from collections.abc import Mapping
from typing import Any

STALLED_AFTER_S = 15.0  # a working daemon rewrites its status twice a second
DOWN = ("stopped", "stalled")


def condition_of(status: Mapping[str, Any], now_s: float) -> str:
    """One word: stopped, stalled, waiting (for readings), muted (all streams), learning or watching."""
    if not status["running"]:
        return "stopped"
    if now_s - status["time_s"] > STALLED_AFTER_S:
        return "stalled"
    if {stream["state"] for stream in status["streams"]} - {"ignored"} == {"muted"}:
        return "muted"
    if status.get("silent") or not any(node["live"] for node in status["nodes"]):
        return "waiting"
    return "learning" if status["learning"] else "watching"
