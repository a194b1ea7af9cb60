"""InfluxDB's line protocol, `cold,room=freezer air=-20.1,door=f 1767225600000000000`, and series' names."""

import math
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from steinwatch_common.limits import READINGS_PER_ROW

NS_PER_UNIT = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}

_KEY = r"(?:[^\\,= \n]++|\\.)++"
_TAG = re.compile(rf",({_KEY})=((?:[^\\, \n]++|\\.)++)")
_STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'  # the one place where a line may break
_FIELD = re.compile(rf'({_KEY})=({_STRING}|[^,"\s]++),?')
_POINT = re.compile(
    rf"(?P<measurement>{_KEY})(?P<tags>(?:{_TAG.pattern})*+) ++(?P<fields>(?:{_FIELD.pattern})++)(?<!,)"
    r"(?: ++(?P<stamp>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)"
)
_NO_POINTS = re.compile(r"(?:\s++|#.*+)*+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++[iu]|(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)")
_ESCAPE = re.compile(r"\\([ ,=])")
_WORDS: dict[str, float | bool] = {
    **dict.fromkeys(("t", "true"), True),
    **dict.fromkeys(("f", "false"), False),
    # InfluxDB takes none of these, but a sensor's failure should not cost the line's other fields.
    **dict.fromkeys(("nan", "-nan", "inf", "+inf", "-inf"), math.nan),
}
_POINT_CHARACTERS = 1 << 18  # holds 10,000 fields
_NAME_CHARACTERS = 90  # leaves room in a sensor's name for a field, and for its source or topic


class Point(NamedTuple):
    measurement: str
    tags: dict[str, str]
    fields: dict[str, float | bool | str]
    stamp: int | None  # in a unit that the line does not state


class BadLine(NamedTuple):
    cause: str
    text: str


def read_points(text: str) -> Iterator[tuple[int, Point | BadLine]]:
    """Each line that is no comment, with its number. A bad one costs only itself."""
    number, start, end = 1, 0, 0
    while (gap := _NO_POINTS.match(text, end)) and gap.end() < len(text):
        number += text.count("\n", start, gap.end())
        start = gap.end()
        match = _POINT.match(text, start)
        end = match.end() if match else text.find("\n", start) + 1 or len(text)
        if end - start > _POINT_CHARACTERS:
            point: Point | str = "it is longer than 256 KiB"
        else:
            point = _point(match) if match else "it is not MEASUREMENT[,TAG=VALUE] FIELD=VALUE [TIME]"
        yield (
            number,
            BadLine(point, text[start : min(end, start + 80)].strip()) if isinstance(point, str) else point,
        )


def _point(match: re.Match[str]) -> Point | str:
    tags, written = _TAG.findall(match["tags"]), _FIELD.findall(match["fields"])
    fields: dict[str, float | bool | str] = {}
    for key, value in written:
        if value[0] == '"':
            fields[_plain(key)] = value[1:-1]
        elif _NUMBER.fullmatch(value):
            fields[_plain(key)] = float(value.rstrip("iu"))
        elif value.lower() in _WORDS:
            fields[_plain(key)] = _WORDS[value.lower()]
        else:
            return "a field's value is no number, true, false or text in double quotes"
    by_key = {_plain(key): _plain(value) for key, value in tags}
    if len(by_key) < len(tags) or len(fields) < len(written):
        return "a tag or a field appears twice"
    return Point(
        _plain(match["measurement"]), by_key, fields, int(match["stamp"]) if match["stamp"] else None
    )


def _plain(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def is_plainly_a_point(line: str) -> bool:
    """`Error code=5` is line protocol too, but only by chance. A tag, a time or an `i` settles it."""
    if not (match := _POINT.match(line.lstrip(), 0, _POINT_CHARACTERS)) or not re.match(
        r"[^\W\d]", match["measurement"]
    ):
        return False
    typed = re.search(r"=-?[0-9]+[iu](,|$)", match["fields"])
    return bool(match["tags"] or len(match["stamp"] or "") >= 9 or typed)


def unit_by_size(stamp: float) -> str:
    """The one unit in which a Unix time falls between the years 1973 and 5138."""
    return "s" if stamp < 1e11 else "ms" if stamp < 1e14 else "us" if stamp < 1e17 else "ns"


class SeriesNames:
    """`cold/freezer`: the measurement, and the values of the tags in the order of their keys.

    The file reader names the series of an InfluxDB export alike, so a history and what follows it meet.
    """

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._holders: dict[str, int] = {}

    def name(self, measurement: str, tags: Mapping[str, str]) -> str:
        pairs = sorted((key, value) for key, value in tags.items() if value)
        series = hash((measurement, *pairs))
        name = _joined(measurement, *(value for _, value in pairs))
        if self._holds(name, series):
            return name
        spelled = _joined(measurement, *(f"{key}={value}" for key, value in pairs))
        if spelled == name or self._holders.get(spelled, series) != series:
            spelled += _checksum(repr((measurement, pairs)))
        if spelled not in self._holders and self._holds(spelled, series) and spelled in self._holders:
            self._warn(
                f"two series would be called {name!r}, so the later is {spelled!r}; give them tags of "
                "different values, or their names will depend on which comes first"
            )
        return spelled

    def _holds(self, name: str, series: int) -> bool:
        if len(self._holders) < 2 * READINGS_PER_ROW:
            self._holders.setdefault(name, series)
        return self._holders.get(name, series) == series


def _joined(*parts: str) -> str:
    name = "/".join(filter(None, parts))
    return name if len(name) <= _NAME_CHARACTERS else name[: _NAME_CHARACTERS - 9] + _checksum(name)


def _checksum(text: str) -> str:
    return f"~{zlib.crc32(text.encode(errors='replace')):08x}"
