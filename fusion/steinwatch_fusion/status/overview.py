"""All that the state folder says about the present, for the terminal, the dashboard and the metrics."""

import time
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.incidents import recent_incidents
from steinwatch_fusion.notify.cursors import read_cursors
from steinwatch_fusion.state.condition import condition_of
from steinwatch_fusion.state.control import read_status


def read_overview(state: Path) -> dict[str, Any]:
    """The daemon's status, with its `condition`, the recent `incidents` and the `receivers`."""
    status = read_status(state)
    incidents = recent_incidents(state)
    cursors = {key: cursor for key, cursor in read_cursors(state).items() if cursor.active}
    receivers = [
        {
            "key": key,
            "kind": cursor.kind,
            "server": cursor.server,
            "delivered": cursor.delivered,
            "rejected": cursor.rejected,
            "error": cursor.error or None,
        }
        for key, cursor in cursors.items()
    ]
    unheard = [
        f"The {c.kind} at {c.server} may miss alarms: {c.note} so far." for c in cursors.values() if c.note
    ]
    return {
        **status,
        "condition": condition_of(status, time.time()),
        "notes": status.get("notes", []) + unheard,
        "incidents": incidents,
        "open_incidents": [incident["id"] for incident in incidents if incident["state"] == "open"],
        "receivers": receivers,
    }
