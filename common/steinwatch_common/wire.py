"""The messages of docs/protocol.md, to and from bytes."""

import math
import typing
from collections.abc import Mapping
from types import NoneType
from typing import Any, NamedTuple, final

import msgpack

from steinwatch_common import limits
from steinwatch_common.crossing import LARGEST
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import Kind, check_sensor_name, check_unit
from steinwatch_common.packed import MARK, Packed, decode_packed, encode_packed
from steinwatch_common.refused import Refused as Refused

VERSION = 1
ALARM_TOPIC = b"alarm"
HEARTBEAT_TOPIC = b"heartbeat"
DUPLICATE = "duplicate"  # the reason of a refusal: another live node has this name

PASS_FIELDS: dict[str, tuple[type, ...]] = {
    "id": (int,),
    "sensor": (str,),
    "value": (float, int),
    "limit": (float, int),
    "unit": (str, NoneType),
    "since_ns": (int,),
    "passed_ns": (int,),
    "last_ns": (int, NoneType),
    "ended_ns": (int, NoneType),
}


class Rows(NamedTuple):
    node: str
    boot: str
    seq: int
    rows: list[Any]  # of [time_ns, {sensor: number}]
    synced: bool = False
    passed_ns: int | None = None
    declare: bool = False  # packed rows may refer to the first row's sensors


@final
class Status(NamedTuple):
    node: str
    boot: str
    oldest: int = 0
    sent: int = 0
    readings: int = 0
    dropped: int = 0
    backlog: int = 0
    finished: bool = False
    ping_ns: int = 0
    age_ns: int = 0
    clock_offset_ns: int | None = None
    journal: str | None = None
    alarm: int = 0
    problems: dict[str, Any] | None = None
    probe: bool = False
    sensors: dict[str, Any] | None = None  # of {sensor: {unit, kind}}
    unordered: bool = False
    passes: list[Any] | None = None  # of maps with PASS_FIELDS


class Ack(NamedTuple):
    boot: str
    next: int


class Reply(NamedTuple):
    boot: str
    next: int
    oldest: int
    sent: int
    finished: bool
    ping_ns: int
    heard_ns: int
    clock_ns: int
    skew_ns: int
    tick_ns: int
    closed_ns: int | None
    journal: str
    alarm: int
    alarms_after: int
    last_alarm: int
    missed: list[Any]
    refusal: str | None = None
    warning: str | None = None
    packed: bool = False


class Refusal(NamedTuple):
    boot: str
    message: str
    reason: str | None = None


class Broadcast(NamedTuple):
    journal: str
    previous: int
    event: dict[str, Any]


class Heartbeat(NamedTuple):
    time_ns: int
    clock_ns: int
    tick_ns: int
    last_alarm: int


Uplink = Rows | Packed | Status
Downlink = Ack | Reply | Refusal | Broadcast | Heartbeat

_UPLINK: dict[str, Any] = {"rows": Rows, "status": Status}
_DOWNLINK: dict[str, Any] = {
    "ack": Ack,
    "reply": Reply,
    "refusal": Refusal,
    "alarm": Broadcast,
    "heartbeat": Heartbeat,
}
_TYPE_NAMES = {kind: name for name, kind in (_UPLINK | _DOWNLINK).items()}
_REQUIRED = object()
_FLOAT = {float}
_LEAST_NS, _MOST = -limits.TIME_NS, limits.TIME_NS


