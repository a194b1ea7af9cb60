"""An alarm in the words of the machine's owner."""

from datetime import UTC, datetime

from steinwatch_common.moves import quantity
from steinwatch_fusion.incidents.events import Alarm, StreamShift
from steinwatch_fusion.offline.sketch import Axes
from steinwatch_fusion.settings.names import listed

_UNITS = (("year", 365 * 86400), ("day", 86400), ("hour", 3600), ("minute", 60))
_CENTURY_S = 100 * 365 * 86400


def place_words(place: float, axes: Axes) -> str:
    if not axes.dated:
        return f"{axes.tick_word} {place:,.0f}"
    return f"{datetime.fromtimestamp(place, UTC):%-d %b %Y, %H:%M:%S}".removesuffix(":00")


def time_words(seconds: float) -> str:
    name, size = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), ("second", 1))
    number = f"{seconds / size:.2g}" if seconds < size else f"{seconds / size:,.0f}"
    return f"{number} {name}{'s' * (number != '1')}"


def headline(alarm: Alarm) -> str:
    if not alarm.streams:
        return "Many streams moved a little"
    stream = alarm.streams[0]
    if alarm.kind == "limit":
        return f"{stream.name} passed its limit"
    if stream.spread:
        return f"{stream.name} became {'more restless' if stream.spread > 1 else 'unusually steady'}"
    if alarm.kind == "pattern":
        return f"{stream.name} left its usual rhythm"
    up, down = ("drifted up", "drifted down") if alarm.kind == "drift" else ("was too high", "was too low")
    return f"{stream.name} {up if stream.shift > 0 else down}"


def sentences(alarm: Alarm, dated: bool) -> list[str]:
    said = [_reading(stream, alarm.kind) for stream in alarm.streams[:2]]
    if others := [stream.name for stream in alarm.streams[2:]]:
        said.append(f"Also involved: {listed(others)}.")
    if dated and alarm.time_s and alarm.change_time_s and alarm.time_s > alarm.change_time_s:
        said.append(
            f"It seems to have begun {time_words(alarm.time_s - alarm.change_time_s)} before the alarm."
        )
    elif alarm.tick > alarm.change_tick:
        said.append(f"It seems to have begun {alarm.tick - alarm.change_tick:,} ticks before the alarm.")
    if alarm.once_in_s:
        wait = "over a century" if alarm.once_in_s > _CENTURY_S else f"about {time_words(alarm.once_in_s)}"
        said.append(f"Going by the readings before it, one waits {wait} for such a thing.")
    if alarm.recurrence:
        said.append(
            f"It has happened {'once' if alarm.recurrence == 1 else f'{alarm.recurrence} times'} before."
        )
    return said


def _reading(stream: StreamShift, kind: str) -> str:
    if stream.spread:
        return f"{stream.name} swung {stream.spread:.2g} times as much as usual."
    if stream.value is None or stream.expected is None:
        return f"{stream.name} moved by {quantity(stream.shift, stream.unit)}."
    read, expected = (quantity(each, stream.unit, stream.shift) for each in (stream.value, stream.expected))
    if kind == "limit":
        return f"{stream.name} read {read}, and its limit is {expected}."
    return f"{stream.name} read {read}, where {expected} was expected."
