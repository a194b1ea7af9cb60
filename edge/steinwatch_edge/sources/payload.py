"""What a command, a serial device or an MQTT publisher wrote, as readings."""

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import check_sensor_name
from steinwatch_edge.sources.base import BARE, Fault, NotNumeric, Readings, Source, State
from steinwatch_edge.sources.labels import is_housekeeping, is_label, looks_like_identifier, names_sender
from steinwatch_edge.sources.turns import Turns
from steinwatch_edge.sources.values import excerpt, parse_json, to_number, unique

log = logging.getLogger(__name__)

_PAIR = re.compile(r"([^\W\d][\w.-]*+)[ \t]*+[=:][ \t]*+([^\s,;=]++)[\s,;]*+")
_STATES = {"on": State(1), "true": State(1), "off": State(0), "false": State(0)}
_MOST_LOGGED = 20


class Unrelated(Fault):
    """The text is sound, but holds nothing that was asked for."""


@dataclass(frozen=True, kw_only=True)
class TextSource(Source):
    """Reads one number, a JSON object, `name=value` pairs, `columns` of numbers, or a `pattern`."""

    # Its devices send what their makers chose, so states are read unasked, and housekeeping is not.
    networked: ClassVar[bool] = False

    fields: tuple[str, ...] | dict[str, str] = ()
    columns: tuple[str, ...] = ()
    pattern: str | None = None
    device: tuple[str, ...] | str | None = None
    devices: tuple[str, ...] | dict[str, str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (*self.fields, *filter(None, self.columns)):
            check_sensor_name(name)
        if len(set(named := list(filter(None, self.columns)))) < len(named):
            raise SteinwatchError('two columns have the same name; rename one, or skip it with ""')
        if self.pattern is not None:
            self._check_pattern(self.pattern)
        if self.devices and not self.device_fields:
            raise SteinwatchError('devices needs the field that tells them apart; add such as device = "id"')
        names = self.devices.values() if isinstance(self.devices, dict) else self.devices
        if len(set(map(check_sensor_name, names))) < len(names):
            raise SteinwatchError("two devices have the same name; rename one")

    def _check_pattern(self, text: str) -> None:
        if self.columns:
            raise SteinwatchError("pattern and columns both say how to read the text; remove one")
        try:
            pattern = re.compile(text)
        except re.error as error:
            raise SteinwatchError(f"pattern is not a regular expression: {error}; correct it") from None
        if not pattern.groupindex and pattern.groups != 1:
            raise SteinwatchError("pattern needs one (group) around the number, or (?P<name>...) for each")

    @property
    def device_fields(self) -> tuple[str, ...]:
        return (self.device,) if isinstance(self.device, str) else self.device or ()

    def parse(self, text: str, *, whole: bool, origin: str = "", bare_name: str | None = None) -> Readings:
        """With `whole`, this text is all there is, so each of `fields` must be in it.

        `origin` is where it came from, if there are several. A lone value is chosen by its `bare_name`.
        """
        found = self._split(text)
        if BARE in found and bare_name is not None:
            if not self._wants_lone(bare_name):
                raise Unrelated(f"{bare_name!r} was not asked for")
            return {BARE: _expected(found[BARE])}
        readings = self._choose(found, whole) if self.fields else self._take_all(found, text)
        if self.device is None:
            return self._unless_mixed(readings, found, origin)
        if not self.device_fields:
            return readings
        device = self._device(parse_json(text, numbers_as_text=True) if text.startswith("{") else found)
        return {f"{device}.{key}": value for key, value in readings.items() if key not in self.device_fields}

    def _wants_lone(self, name: str) -> bool:
        if self.fields:
            return name in (self.fields.values() if isinstance(self.fields, dict) else self.fields)
        return not (is_label(name) or is_housekeeping(name))

    def _take_all(self, found: Mapping[str, Any], text: str) -> Readings:
        if BARE in found or self.columns or self.pattern:
            return {name: _expected(value) for name, value in found.items()}
        is_json = text.startswith("{")
        readings = {}
        for name, value in found.items():
            if is_label(name) or (is_json and type(value) is str and looks_like_identifier(value)):
                continue
            if not self.networked:
                readings[name] = to_number(value)
            elif not is_housekeeping(name, found):
                readings[name] = _state_or_number(value)
            elif name not in self._left_out and len(self._left_out) < _MOST_LOGGED:
                self._left_out.add(name)
                log.info("%s: %r is housekeeping, and is watched only if listed in fields", self.label, name)
        if all(isinstance(value, NotNumeric) for value in readings.values()):
            raise Unrelated("the text holds no reading", excerpt(text))
        return readings

    def _device(self, found: Mapping[str, Any]) -> str:
        parts = [str(found[key]).strip() for key in self.device_fields if found.get(key) is not None]
        if not any(parts):
            raise Unrelated(
                f"the text has no field {self.device_fields[0]!r}", f"it has {excerpt(list(found))}"
            )
        device = "-".join(parts)
        if self.devices and device not in self.devices:
            raise Unrelated("its device is not in devices", excerpt(device))
        return self.devices[device] if isinstance(self.devices, dict) and self.devices else device

    def _unless_mixed(self, readings: Readings, found: Mapping[str, Any], origin: str) -> Readings:
        sender = {name: value for name, value in found.items() if names_sender(name) and name not in readings}
        if not sender:
            return readings
        identity = frozenset(map(repr, sender.items()))
        advice = f"set device = {json.dumps(sorted(sender))}, or device = [] if they are one"
        mixed = Fault(f"several devices take turns at sending this value; {advice}")
        return {
            name: mixed
            if isinstance(value, float) and self._turns.are_taken((origin, name), identity)
            else value
            for name, value in readings.items()
        }

    @cached_property
    def _turns(self) -> Turns:
        return Turns()

    @cached_property
    def _left_out(self) -> set[str]:
        return set()

    def _split(self, text: str) -> Mapping[str, Any]:
        if not text:
            raise Fault("the text is empty")
        if self.pattern:
            if not (match := re.search(self.pattern, text, re.MULTILINE)):
                raise Fault("the text does not match the pattern", excerpt(text))
            return match.groupdict() or {BARE: match[1]}
        if self.columns:
            return self._columns(text)
        if text.startswith("{"):
            return parse_json(text)
        lone = text[1:-1] if text[0] == text[-1] == '"' else text  # as JSON writes a string
        if not isinstance(_state_or_number(lone), Fault):
            return {BARE: lone}
        return _pairs(text)

    def _columns(self, text: str) -> Mapping[str, str]:
        cells = text.split(next((mark for mark in ";\t," if mark in text), None))
        if len(cells) == len(self.columns) + 1 and not cells[-1]:
            cells.pop()  # a loop that prints a separator after every value
        if len(cells) != len(self.columns):
            raise Fault(f"the text does not have {len(self.columns)} columns", excerpt(text))
        return {name: cell for name, cell in zip(self.columns, cells, strict=True) if name}

    def _choose(self, found: Mapping[str, Any], whole: bool) -> Readings:
        wanted = self.fields if isinstance(self.fields, dict) else {name: name for name in self.fields}
        if not any(key in found for key in wanted.values()):
            raise Unrelated("the text has none of the fields", f"it has {excerpt(list(found))}")
        return {
            name: _expected(found[key]) if key in found else Fault(f"the text has no field {key!r}")
            for name, key in wanted.items()
            if whole or key in found
        }


def _state_or_number(value: object) -> float | Fault | None:
    if isinstance(value, bool | str) and (state := _STATES.get(str(value).strip().lower())) is not None:
        return state
    return to_number(value)


def _expected(value: object) -> float | Fault:
    reading = _state_or_number(value)
    if reading is None:
        return Fault("the value is null")
    return Fault(reading.problem, reading.detail) if isinstance(reading, Fault) else reading


def _pairs(text: str) -> Mapping[str, str]:
    pairs, position = [], 0
    while position < len(text):
        if not (match := _PAIR.match(text, position)):
            raise Fault("the text is no number, JSON or name=value; set columns or pattern", excerpt(text))
        pairs.append((match[1], match[2]))
        position = match.end()
    return unique(pairs)