class _Fields:
    """What one type of message may hold. A field that is left out takes its default, and needs no check."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        self.defaults = [kind._field_defaults.get(name, _REQUIRED) for name in kind._fields]
        self.required = frozenset(kind._fields).difference(kind._field_defaults)
        self.checks: dict[str, tuple[int, tuple[Any, ...], int]] = {}  # its place, types and least value
        for place, (name, hint) in enumerate(typing.get_type_hints(kind).items()):
            options = typing.get_args(hint) if NoneType in typing.get_args(hint) else (hint,)
            types = tuple(typing.get_origin(option) or option for option in options)
            self.checks[name] = place, types, _LEAST_NS if name.endswith("_ns") else 0


_UPLINK_FIELDS = {name: _Fields(kind) for name, kind in _UPLINK.items()}
_DOWNLINK_FIELDS = {name: _Fields(kind) for name, kind in _DOWNLINK.items()}


def node_topic(node: str) -> bytes:
    # The closing slash keeps node1 from matching node10.
    return f"node/{node}/".encode()


def encode(message: Uplink | Downlink) -> bytes:
    if isinstance(message, Packed):
        return encode_packed(message)
    defaults = message._field_defaults
    body = {"v": VERSION, "type": _TYPE_NAMES[type(message)]}
    for name, value in zip(message._fields, message, strict=False):
        if name not in defaults or value != defaults[name]:
            body[name] = value
    frame: bytes = msgpack.packb(body)
    return frame


def decode_uplink(frame: bytes) -> Uplink:
    """A node's message, with every value a number. Fusion checks each name when it first meets it."""
    if frame[:1] == MARK and len(frame) <= limits.MESSAGE_BYTES:
        return decode_packed(frame)
    message: Rows | Status = _decode(frame, _UPLINK_FIELDS)
    if not 0 < len(message.boot) <= limits.BOOT_CHARACTERS:
        raise Refused("malformed", f"boot must have 1 to {limits.BOOT_CHARACTERS} characters")
    if isinstance(message, Rows):
        for row in message.rows:
            _check_row(row)
    else:
        if message.problems:
            _check_problems(message.problems)
        if message.sensors:
            _check_sensors(message.sensors)
        if message.passes:
            _check_passes(message.passes)
    return message


def decode_downlink(frame: bytes) -> Downlink:
    message: Downlink = _decode(frame, _DOWNLINK_FIELDS)
    if isinstance(message, Reply) and message.tick_ns <= 0:
        raise Refused("malformed", "tick_ns must be positive")
    events = [message.event] if isinstance(message, Broadcast) else getattr(message, "missed", [])
    if not all(type(event) is dict and type(event.get("id")) is int for event in events):
        raise Refused("malformed", "an event must be a map with an id")
    return message


def _decode(frame: bytes, kinds: Mapping[str, _Fields]) -> Any:
    body = _unpack(frame)
    if type(version := body.pop("v", None)) is not int or version != VERSION:
        raise Refused(
            "version", f"the field v is {_show(version)}, and this program speaks version {VERSION}"
        )
    if type(name := body.pop("type", None)) is not str or (known := kinds.get(name)) is None:
        raise Refused("malformed", f"the type {_show(name)} is not one of {', '.join(kinds)}")
    if not body.keys() >= known.required:
        raise Refused("malformed", f"the field {min(known.required.difference(body))} is missing")
    fields, checks = known.defaults.copy(), known.checks
    for field, value in body.items():
        try:
            place, types, least = checks[field]
        except KeyError:
            _check_nesting([value], 1)
            continue
        if type(value) not in types or (type(value) is int and not least <= value <= _MOST):
            raise Refused("malformed", f"the field {field} cannot be {_show(value)}")
        fields[place] = value
    return tuple.__new__(known.kind, fields)


def _unpack(frame: bytes) -> dict[str, Any]:
    if len(frame) > limits.MESSAGE_BYTES:
        raise Refused("size", f"the message has {len(frame)} bytes, and the limit is {limits.MESSAGE_BYTES}")
    try:
        body = msgpack.unpackb(
            frame, max_array_len=limits.ROWS_PER_MESSAGE, max_map_len=limits.READINGS_PER_ROW
        )
    except msgpack.exceptions.StackError:
        raise _too_deep() from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise Refused("malformed", f"the frame is not msgpack within the limits ({error!s:.80})") from None
    if type(body) is not dict:
        raise Refused("malformed", "the frame is not a msgpack map")
    return body


