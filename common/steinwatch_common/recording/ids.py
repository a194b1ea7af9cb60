"""Whether a table is long, and which columns then say whose reading a row is."""

import itertools
import statistics
from collections import Counter
from collections.abc import Sequence

from steinwatch_common.recording import naming
from steinwatch_common.recording.dates import DAY_NS
from steinwatch_common.recording.sample import Column, Sample, steps
from steinwatch_common.recording.sensors import has_namesakes
from steinwatch_common.units import NS_PER_S

Times = Sequence[float | None]

_NUMBERING = {"id", "no", "nr", "num", "number"}
_DESCRIPTIONS = {"name", "location", "room", "site", "address"}
_INFLUX_BOOKKEEPING = {"c1", "result", "table", "_start", "_stop"}


def influx_bookkeeping(columns: Sequence[Column]) -> list[Column]:
    """The columns that InfluxDB adds to every result, if this is one."""
    names = {column.name for column in columns}
    if not ({"table", "_time"} <= names or {"_field", "_value"} <= names):
        return []
    return [column for column in columns if column.name in _INFLUX_BOOKKEEPING]


def influx_ids(sample: Sample, free: Sequence[Column]) -> list[Column]:
    """The measurement, the tags and the field. After a pivot, tags are the text that a table never varies."""
    if any(column.name == "_value" for column in free):
        found = [column for column in free if column.name != "_value" and "date" not in column.kind]
    else:
        tables = [column for column in sample.columns if column.name == "table"]
        found = [column for column in free if column.kind == "text" and is_fixed(sample, column, tables)]
    return sorted(found, key=lambda column: (column.name != "_measurement", column.name == "_field"))


def is_fixed(sample: Sample, column: Column, ids: Sequence[Column]) -> bool:
    return all(column.cells[a] == column.cells[b] for a, b in sample.pairs(ids))


def named_ids(sample: Sample, free: Sequence[Column]) -> list[Column]:
    """The columns whose names say that they tell sensors apart."""
    valued = any(column.plain in naming.VALUE_NAMES and column.kind != "text" for column in free)
    valued |= {"entityid", "state"} <= {column.plain for column in free}
    found = []
    for column in free:
        words = set(column.words)
        repeats = column.distinct <= max(1, len(sample.rows) / 2)
        filled = sum(map(bool, column.cells)) > len(sample.rows) / 2
        if not filled or column.plain in naming.VALUE_NAMES or words & naming.STATUS_WORDS:
            continue
        if column.kind == "text":
            named = bool(words & naming.ID_WORDS) or column.plain in ("id", "name", "key", "source")
            chosen = named and (repeats or valued)
        else:
            named = bool(words & naming.ID_WORDS and words & _NUMBERING)
            bare = column.plain in naming.DEVICE_WORDS - {"stream", "series"}
            bare |= column.name in ("id", "ID") and column.distinct <= len(sample.rows) / 4
            bare &= not has_namesakes(sample, column)
            beside_value = valued and column.plain in naming.ID_WORDS | {"id"}
            chosen = column.whole and (named or ((bare or beside_value) and repeats))
        if chosen:
            found.append(column)
    # A sensor's name and its place add nothing to its id.
    own = [column for column in found if "id" in column.words]
    described = [c for c in found if own and c not in own and not _DESCRIPTIONS.isdisjoint(c.words)]
    return [column for column in found if not (column in described and is_fixed(sample, column, own))]


def structural_ids(sample: Sample, ids: list[Column], free: Sequence[Column], times: Times) -> list[Column]:
    """Further columns without which one stream's times would repeat or start again."""
    rows = len(sample.rows)
    texts = [
        c
        for c in free
        if c.kind == "text" and 1 < c.distinct <= rows / 2 and c.plain not in naming.VALUE_NAMES
    ]
    wholes = [c for c in free if c.whole and 1 < c.distinct <= rows / 4 and len(c.present) == rows]
    wholes = [
        c for c in wholes if c.plain not in naming.VALUE_NAMES | naming.LABEL_NAMES | naming.CALENDAR_NAMES
    ]
    before = _disorder(sample, ids, times)
    if any(before):
        wholes = [c for c in wholes[:8] if _is_dense(sample, c) and not _splits_time(sample, c, free, times)]
        for added in [*([c] for c in texts), texts, *([c] for c in wholes)]:
            if added and _mends(before, _disorder(sample, ids + added, times)):
                return _fewest(sample, ids, added, times)
    values = [column for column in free if column.plain in naming.VALUE_NAMES and column.kind == "number"]
    texts = [column for column in texts if naming.STATUS_WORDS.isdisjoint(column.words)]
    # Turns that come round in a day or more are the calendar's: weekdays, shifts, day and night.
    step = abs(statistics.median(steps(times, sample.pairs(ids, neighbours=True)) or [0]))
    texts = [column for column in texts if step * column.distinct < DAY_NS]
    return [column for column in texts if _takes_turns(sample, ids, column, values)][:1]


