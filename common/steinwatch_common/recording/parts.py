"""A time that is split over several columns, and joining it again."""

import itertools
import operator
import re
from collections.abc import Sequence

from steinwatch_common.recording import naming
from steinwatch_common.recording.clocks import Text
from steinwatch_common.recording.dates import as_offset, split_stamp, stamp_kind
from steinwatch_common.recording.numbers import read_number
from steinwatch_common.recording.sample import Column, steps

Parts = dict[str, Column]  # by role

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_RANGES = {"year": (0, 2100), "month": (1, 12), "day": (1, 31), "doy": (1, 367), "hour": (0, 24)}
_RANGES |= {"minute": (0, 59), "second": (0, 60), "seconds": (0, 86_400)}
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
_SPAN_WORDS = naming.word_set("hours minutes seconds secs")
_CLOCK_WORDS = (naming.TIME_WORDS | naming.CLOCK_NAMES | {"local", "obs", "of"}) - {"uptime"}
_INITIALS = re.compile(r"(year|yy|yyyy) mm? dd? (hh (mm (ss )?)?)?")
# How each role is written into one text.
_SPELLING = {"date": "{}", "year": "{}", "month": "-{:0>2}", "day": "-{:0>2}", "doy": "-{:0>3}"}
_SPELLING |= {"hhmm": " {:0>4}", "hhmmss": " {:0>6}", "minute": ":{}", "second": ":{}"}
# The last part may have decimals.
_SECONDS = {"doy": 86_400, "days": 86_400, "hour": 3600, "seconds": 1}
# The orders in which columns may hold a date.
_ORDERS = ("year month day", "year doy month day", "day month year", "month day year", "year doy")
# Where a date of digits alone may lack its marks. The first needs no name to be believed.
_PACKINGS = ("####-##-## ##:##:##.######", "####-###", "##-##-## ##:##:##", "##-##-####")


def _digits(cell: str) -> str:
    """A spreadsheet or a data frame may have written them as a number: 20240131.0, or 20,240,131."""
    if (cell.isascii() and cell.isdigit()) or re.fullmatch(r"\d{14}\.\d*", cell):
        return cell
    number = read_number(cell, "." if cell.count(",") > 1 else ",")
    return f"{number:.0f}" if number and number.is_integer() else cell


def _unpacked(cell: str, packing: str) -> str:
    digits = _digits(cell.strip()).replace(".", "")
    if not 6 <= len(digits) <= packing.count("#"):
        return cell
    return packing.replace("#", "{}").format(*digits.ljust(20, "#")).partition("#")[0].rstrip("-:. ")


def _packing(column: Column) -> str | None:
    """For dates such as 20240131, 240131101500 and 31012024."""
    large = column.present and column.present[0] > 1e4 and (column.whole or column.present[0] > 1e13)
    every = [_digits(cell) for cell in column.cells if cell] if large else []
    cells = [cell for cell in every if re.fullmatch(r"\d{7}|(\d\d){3,6}|\d{14}\.?\d*", cell)]
    # Under a time's name, a footer or a damaged row must not turn the dates into Unix time.
    needed = len(every) * (0.9 if naming.names_time(column.name) else 1)
    if not cells or len(cells) < needed:
        return None
    width, dated = max(map(len, cells)), naming.DATE_WORDS.intersection(column.words)
    timed = naming.names_time(column.name) or column.index == 0 or not column.named
    # A short `timestamp` is likelier a time of day, and Unix time starts with 1.
    named = (
        dated - {"timestamp", "stamp", "data", "day"}
        if width <= 8
        else width <= 12 and timed and cells[0][:2] > "20"
    )
    # Under any name: no meter gives that many different numbers that are all dates.
    usual = cells[0][:2] in ("19", "20") and width >= 8 and (timed or width >= 12 or column.distinct > 31)
    for packing in _PACKINGS[width == 7 :] if named else _PACKINGS[:usual]:  # 2025073 is not 3 July
        texts = (_unpacked(cell, packing) for cell in cells)
        dates = (text for text in texts if "-" in text and not re.match(r"(?!19|20)\d{4}", text))
        if sum(1 for text in dates if stamp_kind(text)) >= needed:
            return packing
    return None


