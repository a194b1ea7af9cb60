"""A time that is split over several columns, and joining it again."""

import itertools
import operator
import re
from collections.abc import Sequence

from steinwatch_common.recording import naming
from steinwatch_common.recording.clocks import Text
from steinwatch_common.recording.dates import split_stamp, stamp_kind
from steinwatch_common.recording.sample import Column

Parts = dict[str, Column]  # by role

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_RANGES = {"year": (0, 2100), "month": (1, 12), "day": (1, 31), "doy": (1, 366), "hour": (0, 24)}
_RANGES |= {"minute": (0, 59), "second": (0, 60)}
_NAMES = {
    "year": "year yr yyyy yy jahr annee année ano año anno",
    "month": "month mo mon monat mois mes mese",
    "day": "day dy dd tag jour dia día giorno",
    "doy": "doy dayofyear jday julianday julian yday day",
    "hour": "hour hr hh hours stunde heure hora ora hourending",
    "minute": "minute min mn mi minutes minuto",
    "second": "second sec ss sekunde",
}
_NAMED = {role: naming.word_set(names) for role, names in _NAMES.items()}
# How each role is written. Those of a date come first.
_SPELLING = {
    "date": "{}",
    "year": "{}",
    "month": "-{:0>2}",
    "day": "-{:0>2}",
    "doy": "-{:0>3}",
    "clock": " {}",
}
_SPELLING |= {"hhmm": " {:0>4}", "hhmmss": " {:0>6}", "hour": " {}", "minute": ":{}", "second": ":{}"}
_SPELLING |= {"half": " {}", "zone": " {}"}


def kind_of(column: Column) -> str | None:
    """Also for dates that are all digits, such as 20240131 and 20240131101500."""
    if not (column.whole and 1.9e7 < column.present[0] < 2.1e13):
        return column.kind
    kinds = {stamp_kind(cell) if cell[:2] in ("19", "20") else None for cell in column.cells if cell}
    long = column.present[0] > 1e11
    plausible = naming.names_time(column.name) or long or column.index == 0 or not column.named
    return kinds.pop() if kinds in ({"date"}, {"datetime"}) and plausible else column.kind


def _fits(column: Column, role: str) -> bool:
    low, high = _RANGES[role]
    whole = column.whole or (role == "second" and column.kind == "number")
    return whole and low <= min(column.present) and max(column.present) <= high


def _named(columns: Sequence[Column], role: str) -> Column | None:
    def bare(column: Column) -> str:  # as in `Hour (UTC)`
        return naming.plain(re.sub(r"(?<=\w) *[(\[].*", "", column.name))

    return next((c for c in columns if bare(c) in _NAMED[role] and _fits(c, role)), None)


def calendar(columns: Sequence[Column]) -> Parts:
    """A date in several columns, with what follows of its time of day."""
    if initials := re.match(r"yy(yy)? mm dd( hh( mm( ss)?)?)?", " ".join(c.plain for c in columns[:6])):
        return dict(zip(_CALENDAR, columns[: len(initials[0].split())], strict=False))
    year, month, day, doy = (_named(columns, role) for role in ("year", "month", "day", "doy"))
    parts = {"month": month, "day": day} if month and day else {"doy": doy} if doy else {}
    if not parts:
        return _unnamed(columns)
    clock = time_of_day([column for column in columns if column not in parts.values()])
    return {"year": year, **parts, **clock} if year else parts | clock if clock else {}


def _unnamed(columns: Sequence[Column]) -> Parts:
    """With no header: a year among the first columns, and as many more as make the rows rise."""
    for start, year in enumerate(columns[:3]):
        if year.named or not _fits(year, "year") or min(year.present) < 1970:
            continue
        after = columns[start + 1 : start + 6]
        options = [dict(zip(_CALENDAR, [year, *after[:count]], strict=False)) for count in range(2, 6)]
        options = [parts for parts in options if len(parts) > 2 and all(map(_fits, parts.values(), parts))]
        if after and _fits(after[0], "doy"):
            options += [{"year": year, "doy": after[0], **_bare_clock(column)} for column in after[1:2]]
        for parts in options:
            rows = list(zip(*([n or 0 for n in column.numbers] for column in parts.values()), strict=True))
            if sum(a < b for a, b in itertools.pairwise(rows)) > 0.9 * len(rows):
                return parts
    return {}


