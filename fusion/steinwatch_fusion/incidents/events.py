"""What the monitor reports, and its form as one JSON object."""

from dataclasses import dataclass
from typing import Any

from steinwatch_common.text import iso_time


@dataclass(frozen=True)
class StreamShift:
    name: str
    shift: float  # in the sensor's own units


@dataclass(frozen=True)
class Alarm:
    """One change, however many detectors crossed. `streams` has the largest contributors first."""

    tick: int
    time_s: float | None
    change_tick: int
    change_time_s: float | None
    detector: str
    statistic: float
    threshold: float
    streams: tuple[StreamShift, ...]
    group: str | None = None


@dataclass(frozen=True)
class Recovery:
    """The streams are back at the held baseline after the alarm at `alarm_tick`."""

    tick: int
    time_s: float | None
    alarm_tick: int
    group: str | None = None


@dataclass(frozen=True)
class Health:
    """One sensor's condition changed: `stuck`, `silent`, `glitch`, or `ok` again."""

    tick: int
    time_s: float | None
    stream: str
    condition: str
    message: str


@dataclass(frozen=True)
class Notice:
    """Something that the user should know, such as the end of training or a corrected threshold."""

    tick: int
    time_s: float | None
    message: str


Event = Alarm | Recovery | Health | Notice


def event_to_json(event: Event) -> dict[str, Any]:
    """The event's JSON object, whose `row` fields hold ticks."""
    common = {"row": event.tick, "time": _time(event.time_s)}
    match event:
        case Alarm():
            return {
                "event": "alarm",
                **common,
                "group": event.group,
                "change_row": event.change_tick,
                "change_time": _time(event.change_time_s),
                "detector": event.detector,
                "statistic": event.statistic,
                "threshold": event.threshold,
                "streams": [{"name": stream.name, "shift": stream.shift} for stream in event.streams],
            }
        case Recovery():
            return {"event": "recovery", **common, "group": event.group, "alarm_row": event.alarm_tick}
        case Health():
            return {
                "event": "health",
                **common,
                "stream": event.stream,
                "condition": event.condition,
                "message": event.message,
            }
        case Notice():
            return {"event": "notice", **common, "message": event.message}


def _time(time_s: float | None) -> str | None:
    return None if time_s is None else iso_time(time_s)
