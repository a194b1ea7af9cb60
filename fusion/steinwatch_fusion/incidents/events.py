"""What the monitor reports, and its form as one JSON object."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from steinwatch_common.text import iso_time
from steinwatch_fusion.settings.streams import Severity

Kind = Literal["shift", "drift", "spread", "pattern", "limit"]


@dataclass(frozen=True)
class StreamShift:
    name: str
    shift: float  # in the sensor's own units
    value: float | None = None  # what was read
    expected: float | None = None
    unit: str | None = None
    spread: float | None = None  # of a `spread` or `pattern`: its swings, over their usual size


@dataclass(frozen=True)
class Finding:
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
    kind: Kind = "shift"
    once_in_s: float | None = None  # the wait for such a thing on this machine; None without a clock
    recurrence: int = 0  # the alarms like it that came before
    severity: Severity = "warning"


@dataclass(frozen=True)
class Alarm(Finding):
    """A change that somebody should look at."""


@dataclass(frozen=True)
class Change(Finding):
    """A change that is real but routine. It is recorded and shown, and wakes nobody."""

    reason: str | None = None  # why it is no alarm


@dataclass(frozen=True)
class Recovery:
    """The streams are back at the held baseline after the alarm at `alarm_tick`."""

    tick: int
    time_s: float | None
    alarm_tick: int
    group: str | None = None
    reason: str | None = None  # why the incident has ended, where the streams may not be back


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


Event = Alarm | Change | Recovery | Health | Notice


def event_to_json(event: Event) -> dict[str, Any]:
    """The event's JSON object, whose `row` fields hold ticks."""
    common = {"row": event.tick, "time": _time(event.time_s)}
    match event:
        case Alarm() | Change():
            return {
                "event": "alarm" if isinstance(event, Alarm) else "change",
                **common,
                "group": event.group,
                "kind": event.kind,
                "change_row": event.change_tick,
                "change_time": _time(event.change_time_s),
                "detector": event.detector,
                "statistic": event.statistic,
                "threshold": event.threshold,
                "streams": [asdict(stream) for stream in event.streams],
                "once_in_s": event.once_in_s,
                **(
                    {"reason": event.reason}
                    if isinstance(event, Change)
                    else {"recurrence": event.recurrence, "severity": event.severity}
                ),
            }
        case Recovery():
            why = {"reason": event.reason} if event.reason else {}
            return {"event": "recovery", **common, "group": event.group, "alarm_row": event.alarm_tick, **why}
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