def kind_of(column: Column) -> str | None:
    """Also for dates that are all digits."""
    packing = _packing(column)
    kinds = (stamp_kind(_unpacked(cell, packing)) for cell in column.cells if packing)
    return next(filter(None, kinds), column.kind) if packing else column.kind


def _fits(column: Column, role: str) -> bool:
    low, high = _RANGES[role]
    whole = column.whole or (role in ("doy", "hour", "second") and column.kind == "number")
    return whole and low <= min(column.present) and max(column.present) <= high


def _named(columns: Sequence[Column], role: str) -> Column | None:
    return next((c for c in columns if naming.bare(c.name) in _NAMED[role] and _fits(c, role)), None)


def calendar(columns: Sequence[Column]) -> Parts:
    """A date in several columns, with what follows of its time of day."""
    if initials := _INITIALS.match("".join(f"{column.plain} " for column in columns[:6])):
        parts = dict(zip(_CALENDAR, columns[: len(initials[0].split())], strict=False))
        return parts if "hour" in parts else parts | time_of_day(columns[3:], columns[:3])
    year, month, day, doy = (_named(columns, role) for role in ("year", "month", "day", "doy"))
    parts = {"month": month, "day": day} if month and day else {"doy": doy} if doy else {}
    if not parts:
        return _by_values(columns)
    rest = [column for column in columns if column not in parts.values()]
    clock = time_of_day(rest, list(parts.values())) if all(column.whole for column in parts.values()) else {}
    return {"year": year, **parts, **clock} if year else parts | clock if clock else {}


def _by_values(columns: Sequence[Column]) -> Parts:
    """Under no names or foreign ones: a date among the first columns, and as many more as make rows rise."""
    for order, start, more in itertools.product(_ORDERS, range(4), range(4)):
        roles = [*order.split(), *_CALENDAR[3 : 3 + more]]
        found = dict(zip(roles, columns[start:], strict=False))
        if len(found) < len(roles) or not all(column.whole for column in found.values()):
            continue
        parts = {role: found[role] for role in (_CALENDAR if "day" in found else roles) if role in found}
        fits = all(map(_fits, parts.values(), parts))
        if order == "year doy" and more == 1:  # the hour may be written as 1015
            clock = _bare_clock(parts.pop("hour"))
            fits, parts = bool(clock) and _fits(parts["doy"], "doy"), parts | clock
        if not fits or not all(1970 <= year <= 2100 for year in parts["year"].present):
            continue
        rows = list(zip(*([n or 0 for n in column.numbers] for column in parts.values()), strict=True))
        pairs = list(itertools.pairwise(rows))
        if sum(a[0] != b[0] for a, b in pairs) > len(pairs) / 4:
            continue  # a reading near 2000, as years change seldom
        if sum(a < b for a, b in pairs) > 0.9 * len(rows):
            return parts
        after = [column for column in columns[start + len(roles) :][:1] if column.kind == "clock"]
        if after and not more and "day" in parts and all(a <= b for a, b in pairs):
            return parts | {"clock": after[0]}
    return {}


def time_of_day(columns: Sequence[Column], date: Sequence[Column] = (), *, given: bool = False) -> Parts:
    """What completes a date: a time as text or as 1015, or an hour with its minute and second."""
    columns = [c for c in columns if kind_of(c) != "date" and not (date and _is_duration(c, date))]
    if clocks := [column for column in columns if column.kind == "clock"]:
        return {"clock": max(clocks, key=lambda column: column.distinct > 1)}
    found = {role: _named(columns, role) for role in _CALENDAR[3:]}
    parts = {role: c for role, c in itertools.takewhile(operator.itemgetter(1), found.items()) if c}

    def may_be(column: Column) -> bool:
        beside = date and column.index == date[-1].index + 1
        if beside and _is_padded(column):
            return True
        return given or naming.names_time(column.name) or naming.bare(column.name) in naming.CLOCK_NAMES

    return parts or next(filter(None, map(_bare_clock, filter(may_be, columns))), {})


def _is_padded(column: Column) -> bool:
    """As a time of day is, and no quantity: 0800."""
    return any(re.fullmatch(r"0\d{3,5}", cell) for cell in column.cells)


