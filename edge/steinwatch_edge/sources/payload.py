"""What a command, a serial device, an MQTT publisher or an HTTP client wrote, as rows of readings."""

import itertools
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, ClassVar

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_common.line_protocol import is_plainly_a_point
from steinwatch_common.names import check_sensor_name
from steinwatch_edge.sources.base import BARE, Fault, NotNumeric, Readings
from steinwatch_edge.sources.labels import is_housekeeping, is_label, looks_like_identifier
from steinwatch_edge.sources.message import Message, Row, Unrelated, gather
from steinwatch_edge.sources.notices import Notices
from steinwatch_edge.sources.records import TIME_KEYS, JsonReader, JsonSource, Record, point_records
from steinwatch_edge.sources.senders import Senders
from steinwatch_edge.sources.times import live_time_ns
from steinwatch_edge.sources.values import excerpt, short_name, state_or_number, to_number, unique

log = logging.getLogger(__name__)

_PAIR = re.compile(r"([^\W\d][\w.-]*+)[ \t]*+[=:][ \t]*+([^\s,;=]++)[\s,;]*+")
_BEGINS_A_POINT = re.compile(r"#|[^\s=]+(,\S+)? +\S+=")


class NoMatch(Fault):
    """The pattern found nothing in a text, which may be one line of several."""


