"""Which columns are no sensors: text, labels, ids, coordinates, row numbers and second clocks.

A meter's total is a sensor, and is passed on as it is written. It differs from a row number and from a
clock in that its steps vary.
"""

import math
import re
import statistics
from collections.abc import Sequence

from steinwatch_common.recording import naming
from steinwatch_common.recording.parts import kind_of
from steinwatch_common.recording.sample import Column, Sample, steps

_FEWEST_STEPS = 8
_MOST_LABELS, _MOST_CODES = 32, 8
_NEARLY_ALL = 0.93
_IDENTITY = naming.word_set(
    "serial serialnumber serno sn seriennummer serie série firmware fw version ver imei mac eui"
)
_COORDINATES = naming.word_set("latitude longitude latitud longitud easting northing breitengrad längengrad")
_LAT_AND_LON = {"lat", "long", "lon", "lng", "gpslat", "gpslong", "gpslon", "gpslng"}
_TIME_PARTS = naming.CALENDAR_NAMES | naming.word_set(
    "jul julian hhmm hhmmss millitm nanoseconds nanosec nsec gpsweek"
)
_QUALITY = naming.word_set("validity valid quality qc qa qn")
_SETTINGS = naming.ID_WORDS | naming.word_set(
    "altitude elevation alt height interval hardware model stn ms lat long logger timezone tz"
)
# Words that add nothing to what a name says.
_FILLING = naming.word_set(
    "number no nr num id code flag device sensor station site gps deg degrees dd decimal wgs m n e s"
)
# `T1`, `TC 2`, `Kerntemperatur`, `temp_probe`, `Oven (C)`
_TEMPERATURE = re.compile(
    r"(?i)^tc?[ _]?\d+$|temperat|(?<![a-z])temp(?![a-z])|\u00b0|[(\[](deg ?)?[cfk][)\]]"
)
_CLOCK_UNITS_NS = (1, 1e3, 1e6, 1e9, 60e9, 3600e9, 86_400e9, 365.25 * 86_400e9)


def why_not(sample: Sample, column: Column, ids: Sequence[Column], times: Sequence[int | None]) -> str | None:
    """The reason not to watch a column. `times` are the sample's, or empty if it has no clock."""
    if ids and column.plain in naming.VALUE_NAMES:
        return None  # one sensor's states may be words, and the next one's numbers
    if column.kind == "text":
        return "text, perhaps times: see --time-format" if naming.names_time(column.name) else "text"
    if kind_of(column) != "number":
        return None if column.kind == "empty" else "times"
    if column.whole and column.plain in naming.LABEL_NAMES and column.distinct <= _MOST_LABELS:
        return "labels"
    subject = _subject(column)
    if (column.whole and column.plain in _TIME_PARTS) or subject == "uptime":
        return "times"
    # A temperature may rise as evenly as a row number does.
    counts = subject in naming.COUNTER_WORDS | naming.TIME_WORDS or "index" in column.words
    measured = not counts and (subject in naming.QUANTITY_WORDS or _TEMPERATURE.search(column.name))
    if not measured and numbers_rows(sample, column, ids):
        return "times" if naming.names_time(column.name) else "row numbers"
    if not measured and _is_clock(sample, column, ids, times):
        return "times"
    if column.whole and column.words[-1:] == ["id"] and column.name not in ("Id", "I_d"):
        return None if has_namesakes(sample, column) else "ids"
    # `S/N` may be a ratio of signal to noise.
    if _IDENTITY & {subject, column.plain} and column.distinct <= max(1, len(column.cells) / 4):
        return "ids"
    paired = _may_be_coordinate(column) and sum(map(_may_be_coordinate, sample.columns)) > 1
    if paired or subject in _COORDINATES:
        return "coordinates"
    flagged = _is_named(column, _QUALITY) or column.words[-1:] == ["qc"]
    return "quality codes" if flagged and column.whole and column.distinct <= _MOST_CODES else None


def _subject(column: Column) -> str:
    """The word that says what a column is: `serial` in `Logger serial no.`, `temp` in `Air temp (C)`."""
    words = naming.words(naming.without_unit(column.name)) if column.named else []
    return next((word for word in reversed(words) if word not in _FILLING and len(word) > 1), "")


def _may_be_coordinate(column: Column) -> bool:
    """`lat` alone may be a latency. `accel_lat` is lateral, and unlike a place it varies by much."""
    found = column.present if _subject(column) in _LAT_AND_LON else []
    steady = bool(found) and max(found) - min(found) < abs(found[0]) / 20
    return steady or naming.bare(column.name.rstrip(".").rpartition(".")[2]) in _LAT_AND_LON


def _is_named(column: Column, words: frozenset[str]) -> bool:
    return not words.isdisjoint(column.words) and set(column.words) <= words | _FILLING


