"""A table of marks: `start`, `end`, `kind` and, optionally, `streams` and `note`."""

import contextlib
import csv
import difflib
import itertools
import os
from collections.abc import Iterable, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions
from steinwatch_common.recording.naming import plain
from steinwatch_common.recording.source import Source
from steinwatch_fusion.settings.marks import Mark, date_orders, parse_mark

_NEEDED, _OPTIONAL = ("start", "end", "kind"), ("streams", "note")
_STREAMS = ("streams", "sensor", "column", "tag", "machine", "node", "group")
_SEPARATORS = ",;\t|"
_MOST_MARKS = 10_000


def read_marks(file: str | os.PathLike[str], timezone: str | None) -> list[Mark]:
    """From any kind of file that a recording may be. The header is the first line with the three names."""
    with contextlib.ExitStack() as stack:
        source = Source(file, ReadOptions(), stack)
        source.save_all()
        lines = list(itertools.islice(itertools.chain.from_iterable(source.lines()), 2 * _MOST_MARKS))
    if source.encoding_in_doubt:
        raise SteinwatchError(f"{file} is not UTF-8, and its encoding is in doubt; save it as UTF-8")
    try:
        for (first, line), separator in itertools.product(enumerate(lines), _SEPARATORS):
            if set(_NEEDED) <= set(map(plain, line.split(separator))):
                table = csv.reader((each + "\n" for each in lines[first:]), delimiter=separator, strict=True)
                names, rows = next(table), ((f"{file}, line {first + table.line_num}", row) for row in table)
                return marks_of(names, rows, timezone)
    except csv.Error as error:
        raise SteinwatchError(f"{file} is no table ({error}); check its quotes") from None
    raise SteinwatchError(f"{file} has no line that names start, end and kind; make that its first line")


def marks_of(
    names: Sequence[str], rows: Iterable[tuple[str, Sequence[str]]], timezone: str | None
) -> list[Mark]:
    """Each row comes with the words for its place. Other columns are passed over."""
    keys, marks = [plain(name) for name in names], list[Mark]()
    for key in (*_NEEDED, *_OPTIONAL):
        if keys.count(key) > 1 or (key in _NEEDED and key not in keys):
            raise SteinwatchError(f"the marks have {keys.count(key)} columns named {key}; give one")
    if "streams" not in keys:  # or each mark would silently be of all streams
        keys = ["streams" if difflib.get_close_matches(key, _STREAMS, 1, 0.8) else key for key in keys]
    if keys.count("streams") > 1:
        raise SteinwatchError("several columns of the marks seem to name streams; call the right one streams")
    keys = ["note" if key == "notes" and "note" not in keys else key for key in keys]
    rows, ends = list(rows), (keys.index("start"), keys.index("end"))
    orders = date_orders(cells[k] for _, cells in rows for k in ends if k < len(cells))
    for place, cells in rows:
        if not any(cell.strip() for cell in cells) or cells[0].startswith("#") or list(cells) == list(names):
            continue
        row = dict.fromkeys(_NEEDED + _OPTIONAL, "") | dict(zip(keys, map(str.strip, cells), strict=False))
        try:
            if any(cells[len(keys) :]):
                raise SteinwatchError("it has more cells than the header; put quotes around a list or a note")
            streams = [row["streams"]] if row["streams"] else []
            mark = parse_mark(row["start"], row["end"], row["kind"], streams, row["note"], timezone, orders)
            marks.append(mark)
        except SteinwatchError as error:
            raise SteinwatchError(f"{place}: {error}") from None
        if len(marks) > _MOST_MARKS:
            raise SteinwatchError(f"there are over {_MOST_MARKS:,} marks; join those that touch")
    return marks
