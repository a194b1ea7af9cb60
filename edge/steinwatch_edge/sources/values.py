"""Text into numbers, strictly: whatever is in doubt is a Fault."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from steinwatch_edge.sources.base import Fault, NotNumeric

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NOT_FINITE = r"[-+]?(?i:nan|infinity|inf|ovf)"  # as C's printf and Arduino's print spell them

_NUMBER = re.compile(NUMBER)
_NOT_FINITE = re.compile(NOT_FINITE)
_STRING_OR_NOT_FINITE = re.compile(rf'"(?:[^"\\]|\\.)*+"?|({NOT_FINITE})')
_MAX_DEPTH = 8


def excerpt(text: object) -> str:
    shown = repr(text)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def decode(data: bytes) -> str:
    try:
        return data.decode().removeprefix("\ufeff").strip()
    except UnicodeDecodeError:
        raise Fault("the text is not UTF-8", excerpt(data)) from None


def to_number(value: object) -> float | Fault | None:
    """A JSON value or a word as a reading. Those that are not finite are reported after scaling."""
    if value is None or type(value) is float:
        return value
    if isinstance(value, str):
        if _NUMBER.fullmatch(value.strip()):
            return float(value)
        if _NOT_FINITE.fullmatch(value.strip()):
            return math.nan
    return NotNumeric("the value is not a number", excerpt(value))


def parse_json(text: str, *, numbers_as_text: bool = False) -> dict[str, Any]:
    """The leaves of a JSON object, with nested names joined by dots and every number a float.

    A float would round a long identifier, and `numbers_as_text` keeps each as it was written.
    """
    decoder = _VERBATIM if numbers_as_text else _DECODER
    try:
        try:
            document = decoder.decode(text)
        except json.JSONDecodeError:
            document = decoder.decode(_STRING_OR_NOT_FINITE.sub(lambda m: "NaN" if m[1] else m[0], text))
    except (json.JSONDecodeError, RecursionError):
        raise Fault("the text is not valid JSON", excerpt(text)) from None
    if not isinstance(document, dict):
        raise Fault('the text is not a JSON object, such as {"temp": 21.5}', excerpt(text))
    return unique(list(_leaves(document, "", 0)))


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise Fault("a name appears twice", excerpt([name for name, _ in pairs]))
    return table


def _leaves(table: Mapping[Any, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > _MAX_DEPTH:
        raise Fault(f"the JSON is nested more than {_MAX_DEPTH} deep")
    for key, value in table.items():
        if isinstance(value, dict | list):
            inner = value if isinstance(value, dict) else dict(enumerate(value))
            yield from _leaves(inner, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


_DECODER = json.JSONDecoder(object_pairs_hook=unique, parse_int=float)
_VERBATIM = json.JSONDecoder(object_pairs_hook=unique, parse_int=str, parse_float=str)
