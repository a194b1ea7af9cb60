"""Which columns hold the time, and how it is written."""

import itertools
import operator
import re
import statistics
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import naming
from steinwatch_common.recording.clocks import Clock, DateClock, NumberClock, Text, TimeOfDayClock, find_zone
from steinwatch_common.recording.dates import ORDERS, day_number, offset_in, split_stamp, stamp_kind
from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.sample import Column, Sample, steps
from steinwatch_common.units import NS_PER_S

_UNITS_NS = {"s": NS_PER_S, "ms": 10**6, "us": 1000, "ns": 1, "min": 60 * NS_PER_S, "h": 3600 * NS_PER_S}
_UNITS_NS["d"] = 86_400 * NS_PER_S
_UNIT_WORDS = {"millis": "ms", "msec": "ms", "milliseconds": "ms", "micros": "us", "\u03bcs": "us"}
_UNIT_WORDS |= {"minutes": "min", "hours": "h", "hr": "h", "days": "d", "sec": "s", "seconds": "s"}
_UNIX_S = (6e8, 4.2e9)  # 1989 to 2103
_EXCEL_DAYS = (29_000, 60_000)  # 1979 to 2064
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_CALENDAR_SHORT = {
    "yr": "year",
    "yyyy": "year",
    "mo": "month",
    "dy": "day",
    "mn": "minute",
    "hr": "hour",
    "min": "minute",
    "sec": "second",
}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def find_clock(sample: Sample, columns: list[Column], options: ReadOptions, *, given: bool) -> Clock | None:
    """`columns` are the user's choice if `given`, and otherwise those to choose from."""
    form = options.time_format
    if form is not None and "%" not in form and form not in (*ORDERS, *_UNITS_NS, "excel"):
        raise SteinwatchError(
            f"{form!r} is not a time format; give dmy, mdy, ymd, s, ms, us, ns, min, h, d, excel, or a "
            "pattern such as '%d/%m/%Y %H:%M'"
        )
    chosen = columns if given else _time_columns(sample, columns, form)
    if not chosen:
        return None
    clock = _clock(sample, chosen, options)
    times = [clock.read(cells, None) for cells in sample.rows]
    unread = [k for k, time in enumerate(times) if time is None and clock.text(sample.rows[k]).strip()]
    if len(unread) > sum(time is not None for time in times):
        raise SteinwatchError(
            f"line {sample.lines[unread[0]]}: {clock.text(sample.rows[unread[0]])!r} is not a time as "
            f"expected in {clock.description}; give --time-format, or another --time-column"
        )
    moves = steps(times, sample.pairs([]))
    clock.newest_first = sum(move < 0 for move in moves) > 2 * sum(move > 0 for move in moves)
    if isinstance(clock, DateClock):
        clock.hourly = any(moves) and all(move % (3600 * NS_PER_S) == 0 for move in moves)
    return clock


def _time_columns(sample: Sample, columns: list[Column], form: str | None) -> list[Column]:
    def best(kind: str) -> list[Column]:
        found = [column for column in columns if _stamp_kind(column) == kind]
        full = len(sample.rows) / 2
        # A second clock, or the time of the day's maximum, varies as much as the first; so the first wins.
        most = max((column.distinct for column in found), default=0)
        return [c for c in found if c.distinct >= 0.9 * most and sum(map(bool, c.cells)) >= full][:1]

    if form is not None and "%" in form:
        named = [column for column in columns if naming.names_time(column.name)]
        return best("datetime") or best("date") + best("clock") or named[:1] or columns[:1]
    stamps, dates, clocks = best("datetime"), best("date"), best("clock")
    halves = [column for column in columns if {cell.lower() for cell in column.cells} <= {"am", "pm"}][:1]
    numbered = [column for column in columns if _is_time_number(sample, column)]
    if dates and not clocks:
        clocks = [c for c in columns if c not in dates and naming.names_time(c.name) and _is_bare_clock(c)][
            :1
        ]
    options = [
        stamps,
        dates + clocks + halves if dates and clocks else [],
        [column for column in numbered if _unix_unit(column)][:1],
        _calendar(columns),
        dates,
        clocks + halves if clocks else [],
        numbered[:1],
    ]
    # A date that hardly changes, such as the day of the export, loses to a time that does.
    variety = [len(sample.groups(option)) if option else 0 for option in options]
    return next((o for o, count in zip(options, variety, strict=True) if count > max(variety) / 4), [])


