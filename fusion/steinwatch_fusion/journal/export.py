"""Stored readings as a long CSV table."""

import csv
import functools
import math
from collections.abc import Iterable
from typing import TextIO

from steinwatch_common.text import iso_time
from steinwatch_common.units import NS_PER_S


def write_csv(readings: Iterable[tuple[int, str, float]], out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(("time", "stream", "value"))
    writer.writerows(
        (_time(time_ns), _as_text(stream), value if math.isfinite(value) else "")
        for time_ns, stream, value in readings
    )


@functools.lru_cache(1)
def _time(time_ns: int) -> str:
    seconds, fraction = divmod(time_ns, NS_PER_S)
    return f"{iso_time(seconds)[:-1]}.{fraction:09d}Z"


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@'")) else name
