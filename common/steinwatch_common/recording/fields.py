"""Lines that name their own values: JSON Lines, and `temp=21.5 rh=40` as devices print it."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import limits
from steinwatch_common.recording.batches import Record, Records
from steinwatch_common.recording.faults import Faults
from steinwatch_common.recording.formats import JSON_DOCUMENT
from steinwatch_common.recording.header import Header
from steinwatch_common.recording.numbers import UNITS, is_number
from steinwatch_common.recording.prefix import split_prefix
from steinwatch_common.recording.source import Source

Fields = list[tuple[str, str]]

_PAIR = re.compile(
    r"(?<![^\s,;|])(?P<name>[^\W\d](?:[\w./()\[\]%°-]| (?! )){0,60}?) *[:=]\s*"
    r'(?P<value>"[^"]*"|[^\s,;|=]++(?<!:)(?!=)(?:,\d+\b)?)(?: (?P<unit>[^\s,;|:=]{1,6})(?![^\s,;|]| *[:=]))?'
)
_CLOCK = re.compile(
    r"(?:(?<=\d )|(?<=at )|(?<= )[012])\d:[0-5]\d(:\d\d|(?![\d.]))"
)  # `Mar 2025 08:00` is no pair
# Numbers stay text, as in any other table, so that no digit of a time is lost.
_DECODER = json.JSONDecoder(
    object_pairs_hook=tuple, parse_float=str, parse_int=str, parse_constant=str, strict=False
)
_OBJECT = re.compile(r'\s*+([^{",;\t]*+)(?=\{)')  # an MQTT client prints the topic first
_BARE_NAN = re.compile(r'("(?:[^"\\]|\\.)*+")|-?\b(?:nan|inf|None|True|False)\b')


def _json(text: str) -> Fields:
    if not (match := _OBJECT.match(text)):
        return []
    topic, text = match[1].strip(), text[match.end() :].rstrip().removesuffix(",")
    try:
        try:
            document = _DECODER.decode(text)
        except ValueError:  # as C prints a failed reading, or Python a dict
            text = text if '"' in text else text.replace("'", '"')
            text = re.sub(r",\s*\}$", "}", text)  # a loop that prints a comma after every value
            document = _DECODER.decode(_BARE_NAN.sub(lambda match: match[1] or "null", text))
        leaves = itertools.islice(_leaves(document, ""), limits.COLUMNS + 1)
        return [*[("topic", _printable(topic))] * bool(topic), *leaves]
    except SteinwatchError:
        raise
    except (ValueError, RecursionError):
        return []


def _leaves(members: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in members:
        name = prefix + str(key).strip()
        if len(name) > limits.NAME_CHARACTERS:
            raise SteinwatchError(
                f"the name {name[:40]!r} has over {limits.NAME_CHARACTERS:,} characters; shorten it"
            )
        if isinstance(value, tuple | list):
            yield from _leaves(value if isinstance(value, tuple) else _items(value), name + ".")
        else:
            yield _printable(name), "" if value is None else _printable(str(value))


def _items(values: list[Any]) -> Iterator[tuple[object, Any]]:
    """An object in a list goes by its own name if it has one, because the order may change."""
    for place, value in enumerate(values):
        own = dict(value) if isinstance(value, tuple) else {}
        key = next(
            (key for key in ("name", "n", "sensor", "key", "id") if isinstance(own.get(key), str)), None
        )
        yield (own.pop(key), tuple(own.items())) if key else (place, value)


def _printable(text: str) -> str:
    return text if text.isprintable() else " ".join(text.encode(errors="replace").decode().split())


def _pairs(text: str) -> Fields:
    found = list(_PAIR.finditer(text)) if "=" in text or ":" in text else []
    # A program's name may stand before several pairs, but cells may not.
    lead = found[0].start() if found[1:] and not re.search("[,;\t|]", text[: found[0].start()]) else 0
    if sum(len(match[0]) for match in found) < len(text[lead:].strip()) / 2:
        return []
    pairs = [
        (m["name"], f"{m['value']} {m['unit']}" if m["unit"] in UNITS else m["value"].strip('"'))
        for m in found
    ]
    return pairs if any(is_number(value) for _, value in pairs) else []


class FieldTable:
    """Has the face of `Table`. A name becomes a column when it is first met."""

    separator = ","

    def __init__(self, source: Source, parse: Callable[[str], Fields]) -> None:
        self.source, self._parse = source, parse
        self.names: list[str] = []
        self._places: dict[str, int] = {}
        self.header = Header([], 1, 1, self.separator, [], 0)
        # Rows are filled up to the table's width, so names without end are best met before that.
        for rows in self._rows(Faults(source.name), follow=False):
            if not self._learn_names(rows) and self.names:
                break
        if not self.names:
            raise SteinwatchError(f"{source.name} is JSON, but no line is a whole object; write one a line")

    @classmethod
    def find(cls, source: Source, head: Sequence[str]) -> "FieldTable | None":
        bodies = [split_prefix(line)[1] for line in head if re.search(r"\d", line)]
        if (
            sum(bool(_OBJECT.match(body) and re.search(r'^\s*\{|\{\s*"', body)) for body in bodies)
            > len(bodies) / 2
        ):
            if len(bodies) == 1 and len(bodies[0]) > 300 and not source.live:
                raise SteinwatchError(f"{source.name} is {JSON_DOCUMENT}")
            return cls(source, _json)
        # An export's details are pairs too, but do not repeat their names.
        names = Counter(pairs[0][0] for body in bodies if (pairs := _pairs(_CLOCK.sub("", body[:400]))))
        return cls(source, _pairs) if names.total() - len(names) > len(bodies) / 2 else None

    def describe(self) -> list[str]:
        return ["JSON Lines" if self._parse is _json else "names and values in pairs"]

    def batches(self, faults: Faults, follow: bool = False) -> Iterator[Records]:
        """Every data row; a batch has one width."""
        for rows in self._rows(faults, follow):
            self._learn_names(rows)
            size = limits.BATCH_CELLS // max(1, len(self.names))
            for start in range(0, len(rows), size):
                yield [self._record(*row) for row in rows[start : start + size]]

    def _learn_names(self, rows: list[tuple[int, dict[str, str]]]) -> bool:
        known = len(self.names)
        for _, fields in rows:
            for name in () if fields.keys() <= self._places.keys() else fields:
                self._places.setdefault(name, len(self._places))
        limits.check_width(len(self._places), self.source.name, "names")
        self.names[:] = self._places
        return len(self.names) > known

    def _record(self, number: int, fields: dict[str, str]) -> Record:
        cells = [""] * len(self.names) if fields else []
        for name, value in fields.items():
            cells[self._places[name]] = value
        return number, cells

    def _rows(self, faults: Faults, follow: bool) -> Iterator[list[tuple[int, dict[str, str]]]]:
        """A device may print each pair on a line of its own, so a row of pairs runs until a name repeats."""
        count, first = 0, 0
        held: dict[str, str] = {}
        for lines in self.source.lines(follow):
            rows = []
            for number, line in enumerate(lines, count + 1):
                fields = self._fields(number, line, faults)
                if fields is None:
                    continue
                if self._parse is _json:
                    rows.append((number, fields))
                    continue
                if (held.keys() & fields.keys()) - {"time"}:
                    rows.append((first, held))
                    held = {}
                first = first if held else number
                held.update({name: held.get(name, value) for name, value in fields.items()})
            count += len(lines)
            yield rows
        yield [(first, held)] if held else []

    def _fields(self, number: int, line: str, faults: Faults) -> dict[str, str] | None:
        """None for a line that is no row; nothing for a row that is damaged."""
        stamp, body = split_prefix(line)
        if not (pairs := self._parse(body)):
            if self._parse is _json and _OBJECT.match(body):
                return {}
            if re.search(r"\w", body):
                faults.add("lines of text", number, f"{body[:40]!r} is not a row of the table")
            return None
        fields = {"time": stamp} if stamp else {}
        for name, value in pairs:
            if name in fields:  # named as a header's second `temp` is
                name = f"{name}_2"
                faults.add("repeated names", number, f"a name stands twice; the later is called {name!r}")
            fields[name] = value
        return fields
