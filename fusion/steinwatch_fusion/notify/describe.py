"""A journal event as one line, for the log, the terminal and the dashboard's lists."""

from collections.abc import Mapping
from typing import Any

from steinwatch_common.moves import moved_words, rarity_words
from steinwatch_common.text import printable
from steinwatch_common.units import format_duration
from steinwatch_fusion.journal.incidents import span_s
from steinwatch_fusion.settings.names import listed

FORGOTTEN = "was forgotten"  # the message of an outage that the operator has ended
_STREAMS_NAMED = 3
_VERDICTS = {None: "acknowledged", True: "called normal", False: "no longer called normal"}


def describe(event: Mapping[str, Any]) -> str:
    """Safe to print: control characters in names and notes are escaped."""
    match event["event"]:
        case "alarm" | "change" | "past_alarm":
            text = _finding(event)
        case "recovery" if "reason" in event:
            text = f"Incident closed{_where(event)}: {event['reason']}"
        case "recovery":
            text = f"Back to normal{_where(event)}"
        case "ack":
            text = f"Incident {event['alarm_id']} {verdict(event, event.get('normal'))}" + _note(event)
        case "mute":
            text = f"Muted {muted_words(event)}"
        case "unmute" if event["from"] == event["until"]:
            text = (
                f"Called off the mute of {listed(event['streams'], _STREAMS_NAMED)} at {event['from'][:19]}Z"
            )
        case "unmute":
            how = "Unmuted" if event["early"] else "The mute is over for"
            text = f"{how} {listed(event['streams'], _STREAMS_NAMED)}"
        case "health":
            text = f"Sensor {event['stream']}: {event['message']}"
        case "node":
            text = f"Node {event['node']}: {event['message']}"
        case "outage":
            text = f"{_subject(event)} {event['message']}"
        case kind:
            text = event.get("message") or kind
    return printable(text)


def short_time(event: Mapping[str, Any]) -> str:
    """The event's time to the second, so that a list of them lines up."""
    return f"{event['time'][:19]}Z"


def acknowledgement(alarm: Mapping[str, Any]) -> str:
    """What to add to an alarm's line in a list of past events."""
    if not (ack := alarm.get("acknowledged")):
        return ""
    who = f" by {ack['by']}" if ack.get("by") else ""
    return printable(f" [{verdict(ack, ack.get('normal') or None)}{_note(ack)}]{who}")


def muted_words(mute: Mapping[str, Any]) -> str:
    span = f"from {mute['from'][:19]}Z until {mute['until'][:19]}Z"
    return f"{listed(mute['streams'], _STREAMS_NAMED)} {span}{_note(mute)}"


def _finding(event: Mapping[str, Any]) -> str:
    streams, kind = event["streams"], event.get("kind", "shift")
    moved = ", ".join(moved_words(stream, kind) for stream in streams[:_STREAMS_NAMED])
    if len(streams) > _STREAMS_NAMED:
        moved += f" and {len(streams) - _STREAMS_NAMED} more"
    began_s, found_s = span_s(event)
    delay = f"began {format_duration(found_s - began_s)} earlier" if found_s > began_s else "found at once"
    if kind != "limit":
        delay += f" ({event['detector']} {event['statistic']:.3g} over {event['threshold']:.3g})"
    title = {"alarm": "Incident", "change": "Change"}.get(event["event"])
    said = "; ".join([moved or "a change", delay, *rarity_words(event)])
    return (f"{title} {event['id']}" if title else "Past alarm") + f"{_where(event)}: {said}"


def verdict(ack: Mapping[str, Any], normal: bool | None) -> str:
    return "called a fault" if ack.get("fault") else _VERDICTS[normal]


def _where(event: Mapping[str, Any]) -> str:
    return f" in {event['group']}" if event.get("group") else ""


def _subject(outage: Mapping[str, Any]) -> str:
    return f"Sensor {outage['stream']}" if outage["stream"] else f"Node {outage['node']}"


def _note(ack: Mapping[str, Any]) -> str:
    return f": {ack['note']}" if ack.get("note") else ""
