"""The node's events on standard output, as JSON or in words."""

import json
import logging
import sys
import threading
from typing import Any

from steinwatch_common.moves import moved_words
from steinwatch_common.text import printable

log = logging.getLogger(__name__)

_STREAMS_SHOWN = 5
_lock = threading.Lock()


def show_json(event: dict[str, Any]) -> None:
    if event["event"] == "link":
        show_words(event)  # to the log as well
    _print(json.dumps(event))


def show_words(event: dict[str, Any]) -> None:
    late = " (late)" if event.get("late") else ""
    match event["event"]:
        case "alarm":
            _print(printable(f"ALARM {event.get('id')}{late} at {event.get('time')}: {_change(event)}"))
        case "recovery":
            _print(printable(f"RECOVERY{late} at {event.get('time')}: the streams are back to normal"))
        case "limit":
            _print(printable(f"LIMIT{late} at {event['time']}: {_change(event)}"))
        case "limit-ended":
            _print(printable(f"LIMIT ENDED at {event['time']}: {event['streams'][0]['name']}"))
        case "summary":
            counts = ", ".join(f"{key} {event[key]}" for key in ("accepted", "dropped", "backlog"))
            _print(f"readings: {counts}; alarms: {event['alarms']}")
        case "link":
            log.log(logging.INFO if event["state"] == "up" else logging.WARNING, "%s", event["message"])
        case "shift":
            log.info("the simulated shift begins at row %d", event["row"])


def _change(alarm: dict[str, Any]) -> str:
    streams = alarm.get("streams", [])
    moved = [moved_words(stream, alarm.get("kind", "shift")) for stream in streams[:_STREAMS_SHOWN]]
    if len(streams) > _STREAMS_SHOWN:
        moved.append(f"and {len(streams) - _STREAMS_SHOWN} more")
    return f"{', '.join(moved)} since {alarm.get('change_time')}"


def _print(line: str) -> None:
    with _lock:
        try:
            sys.stdout.write(line + "\n")
            sys.stdout.flush()
        except BrokenPipeError:
            raise
        except OSError as error:  # a full disk under a log file is no reason to stop watching
            log.warning("cannot print an event (%s): %s", error.strerror, line)