def _stamp_kind(column: Column) -> str | None:
    """Also for dates that are all digits, such as 20240131 and 20240131101500."""
    if not (column.whole and 1.9e7 < column.present[0] < 2.1e13):
        return column.kind
    kinds = {stamp_kind(cell) if cell[:2] in ("19", "20") else None for cell in column.cells if cell}
    plausible = naming.names_time(column.name) or kinds == {"datetime"} or column.index == 0
    return kinds.pop() if kinds in ({"date"}, {"datetime"}) and plausible else column.kind


def _is_bare_clock(column: Column) -> bool:
    """Hours and minutes as 1015, 101500 or 10.15.00."""
    cells = [cell for cell in column.cells if cell]
    return bool(cells) and all(stamp_kind(f"2000-01-01 {_padded(c, column)}") == "datetime" for c in cells)


def _padded(cell: str, column: Column) -> str:
    return cell.zfill(6 if max(column.present) > 2400 else 4) if column.whole else cell


def _calendar(columns: Sequence[Column]) -> list[Column]:
    if initials := re.match(r"yy(yy)? mm dd( hh( mm( ss)?)?)?", " ".join(c.plain for c in columns[:6])):
        return list(columns[: len(initials[0].split())])
    named = {_CALENDAR_SHORT.get(column.plain, column.plain): column for column in columns if column.whole}
    parts = [named[part] for part in itertools.takewhile(named.__contains__, _CALENDAR)]
    return parts if len(parts) >= 3 else []


def _is_time_number(sample: Sample, column: Column) -> bool:
    if column.kind != "number" or len(column.present) < len(sample.rows) / 2:
        return False
    if column.plain in naming.CALENDAR_NAMES - {"second"}:
        return False
    named = naming.names_time(column.name)
    if _unix_unit(column) and named:
        return True
    moves = steps(column.numbers, sample.pairs([]))
    up, down = sum(move > 0 for move in moves), sum(move < 0 for move in moves)
    one_way = min(up, down) <= max(up, down) / 10 and up + down > 0
    if named and naming.METER_WORDS & set(column.words):
        return up == len(moves) > 0
    if named:  # a response time wanders, and a pump's running time stands still
        return one_way and (up + down > len(moves) / 2 or _only_time_words(column))
    if _unix_unit(column):
        return one_way and (not column.named or column.index == 0)
    # `t` or `T` may be a temperature, and `ms` a delay.
    brief = column.named and set(column.words) <= {"t", *_UNITS_NS, *_UNIT_WORDS} and column.index == 0
    return brief and bool(column.words) and one_way and up > down and "T" not in column.name


def _only_time_words(column: Column) -> bool:
    return set(column.words) <= naming.TIME_WORDS | _UNITS_NS.keys() | _UNIT_WORDS.keys()


