"""Stored readings as a long CSV table, or as JSON lines."""

import csv
import functools
import io
import itertools
import json
import math
from collections.abc import Iterable, Iterator

from steinwatch_common.text import iso_time
from steinwatch_common.units import NS_PER_S

Readings = Iterable[tuple[int, str, float]]

_ROWS_A_PART = 2000


def as_csv(readings: Readings) -> Iterator[str]:
    yield "time,stream,value\n"
    rows = (
        (_time(time_ns), _as_text(stream), value if math.isfinite(value) else "")
        for time_ns, stream, value in readings
    )
    while part := list(itertools.islice(rows, _ROWS_A_PART)):
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(part)
        yield text.getvalue()


def as_json(readings: Readings) -> Iterator[str]:
    for time_ns, stream, value in readings:
        reading = {"time": _time(time_ns), "stream": stream, "value": value if math.isfinite(value) else None}
        yield json.dumps(reading) + "\n"


@functools.lru_cache(1)
def _time(time_ns: int) -> str:
    seconds, fraction = divmod(time_ns, NS_PER_S)
    return f"{iso_time(seconds)[:-1]}.{fraction:09d}Z"


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@'")) else name
