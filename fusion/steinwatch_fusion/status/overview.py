"""All that the state folder says about the present, for the terminal, the dashboard and the metrics."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.incidents import recent_incidents
from steinwatch_fusion.notify.cursors import read_cursors
from steinwatch_fusion.state.control import read_status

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


def read_overview(state: Path) -> dict[str, Any]:
    """The daemon's status, with its `condition`, the recent `incidents` and the `receivers`."""
    status = read_status(state)
    incidents = recent_incidents(state)
    receivers = [
        {
            "key": key,
            "kind": cursor.kind,
            "server": cursor.server,
            "delivered": cursor.delivered,
            "rejected": cursor.rejected,
            "error": cursor.error or None,
        }
        for key, cursor in read_cursors(state).items()
        if cursor.active
    ]
    return {
        **status,
        "condition": condition_of(status, time.time()),
        "incidents": incidents,
        "open_incidents": [incident["id"] for incident in incidents if incident["state"] == "open"],
        "receivers": receivers,
    }