def _check_row(row: Any) -> None:
    if type(row) is not list or len(row) != 2 or type(row[1]) is not dict or not row[1]:
        raise Refused("malformed", "a row must be [time_ns, {sensor: value}], with at least one sensor")
    time_ns, values = row
    if type(time_ns) is not int or not _LEAST_NS <= time_ns <= _MOST:
        raise Refused("malformed", f"a row's time must be whole nanoseconds, not {_show(time_ns)}")
    if set(map(type, values.values())) != _FLOAT:
        for sensor, value in values.items():
            if value is not None and type(value) not in (int, float):
                raise Refused("malformed", f"the value of {_show(sensor)} is {_show(value)}, not a number")
            values[sensor] = math.nan if value is None else float(value)


def _check_problems(problems: dict[Any, Any]) -> None:
    if len(problems) > limits.PROBLEMS_PER_STATUS:
        raise Refused("size", f"a status may list {limits.PROBLEMS_PER_STATUS} problems, not {len(problems)}")
    if not all(
        type(t) is str and len(t) <= limits.PROBLEM_CHARACTERS for pair in problems.items() for t in pair
    ):
        raise Refused("malformed", f"problems must be text of at most {limits.PROBLEM_CHARACTERS} characters")


def _check_sensors(sensors: dict[Any, Any]) -> None:
    """Keep only what this release knows."""
    if len(sensors) > limits.SENSORS_PER_STATUS:
        raise Refused(
            "size", f"a status may describe {limits.SENSORS_PER_STATUS} sensors, not {len(sensors)}"
        )
    _check_nesting(sensors, 2)
    for sensor, said in sensors.items():
        if type(said) is not dict or not all(type(said.get(key, "")) is str for key in ("unit", "kind")):
            raise Refused("malformed", f"the sensor {_show(sensor)} needs a map, with unit and kind as text")
        try:
            check_sensor_name(sensor)
            check_unit(said.get("unit", ""))
        except SteinwatchError as error:
            raise Refused("malformed", str(error)) from None
        keys = ("unit", "kind") if said.get("kind") in typing.get_args(Kind) else ("unit",)
        sensors[sensor] = {key: said[key] for key in keys if said.get(key)}


def _check_passes(passes: list[Any]) -> None:
    if len(passes) > limits.PASSES_PER_STATUS:
        raise Refused("size", f"a status may list {limits.PASSES_PER_STATUS} passes, not {len(passes)}")
    _check_nesting(passes, 2)
    if len({check_pass(report) for report in passes}) < len(passes):
        raise Refused("malformed", "two passes have one id")


def check_pass(report: Any) -> int:
    """Fill in the fields that may be left out, and return its id."""
    if type(report) is not dict:
        raise Refused("malformed", f"a pass must be a map, not {_show(report)}")
    for field, types in PASS_FIELDS.items():
        value, most = report.setdefault(field, None), LARGEST if float in types else _MOST
        if type(value) not in types or (isinstance(value, int | float) and not abs(value) <= most):
            raise Refused("malformed", f"the field {field} of a pass cannot be {_show(value)}")
    try:
        check_sensor_name(report["sensor"])
        check_unit(report["unit"] or "")
    except SteinwatchError as error:
        raise Refused("malformed", str(error)) from None
    return int(report["id"])


def _check_nesting(container: list[Any] | dict[Any, Any], depth: int) -> None:
    if depth > limits.NESTING:
        raise _too_deep()
    for value in container.values() if isinstance(container, dict) else container:
        if isinstance(value, list | dict):
            _check_nesting(value, depth + 1)


def _too_deep() -> Refused:
    return Refused("nesting", f"the message nests deeper than {limits.NESTING} levels")


def _show(value: object) -> str:
    # The repr of a container could recurse as deep as its sender liked.
    return f"a {type(value).__name__}" if isinstance(value, list | dict) else f"{value!r:.60}"