def _unix_unit(column: Column) -> str | None:
    middle = statistics.median(column.present)
    scales = {unit: NS_PER_S // _UNITS_NS[unit] for unit in ("s", "ms", "us", "ns")}
    return next((u for u, scale in scales.items() if _UNIX_S[0] < middle / scale < _UNIX_S[1]), None)


def _clock(sample: Sample, columns: list[Column], options: ReadOptions) -> Clock:
    first, form = columns[0], options.time_format
    places, text = [column.index for column in columns], _text(columns)
    description = " and ".join(repr(column.name) for column in columns)
    if len(columns) == 1 and _stamp_kind(first) == "number" and "%" not in (form or ""):
        if not (form == "excel" or (form not in _UNITS_NS and _is_serial(sample, first))):
            return _number_clock(first, form if form in _UNITS_NS else None, description)
        form, description = "excel", f"{description} (a spreadsheet's day numbers)"
    elif first.kind == "clock" and len(columns) == 2 and _stamp_kind(columns[1]) == "date":
        return _clock(sample, columns[::-1], options)
    elif first.kind == "clock" and "%" not in (form or ""):
        return TimeOfDayClock(places, text, f"{description} (times of day, without a date)")
    stamps = [stamp for cells in sample.rows if (stamp := split_stamp(text(cells)))]
    if form is None or form in _UNITS_NS:
        american = re.search(r"(?i)^\d/|^\d+/\d/|^\d+/.*[ap]m$", text(sample.rows[0])) is not None
        form, remark = _date_order([stamp.date for stamp in stamps], "mdy" if american else "dmy")
        description += remark
    zone = find_zone(options.timezone) if options.timezone else UTC
    if not options.timezone and (offset_s := offset_in(columns[-1].name)) is not None:
        zone = timezone(timedelta(seconds=offset_s))
    elif not options.timezone and all(stamp.offset_s is None for stamp in stamps) and "%z" not in form:
        description += ", taken as UTC (--timezone changes it)"
    return DateClock(places, text, description, form, zone)


def _text(columns: list[Column]) -> Text:
    if len(columns) == 1:
        return operator.itemgetter(columns[0].index)
    pick = operator.itemgetter(*(column.index for column in columns))
    if len(columns) >= 3 and all(column.kind == "number" for column in columns):
        return lambda cells: "{}-{}-{} {}:{}:{}".format(*map(_without_point, pick(cells)), 0, 0, 0)
    digits = len(_padded("", columns[1]))
    if digits:
        return lambda cells: f"{cells[columns[0].index].strip()} {cells[columns[1].index].strip():0>{digits}}"
    return lambda cells: " ".join(pick(cells)) if all(pick(cells)) else ""


def _without_point(cell: str) -> str:
    return cell.strip().removesuffix(".0")


def _is_serial(sample: Sample, column: Column) -> bool:
    if not all(_EXCEL_DAYS[0] < number < _EXCEL_DAYS[1] for number in column.present) or _stated_unit(column):
        return False
    # Seconds since midnight fall in the same range, but step by round amounts.
    moves = steps(column.numbers, sample.pairs([], neighbours=True))
    fine = any(abs(move * 1000 - round(move * 1000)) > 1e-3 for move in moves)
    return not naming.DATE_WORDS.isdisjoint(column.words) or (fine and statistics.median(moves) < 0.3)


def _stated_unit(column: Column) -> str | None:
    units = [_UNIT_WORDS.get(word, word) for word in column.words]
    return next((unit for unit in reversed(units) if unit in _UNITS_NS), None)


def _number_clock(column: Column, given_unit: str | None, description: str) -> Clock:
    unix, stated = _unix_unit(column), given_unit or _stated_unit(column)
    if unix and stated in (None, unix):
        return NumberClock(column.index, f"{description} (Unix time in {unix})", "date", _UNITS_NS[unix])
    if stated is None and column.whole and not naming.names_time(column.name) and column.plain != "t":
        return counter_clock(column)
    doubt = "" if stated else "; --time-format changes it"
    unit = stated or "s"
    return NumberClock(column.index, f"{description} (elapsed, in {unit}{doubt})", "elapsed", _UNITS_NS[unit])


def counter_clock(column: Column) -> Clock:
    return NumberClock(column.index, f"{column.name!r} (a counter)", "count", NS_PER_S)


def _date_order(dates: list[str], likeliest: str) -> tuple[str, str]:
    """The order that reads most dates, and then the one under which they follow each other closest."""
    distinct = list(dict.fromkeys(dates))
    days = {order: [day_number(date, order) for date in distinct] for order in ORDERS}
    if days["dmy"] == days["mdy"] == days["ymd"]:
        return "ymd", ""

    def misfit(order: str) -> tuple[int, float]:
        read = [day for day in days[order] if day is not None]
        gaps = [abs(b - a) for a, b in itertools.pairwise(read) if a != b] or [1]
        daily = len(distinct) > len(dates) / 2
        return len(distinct) - len(read), max(gaps) / min(gaps) if daily else sum(gaps)

    best = min((likeliest, *ORDERS), key=misfit)
    rivals = [order for order in ORDERS if misfit(order)[0] == misfit(best)[0] and days[order] != days[best]]
    if not rivals:
        return best, f", {_ORDER_NAMES[best]}"
    rival = min(rivals, key=misfit)
    reason = "is ambiguous; taken as" if misfit(rival) == misfit(best) else "fits the next dates best as"
    return best, f", where {distinct[0]!r} {reason} {_ORDER_NAMES[best]} (or give --time-format {rival})"