def _disorder(sample: Sample, ids: Sequence[Column], times: Times) -> tuple[float, float]:
    """The share of rows that repeat their stream's time, and how far time runs against its direction.

    Each is 0 where a coarse clock or one change of the clocks could explain it.
    """
    moves = steps(times, sample.pairs(ids))
    known = [time for time in times if time is not None]
    span = max(known, default=0) - min(known, default=0)
    groups = ([times[k] for k in group if times[k] is not None] for group in sample.groups(ids))
    repeated = sum(len(group) - len(set(group)) for group in groups) / len(sample.rows)
    against = min(sum(move for move in moves if move > 0), -sum(move for move in moves if move < 0))
    return repeated * (repeated > 0.02), against / span if against > 0.3 * span else 0.0


def _mends(before: tuple[float, float], after: tuple[float, float]) -> bool:
    return (before[0] > 0.2 and after[0] < before[0] / 10) or (before[1] > 0 and after[1] == 0)


def _fewest(sample: Sample, ids: list[Column], added: list[Column], times: Times) -> list[Column]:
    goal = _disorder(sample, ids + added, times)
    for column in added[::-1]:
        others = [other for other in added if other is not column]
        if others and _disorder(sample, ids + others, times) <= goal:
            added = others
    return added


def _is_dense(sample: Sample, column: Column) -> bool:
    """Ids have much the same number of rows each, and come in blocks or in turns. Readings do not."""
    counts = sorted(Counter(column.cells).values())
    changes = sum(a != b for a, b in itertools.pairwise(column.cells))
    blocks = changes < column.distinct
    return blocks or (counts[len(counts) // 4] > counts[-1] / 2 and changes > 0.4 * len(column.cells))


def _splits_time(sample: Sample, column: Column, free: Sequence[Column], times: Times) -> bool:
    """The seconds or the row numbers under a coarse clock take turns as ids do."""
    moves = steps(column.numbers, sample.pairs([], neighbours=True))
    usual = statistics.median(moves or [0])
    if column.distinct <= 4 or not usual or naming.ID_WORDS & set(column.words):
        return False
    tick = statistics.median([abs(move) for move in steps(times, sample.pairs([])) if move] or [0])
    counts = not (naming.COUNTER_WORDS - _NUMBERING - {"index", "idx", "line"}).isdisjoint(column.words)
    seconds = abs(usual) * column.distinct * NS_PER_S == tick
    if not (counts or seconds or (abs(usual) > 1 and moves.count(usual) > 0.7 * len(moves))):
        return False
    return not _tells_apart(sample, [], column, free)


def _tells_apart(sample: Sample, ids: Sequence[Column], column: Column, free: Sequence[Column]) -> bool:
    """Is a reading more like the last one with the same cell in this column than like the row before?"""

    def change(other: Column, by: list[Column]) -> float:
        return statistics.fmean(map(abs, steps(other.numbers, sample.pairs([*ids, *by])) or [0]))

    changes = [(change(c, [column]), change(c, [])) for c in free[:40] if c.kind == "number"]
    alike = [own < 0.7 * any_row for own, any_row in changes if own]
    return sum(alike) > len(alike) / 2 or not alike


def _takes_turns(sample: Sample, ids: Sequence[Column], column: Column, values: Sequence[Column]) -> bool:
    """Sensors that are polled one after another never share a time, but follow each other in a ring."""
    turns = [(column.cells[a], column.cells[b]) for a, b in sample.pairs(ids, neighbours=True)]
    changes = [turn for turn in turns if turn[0] != turn[1]]
    if values and len(changes) > len(turns) / 3 and _tells_apart(sample, ids, column, values):
        return True
    usual = sum(count for _, count in Counter(changes).most_common(column.distinct))
    return (len(turns) > 8 or bool(values)) and usual > 0.9 * len(turns)
