"""What a command, a serial device or an MQTT publisher wrote, as readings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import check_sensor_name
from steinwatch_edge.sources.base import BARE, Fault, NotNumeric, Readings, Source
from steinwatch_edge.sources.values import excerpt, parse_json, to_number, unique

_PAIR = re.compile(r"([^\W\d][\w.-]*+)[ \t]*+[=:][ \t]*+([^\s,;=]++)[\s,;]*+")
_CLOCKS = frozenset({"time", "timestamp", "ts", "millis", "uptime", "last_seen"})


@dataclass(frozen=True, kw_only=True)
class TextSource(Source):
    """Reads one number, a JSON object, `name=value` pairs, `columns` of numbers, or a `pattern`."""

    fields: tuple[str, ...] | dict[str, str] = ()
    columns: tuple[str, ...] = ()
    pattern: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (*self.fields, *filter(None, self.columns)):
            check_sensor_name(name)
        if len(set(named := list(filter(None, self.columns)))) < len(named):
            raise SteinwatchError('two columns have the same name; rename one, or skip it with ""')
        if self.pattern is not None:
            self._check_pattern(self.pattern)

    def _check_pattern(self, text: str) -> None:
        if self.columns:
            raise SteinwatchError("pattern and columns both say how to read the text; remove one")
        try:
            pattern = re.compile(text)
        except re.error as error:
            raise SteinwatchError(f"pattern is not a regular expression: {error}; correct it") from None
        if not pattern.groupindex and pattern.groups != 1:
            raise SteinwatchError("pattern needs one (group) around the number, or (?P<name>...) for each")

    def parse(self, text: str, *, whole: bool) -> Readings:
        """With `whole`, this text is all there is, so each of `fields` must be in it."""
        found = self._split(text)
        if self.fields:
            return self._choose(found, whole)
        if BARE in found or self.columns or self.pattern:
            return {name: _expected(value) for name, value in found.items()}
        readings = {name: to_number(value) for name, value in found.items() if name.lower() not in _CLOCKS}
        if all(isinstance(value, NotNumeric) for value in readings.values()):
            raise Fault("the text holds no reading", excerpt(text))
        return readings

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
        if not isinstance(to_number(text), Fault):
            return {BARE: text}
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
            raise Fault("the text has none of the fields", f"it has {excerpt(list(found))}")
        return {
            name: _expected(found[key]) if key in found else Fault(f"the text has no field {key!r}")
            for name, key in wanted.items()
            if whole or key in found
        }


def _expected(value: object) -> float | Fault:
    reading = to_number(value)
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