def has_namesakes(sample: Sample, column: Column) -> bool:
    """`ID` is a reading if it varies as one, beside others such as `IA` and `IB`."""
    if column.name not in ("ID", "id") or column.distinct <= _MOST_CODES:
        return False
    alike = "[A-Z]{2}" if column.name == "ID" else "i[a-z]"
    return sum(c.kind == "number" and bool(re.fullmatch(alike, c.name)) for c in sample.columns) > 2


def may_be_detail(column: Column) -> bool:
    """If it never changes in the whole file, does it describe the logger rather than a stuck sensor?"""
    once = len(column.cells) > _FEWEST_STEPS and column.cells[0] and not any(column.cells[1:])
    # `sensor` is a detail, but `sensor 2` is a sensor.
    named = (_is_named(column, _SETTINGS) and not column.plain[-1].isdigit()) or naming.names_time(
        column.name
    )
    measured = (naming.QUANTITY_WORDS | naming.METER_WORDS).intersection(column.words)
    serial = column.named and column.whole and column.present[0] >= 1e6 and not measured
    return column.kind == "number" and column.distinct == 1 and bool(once or named or serial)


def numbers_rows(sample: Sample, column: Column, ids: Sequence[Column]) -> bool:
    """Does it count the rows, by one or by another even step?"""
    moves = steps(column.numbers, sample.pairs(ids, neighbours=True))
    if not any(moves):
        return False
    rises, falls = sum(move > 0 for move in moves), sum(move < 0 for move in moves)
    usual = statistics.median(moves)
    even = sum(abs(move - usual) < 1e-3 * abs(usual) for move in moves) / len(moves)
    by_one = column.whole and abs(usual) == 1
    words = set(column.words)
    # `record` may skip numbers, but `pulse_count` with uneven steps is a meter.
    named = words & naming.ROW_WORDS or column.name == "#" or (words & naming.TALLY_WORDS and even > 0.8)
    if column.whole and named and min(rises, falls) <= len(moves) / 20 and rises + falls > len(moves) / 2:
        return True
    label = column.index == 0 and not column.named
    # A data frame's index keeps its numbers when the rows are sorted or sampled.
    index = (label and any(c.named for c in sample.columns)) or column.name.startswith("__index_level_")
    if column.whole and index and column.distinct == len(column.cells) > _FEWEST_STEPS:
        return True
    if column.whole and label and (set(moves) == {1} or rises == len(moves) >= _FEWEST_STEPS):
        return True
    if len(moves) < _FEWEST_STEPS or even < _NEARLY_ALL or 0 in moves:
        return False
    # A row number may wrap round. Other even steps are an axis if they look like one, and else a set ramp.
    axis = column.index == 0 or not column.named or column.present[0] in (0, usual)
    return by_one or (axis and min(steps(column.numbers, sample.pairs(ids))) >= 0)


def _is_clock(sample: Sample, column: Column, ids: Sequence[Column], times: Sequence[int | None]) -> bool:
    """An uptime, which may start again, or the time once more in another form."""
    numbers = column.numbers
    if column.whole and any(re.fullmatch(r"0\d{3}(\d\d)?", cell) for cell in column.cells):  # 0815, 081500
        numbers = [n and n // 10_000 * 3600 + n // 100 % 100 * 60 + n % 100 for n in numbers]
    pairs = [(a, b) for a, b in sample.pairs(ids) if not times or times[a] != times[b]]
    moves = steps(numbers, pairs)
    one_way = max(sum(move > 0 for move in moves), sum(move < 0 for move in moves))
    if len(moves) < 2 or one_way < 0.9 * len(moves):  # a pump's running time stands still
        return False
    if naming.names_time(column.name) and not naming.METER_WORDS & set(column.words):
        return True
    if len(moves) < _FEWEST_STEPS:
        return False
    if not times:  # a first column that rises evenly but for jitter
        moves = steps(numbers, sample.pairs(ids, neighbours=True))
        return column.index == 0 and _near(moves, statistics.median(moves or [0]))
    spans = [both for pair in pairs if len(both := steps(times, [pair]) + steps(numbers, [pair])) == 2]
    last_digit = 10.0 ** -max(len(re.sub(r"^[^.,]*.?", "", cell)) for cell in column.cells)

    def keeps_pace(unit_ns: float) -> bool:
        due = [(span_ns / unit_ns, move) for span_ns, move in spans]
        kept = [(a, b) for a, b in due if abs(a - b) < max(0.03 * abs(a), last_digit)]
        return len(kept) >= 0.9 * len(due) > 0 and math.isclose(
            *map(sum, zip(*kept, strict=True)), rel_tol=0.01
        )

    return any(map(keeps_pace, _CLOCK_UNITS_NS)) and not naming.METER_WORDS & set(column.words)


def _near(values: Sequence[float], usual: float) -> bool:
    return usual > 0 and sum(abs(value - usual) <= 0.03 * usual for value in values) >= 0.9 * len(values)
