"""Text into numbers, strictly: whatever is in doubt is a Fault."""

import json
import math
import re
from typing import Any

from steinwatch_edge.sources.base import Fault, NotNumeric, State
from steinwatch_edge.sources.lines import MAX_LINE_BYTES

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NOT_FINITE = r"[-+]?(?i:nan|infinity|inf|ovf)"  # as C's printf and Arduino's print spell them

_NUMBER = re.compile(NUMBER)
_NOT_FINITE = re.compile(NOT_FINITE)
_STRING_OR_NOT_FINITE = re.compile(rf'"(?:[^"\\]|\\.)*+"?|({NOT_FINITE})')
_STATES = {"on": State(1), "true": State(1), "off": State(0), "false": State(0)}
_MOST_JSON_VALUES = 50_000
_NAME_CHARACTERS = 256  # twice a sensor's, since `fields` can rename a value


class TooLarge(Fault):
    """The same readings would be taken in several messages."""


def excerpt(text: object) -> str:
    shown = repr(text[:60] if isinstance(text, str | bytes | list) else text)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def short_name(name: str) -> str:
    """Without a limit, one long key is copied into every name below it, and into the caches."""
    if len(name) > _NAME_CHARACTERS:
        raise Fault(f"a name has over {_NAME_CHARACTERS} characters", excerpt(name))
    return name


def decode(data: bytes | bytearray) -> str:
    try:
        return data.decode().removeprefix("\ufeff").strip()
    except UnicodeDecodeError:
        raise Fault("the text is not UTF-8", excerpt(bytes(data[:60]))) from None


def to_number(value: object) -> float | Fault | None:
    """A JSON value or a word as a reading. Those that are not finite are reported after scaling."""
    if value is None or type(value) is float or isinstance(value, Fault):
        return value
    if type(value) is int:
        return float(value)
    if isinstance(value, str):
        if _NUMBER.fullmatch(value.strip()):
            return float(value)
        if _NOT_FINITE.fullmatch(value.strip()):
            return math.nan
    return NotNumeric("the value is not a number", excerpt(value))


def state_or_number(value: object) -> float | Fault | None:
    word = str(value).strip()[:6].lower() if isinstance(value, bool | str) else ""
    return _STATES[word] if word in _STATES else to_number(value)


def parse_json(text: str) -> Any:
    """Whole numbers stay whole, since a float would round a long identifier or a time."""
    if sum(map(text.count, ",[{")) > _MOST_JSON_VALUES:  # each takes up to 200 bytes once it is parsed
        raise TooLarge(f"the JSON has over {_MOST_JSON_VALUES:,} values; send fewer at a time")
    try:
        try:
            return _DECODER.decode(text)
        except json.JSONDecodeError:
            if len(text) > MAX_LINE_BYTES:  # mending it would take several times its size
                raise
            return _DECODER.decode(_STRING_OR_NOT_FINITE.sub(lambda m: "NaN" if m[1] else m[0], text))
    except (json.JSONDecodeError, RecursionError):
        raise Fault("the text is not valid JSON", excerpt(text)) from None


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise Fault("a name appears twice", excerpt([name for name, _ in pairs]))
    return table


_DECODER = json.JSONDecoder(
    object_pairs_hook=unique, parse_int=lambda digits: int(digits) if len(digits) < 40 else float(digits)
)