def _is_duration(column: Column, date: Sequence[Column]) -> bool:
    """`Hours` or `Time in bulk` tell how long something ran, unless they put each day's rows in order."""
    timed = naming.names_time(column.name) and not set(column.words) <= _CLOCK_WORDS
    if column.kind != "number" or not (timed or _SPAN_WORDS & set(column.words)) or _is_padded(column):
        return False
    days = list(zip(*(part.cells for part in date), strict=True))
    moves = steps(column.numbers, ((k - 1, k) for k in range(1, len(days)) if days[k - 1] == days[k]))
    up, down = sum(move > 0 for move in moves), sum(move < 0 for move in moves)
    return len(moves) < len(days) / 10 or min(up, down) > max(up, down) / 3


def _bare_clock(column: Column) -> Parts:
    """8, 1015, 101500 or 10.15.00; or the seconds or the share of a day since midnight."""
    role, latest = "clock", max(column.present, default=0)
    if column.whole:
        role = "hhmmss" if latest > 2400 else "hour" if latest <= 24 < len(column.present) else "hhmm"
    elif column.kind == "number" and 0 <= min(column.present) <= latest < 1:
        return {"days": column}
    spelled = [_SPELLING.get(role, " {}").format(_clean(cell)) for cell in column.cells if cell]
    dated = all(stamp_kind(f"2000-01-01{text}") == "datetime" for text in spelled)
    if (
        spelled
        and dated
        and column.kind in ("number", "text")
        and not {"seconds", "secs", "s"} & set(column.words)
    ):
        return {role: column}
    return {"seconds": column} if _fits(column, "seconds") and latest > 2400 else {}


def qualifiers(columns: Sequence[Column]) -> Parts:
    """Columns that say AM or PM, or each row's zone."""
    parts: Parts = {}
    for column in columns:
        text = column.kind == "text"
        vague = column.plain in ("zone", "offset") or not column.named
        written = not column.present or re.fullmatch(r"[-+]0\d{3}", column.cells[0])  # and not measured
        if text and {cell.lower() for cell in column.cells} <= {"am", "pm"}:
            parts.setdefault("half", column)
        elif any(column.cells) and (naming.names_zone(column.name) or (vague and written)):
            stamps = (split_stamp(f"0:00 {as_offset(cell)}") for cell in set(column.cells) - {""})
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
    clock = time_of_day(columns, given=True) if date else {}
    if date and len(parts := {"date": date, **clock, **qualifiers(columns)}) == len(columns):
        return parts
    return dict(zip(("date", "clock", "half", "zone"), columns, strict=False))


def joined(parts: Parts, *, as_written: bool) -> Text:
    """What gives a row's time as one text, which is empty if a part is."""
    pick = operator.itemgetter(*(column.index for column in parts.values()))
    packing = _packing(parts["date"]) if "date" in parts and not as_written else None
    if len(parts) == 1:
        return (lambda cells: _unpacked(pick(cells), packing)) if packing else pick
    form = "" if parts.keys() & {"date", "year"} or not parts.keys() & {"month", "doy"} else "2000"
    form = (form + "".join(_SPELLING.get(role, " {}") for role in parts)).strip()
    if all(column.kind != "number" for column in parts.values()):
        return lambda cells: form.format(*pick(cells)) if all(pick(cells)[:2]) else ""
    last = next(role for role in reversed(parts) if role not in ("half", "zone"))

    def spelled(role: str, cell: str) -> str:
        if role == "date" and packing:
            return _unpacked(cell, packing)
        if role == "zone":
            return as_offset(cell)
        if (
            role != last
            or role not in _SECONDS
            or (number := read_number(cell.replace(",", "."), ".")) is None
            or not 0 <= number < 1e5
        ):
            return _clean(cell)
        day, total_s = divmod(round(number * _SECONDS[role]), 86_400 if role == "doy" else 10**10)
        return f"{day:03} " * (role == "doy") + f"{total_s // 3600}:{total_s // 60 % 60}:{total_s % 60}"

    return lambda cells: form.format(*map(spelled, parts, pick(cells))) if all(pick(cells)[:2]) else ""


def _clean(cell: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell.strip())