def time_of_day(columns: Sequence[Column], *, given: bool = False) -> Parts:
    """What completes a date: a time as text or as 1015, or an hour with its minute and second."""
    if clocks := [column for column in columns if column.kind == "clock"]:
        return {"clock": max(clocks, key=lambda column: column.distinct > 1)}
    found = {role: _named(columns, role) for role in _CALENDAR[3:]}
    parts = {role: c for role, c in itertools.takewhile(operator.itemgetter(1), found.items()) if c}
    named = (c for c in columns if given or naming.names_time(c.name) or c.plain in naming.CLOCK_NAMES)
    return parts or next(filter(None, map(_bare_clock, named)), {})


def _bare_clock(column: Column) -> Parts:
    """8, 1015, 101500 or 10.15.00."""
    role, latest = "clock", max(column.present, default=0)
    if column.whole:
        role = "hhmmss" if latest > 2400 else "hour" if latest <= 24 < len(column.present) else "hhmm"
    spelled = [_SPELLING[role].format(_clean(cell)) for cell in column.cells if cell]
    dated = all(stamp_kind(f"2000-01-01{text}") == "datetime" for text in spelled)
    return {role: column} if spelled and dated and column.kind in ("number", "text") else {}


def qualifiers(columns: Sequence[Column]) -> Parts:
    """Columns that say AM or PM, or each row's zone."""
    parts: Parts = {}
    for column in (column for column in columns if column.kind == "text" or "offset" in column.words):
        cells = {cell.lower() for cell in column.cells}
        if cells <= {"am", "pm"}:
            parts.setdefault("half", column)
        elif naming.names_zone(column.name) or not column.named:
            stamps = (split_stamp(f"0:00 {cell}") for cell in cells - {""})
            if all(stamp and not stamp.date and stamp.offset_s is not None for stamp in stamps):
                parts.setdefault("zone", column)
    return parts


def as_given(columns: Sequence[Column]) -> Parts:
    """The roles of the columns that the user named."""
    if parts := calendar(columns) if len(columns) > 1 else {"date": columns[0]}:
        return parts
    if len(columns) >= 3 and all(column.kind == "number" for column in columns):
        if _fits(columns[1], "doy") and not (_fits(columns[1], "month") and _fits(columns[2], "day")):
            return {"year": columns[0], "doy": columns[1], **time_of_day(columns[2:], given=True)}
        return dict(zip(_CALENDAR, columns, strict=False))
    date = next((column for column in columns if kind_of(column) == "date"), None)
    clock = time_of_day([column for column in columns if column is not date], given=True) if date else {}
    if date and len(parts := {"date": date, **clock, **qualifiers(columns)}) == len(columns):
        return parts
    return dict(zip(("date", "clock", "half", "zone"), columns, strict=False))


def joined(parts: Parts) -> Text:
    """What gives a row's time as one text, which is empty if a part is."""
    pick = operator.itemgetter(*(column.index for column in parts.values()))
    if len(parts) == 1:
        return pick
    form = "" if parts.keys() & {"date", "year"} or not parts.keys() & {"month", "doy"} else "2000"
    for role in parts:
        form += _SPELLING[role] + (":00" if role == "hour" and "minute" not in parts else "")
    form = form.strip()
    if all(column.kind != "number" for column in parts.values()):
        return lambda cells: form.format(*pick(cells)) if all(pick(cells)[:2]) else ""
    return lambda cells: form.format(*map(_clean, pick(cells))) if all(pick(cells)[:2]) else ""


def _clean(cell: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell.strip())
