"""A journal event as one line of words."""

from collections.abc import Mapping
from typing import Any

from steinwatch_common.text import printable
from steinwatch_common.units import format_duration
from steinwatch_fusion.journal.incidents import span_s

_STREAMS_NAMED = 3


def describe(event: Mapping[str, Any]) -> str:
    """Safe to print: control characters in names and notes are escaped."""
    match event["event"]:
        case "alarm":
            text = _alarm(event)
        case "recovery":
            text = "Back to normal"
        case "ack":
            text = f"Incident {event['alarm_id']} acknowledged" + _note(event)
        case "health":
            text = f"Sensor {event['stream']}: {event['message']}"
        case "node":
            text = f"Node {event['node']}: {event['message']}"
        case "outage":
            text = f"{_subject(event)} {event['message']}"
        case kind:
            text = event.get("message") or kind
    return printable(text)


def headline(event: Mapping[str, Any]) -> str:
    """The few words that a locked phone shows."""
    match event["event"]:
        case "alarm":
            names = [stream["name"] for stream in event["streams"]]
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            return printable(f"Alarm: {names[0]}{more}" if names else "Alarm")
        case "outage":
            return printable(f"{_subject(event)} is {'down' if event['condition'] == 'down' else 'back'}")
        case "recovery":
            return describe(event)
        case kind:
            return f"Steinwatch: {kind}"


def without_links(text: str) -> str:
    """Chat services read <...> as a link or a mention."""
    return text.replace("<", "[").replace(">", "]")


def short_time(event: Mapping[str, Any]) -> str:
    """The event's time to the second, so that a list of them lines up."""
    return f"{event['time'][:19]}Z"


def acknowledgement(alarm: Mapping[str, Any]) -> str:
    """What to add to an alarm's line in a list of past events."""
    return printable(f" [acknowledged{_note(alarm['acknowledged'])}]") if alarm.get("acknowledged") else ""


def _alarm(alarm: Mapping[str, Any]) -> str:
    streams = alarm["streams"]
    moved = ", ".join(f"{stream['name']} {stream['shift']:+.3g}" for stream in streams[:_STREAMS_NAMED])
    if len(streams) > _STREAMS_NAMED:
        moved += f" and {len(streams) - _STREAMS_NAMED} more"
    began_s, found_s = span_s(alarm)
    delay = f"began {format_duration(found_s - began_s)} earlier" if found_s > began_s else "found at once"
    crossing = f"{alarm['detector']} {alarm['statistic']:.3g} over {alarm['threshold']:.3g}"
    return f"Incident {alarm['id']}: {moved or 'a change'}; {delay} ({crossing})"


def _subject(outage: Mapping[str, Any]) -> str:
    return f"Sensor {outage['stream']}" if outage["stream"] else f"Node {outage['node']}"


def _note(ack: Mapping[str, Any]) -> str:
    return f": {ack['note']}" if ack.get("note") else ""