@dataclass(frozen=True, kw_only=True)
class TextSource(JsonSource):
    """Reads one number, JSON, line protocol, `name=value` pairs, `columns` of numbers, or a `pattern`."""

    # Its devices send what their makers chose, so states are read unasked, and housekeeping is not.
    networked: ClassVar[bool] = False

    fields: tuple[str, ...] | dict[str, str] = ()
    columns: tuple[str, ...] = ()
    pattern: str | None = None
    device: tuple[str, ...] | str | None = None
    devices: tuple[str, ...] | dict[str, str] = ()
    # The field with a message's own time; true for one of TIME_KEYS. Unless false, line protocol's counts.
    time: bool | str | None = None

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

    def parse(self, text: str, *, whole: bool) -> Readings:
        """The latest value of each name. With `whole`, this text is all there is, so none may be missing."""
        records = list(self._records(text, ""))
        readings = dict(gather(self._row(record, "", "", None, None) for record in records).latest)
        if whole:
            lone = records[0] if len(records) == 1 else None
            prefix = self._senders.prefix(lone) if isinstance(lone, Record) else ""
            groups = re.compile(self.pattern).groupindex if self.pattern else ()
            for name, key in (self._wanted or {group: group for group in groups}).items():
                came = name in readings or any(each.endswith((f".{name}", f"/{name}")) for each in readings)
                if not (came or "*" in key or key in self.device_fields):
                    readings[prefix + name] = Fault(f"the text has no field {key!r}")
        return readings

    def message(
        self,
        text: str,
        *,
        origin: str = "",
        client: str = "",
        bare_name: str | None = None,
        precision: str | None = None,
    ) -> Message:
        """Its names are to get `origin` in front, such as a topic. Two `client`s should not share a name.

        A lone value is chosen by its `bare_name`. `precision` is the unit of its times, if that is known.
        """
        parts = self._records(text, origin)
        return gather(self._row(part, origin, client, bare_name, precision) for part in parts)

    def _row(
        self, record: Record | Fault, origin: str, client: str, bare_name: str | None, precision: str | None
    ) -> Row | Fault:
        if isinstance(record, Fault):
            return record
        if BARE in record.values and bare_name is not None:
            if not self._wants_lone(bare_name):
                return Unrelated(f"{bare_name!r} was not asked for")
            return Row({BARE: _expected(record.values[BARE])})
        try:
            prefix = self._senders.prefix(record)
            values = {short_name(key): value for key, value in record.values.items() if key != self.time}
            found = self._choose(values, prefix) if self.fields else self._take_all(values, prefix, record)
            for key in self.device_fields:
                found.pop(prefix + key, None)
            time_ns = self._time_ns(record, precision)
        except Fault as fault:
            return type(fault)(fault.problem, f"line {record.line}: " * bool(record.line) + fault.detail)
        return Row(self._senders.unless_mixed(found, record, origin, client), time_ns)

    def _time_ns(self, record: Record, precision: str | None) -> int | None:
        if self.time is False or not (self.time or record.line):
            return None
        tables = [record.around] if record.line else [record.values, record.around]
        named = self.time if isinstance(self.time, str) and not record.line else None
        for table, key in itertools.product(tables, [named] if named else TIME_KEYS):
            if table.get(key) is not None:
                return live_time_ns(table[key], precision)
        if named:
            raise Fault(f"the text has no field {named!r} with its time")
        return None

    def _wants_lone(self, name: str) -> bool:
        return name in self._wanted.values() if self.fields else not (is_label(name) or is_housekeeping(name))

    def _take_all(self, values: Mapping[str, Any], prefix: str, record: Record) -> dict[str, Any]:
        if BARE in values or self.columns or self.pattern:
            return {prefix + name: _expected(value) for name, value in values.items()}
        readings = {}
        for name, value in values.items():
            if is_label(name) or (type(value) is str and (record.line or looks_like_identifier(value))):
                continue
            if record.measurement or not self.networked or not is_housekeeping(record.path + name, values):
                read = state_or_number if self.networked or record.measurement else to_number
                readings[prefix + name] = read(value)
            else:
                self._note(f"{name!r} is housekeeping, and is watched only if listed in fields")
        if all(isinstance(value, NotNumeric) for value in readings.values()):
            raise Unrelated("the text holds no reading", excerpt(dict(list(values.items())[:9])))
        return readings

    def _choose(self, values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
        """Each of `fields` is a field, or the whole name of a series or entry, or a pattern of those."""
        readings: dict[str, float | Fault | None] = {}
        for name, key in self._wanted.items():
            if key in values:
                readings[prefix + name] = _expected(values[key])
            elif prefix and key.startswith(prefix) and key[len(prefix) :] in values:
                readings[name] = _expected(values[key[len(prefix) :]])
            elif "*" in key:
                matching = (k for k in values if fnmatchcase(prefix + k, key))
                readings |= {prefix + k: state_or_number(values[k]) for k in matching}
        if not readings:
            raise Unrelated("the text has none of the fields", f"it has {excerpt(list(values))}")
        return readings

    @cached_property
    def _wanted(self) -> dict[str, str]:
        return self.fields if isinstance(self.fields, dict) else {name: name for name in self.fields}

    @cached_property
    def _senders(self) -> Senders:
        # Plain `fields` give the sensors their names.
        by_tags = not self.fields or any("/" in key or "*" in key for key in self._wanted.values())
        device = None if self.device is None else self.device_fields
        return Senders(self.label, device, self.devices, by_tags=by_tags)

    @cached_property
    def _note(self) -> Notices:
        return Notices(log, self.label, logging.INFO)

    @cached_property
    def _json(self) -> JsonReader:
        return self.json_reader(*self._wanted.values(), *self.device_fields, timed=bool(self.time))

    def _records(self, text: str, origin: str) -> Iterable[Record | Fault]:
        if not text:
            raise Fault("the text is empty")
        if self.pattern:
            return [Record(_matched(self.pattern, text))]
        if self.columns:
            return [Record(self._columns(text))]
        if text[0] in "{[":
            return self._json.records(text, origin)
        lone = text[1:-1] if text[0] == text[-1] == '"' else text  # as JSON writes a string
        if not isinstance(state_or_number(lone), Fault):
            return [Record({BARE: lone})]
        if pairs := _pairs(text):
            return [Record(pairs)]
        if is_plainly_a_point(text) or (self.networked and _BEGINS_A_POINT.match(text[:1000])):
            return point_records(text)
        raise Fault(
            "the text is no number, JSON, line protocol or name=value; set columns or pattern", excerpt(text)
        )

    def _columns(self, text: str) -> Mapping[str, str]:
        cells = text.split(next((mark for mark in ";\t," if mark in text), None))
        if len(cells) == len(self.columns) + 1 and not cells[-1]:
            cells.pop()  # a loop that prints a separator after every value
        if len(cells) != len(self.columns):
            raise Fault(f"the text does not have {len(self.columns)} columns", excerpt(text))
        return {name: cell for name, cell in zip(self.columns, cells, strict=True) if name}


class _Word(str):
    """A value that was written without quotes, so that `1e5` is no identifier."""


def _expected(value: object) -> float | Fault:
    reading = state_or_number(value)
    if reading is None:
        return Fault("the value is null")
    return Fault(reading.problem, reading.detail) if isinstance(reading, Fault) else reading


def _matched(pattern: str, text: str) -> Mapping[str, str]:
    """The first text that each group takes, so that `A(?P<a>..)|B(?P<b>..)` reads two lines."""
    found: dict[str, str] = {}
    for match in re.finditer(pattern, text, re.MULTILINE):
        groups = match.groupdict() or {BARE: match[1]}
        found = {name: value for name, value in groups.items() if value is not None} | found
        if len(found) == len(groups):
            break
    if not found:
        raise NoMatch("the text does not match the pattern", excerpt(text))
    return found


def _pairs(text: str) -> Mapping[str, str]:
    """Empty unless the whole text is pairs."""
    pairs: list[tuple[str, str]] = []
    position = 0
    while position < len(text) and len(pairs) <= READINGS_PER_ROW:
        if not (match := _PAIR.match(text, position)):
            return {}
        pairs.append((match[1], _Word(match[2])))
        position = match.end()
    return unique(pairs)
