"""Which columns hold the time, and how it is written."""

import itertools
import re
import statistics
from collections.abc import Sequence
from datetime import UTC, tzinfo

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import naming, parts
from steinwatch_common.recording.clocks import (
    Clock,
    DateClock,
    NumberClock,
    TimeOfDayClock,
    YearlessClock,
    find_zone,
    stated_zone,
)
from steinwatch_common.recording.dates import ORDERS, as_offset, day_number, split_stamp
from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.parts import Parts, kind_of
from steinwatch_common.recording.sample import Column, Sample, steps
from steinwatch_common.units import NS_PER_S

_UNITS_NS = {"s": NS_PER_S, "ms": 10**6, "us": 1000, "ns": 1, "min": 60 * NS_PER_S, "h": 3600 * NS_PER_S}
_UNITS_NS["d"] = 86_400 * NS_PER_S
_UNIT_WORDS = {"millis": "ms", "msec": "ms", "milliseconds": "ms", "micros": "us", "\u03bcs": "us"}
_UNIT_WORDS |= {"minutes": "min", "hours": "h", "hr": "h", "days": "d", "sec": "s", "seconds": "s"}
_UNIX_S = (6e8, 4.2e9)  # 1989 to 2103
_EXCEL_DAYS = (29_000, 60_000)  # 1979 to 2064
_NO_ZONE = ", taken as UTC (--timezone changes it)"
_ZONE_DETAIL = re.compile(
    r"(?i)(?:time ?zone|zeitzone|\btz|(?:utc|gmt).offset|time(?:stamp)?s(?: are| in)+)"
    r"(?: offset)?(?: \(\w+\))?\W*?[\s:=]+(.*)"
)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def find_clock(sample: Sample, columns: list[Column], options: ReadOptions, *, given: bool) -> Clock | None:
    """`columns` are the user's choice if `given`, and otherwise those to choose from."""
    form = options.time_format
    if form is not None and "%" not in form and form not in (*ORDERS, *_UNITS_NS, "excel"):
        raise SteinwatchError(
            f"{form!r} is not a time format; give dmy, mdy, ymd, s, ms, us, ns, min, h, d, excel, or a "
            "pattern such as '%d/%m/%Y %H:%M'"
        )
    chosen = parts.as_given(columns) if given else _time_columns(sample, columns, form)
    if not chosen:
        return None
    clock = _clock(sample, chosen, options)
    times = [clock.read(cells, None) for cells in sample.rows]
    if not given and not form and clock.description.endswith(_NO_ZONE):
        unix = (c for c in columns if c.present and _unix_unit(c) and c not in chosen.values())
        for other in (_number_clock(column, None, repr(column.name)) for column in unix):
            if _same_but_for_zone(times, exact := [other.read(cells, None) for cells in sample.rows]):
                clock, times = other, exact
                break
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


def _same_but_for_zone(local: Sequence[int | None], unix: Sequence[int | None]) -> bool:
    gaps_h = [(a - b) / _UNITS_NS["h"] for a, b in zip(local, unix, strict=True) if a and b]
    quarters = [4 * gap for gap in gaps_h if abs(gap) < 15]
    return sum(abs(quarter - round(quarter)) < 0.1 for quarter in quarters) > 0.9 * len(local)


def _time_columns(sample: Sample, columns: list[Column], form: str | None) -> Parts:
    def best(kind: str, role: str) -> Parts:
        found = [column for column in columns if kind_of(column) == kind]
        full = len(sample.rows) / 2
        most = max((column.distinct for column in found), default=0)
        found = [c for c in found if c.distinct >= 0.9 * most and sum(map(bool, c.cells)) >= full]
        # The time of the day's maximum varies as much as the time; so the first wins, or one in a known zone.
        return {role: max(found, key=_zone_is_known)} if found else {}

    stamps, dates, clocks = best("datetime", "date"), best("date", "date"), best("clock", "clock")
    if form is not None and "%" in form:
        named = [column for column in columns if naming.names_time(column.name)]
        return stamps or dates | clocks or _first(named or columns)
    extra = parts.qualifiers(columns)
    if any(map(_zone_is_known, (stamps or dates | clocks).values())):
        extra.pop("zone", None)  # that is the site's, and not the time's
    numbered = [column for column in columns if _is_time_number(sample, column)]
    of_day = clocks or (parts.time_of_day(columns, [dates["date"]]) if dates else {})
    options = [
        stamps and stamps | extra,
        dates and of_day and dates | of_day | extra,
        _first([c for c in numbered if _unix_unit(c) and kind_of(c) == "number"]),
        parts.calendar(columns),
        dates,
        clocks and clocks | extra,
        _first(numbered),
        hours if "minute" in (hours := parts.time_of_day(columns)) else {},
    ]
    # A date that hardly changes, such as the day of the export, loses to a time that does.
    variety = [len(sample.groups(list(option.values()))) if option else 0 for option in options]
    return next((o for o, count in zip(options, variety, strict=True) if count > max(variety) / 4), {})


def _zone_is_known(column: Column) -> bool:
    stamp = split_stamp(max(column.cells))
    return not {"utc", "gmt"}.isdisjoint(column.words) or bool(stamp and stamp.offset_s is not None)


def _first(columns: list[Column]) -> Parts:
    return {"date": columns[0]} if columns else {}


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


def _clock(sample: Sample, chosen: Parts, options: ReadOptions) -> Clock:
    columns, form = list(chosen.values()), options.time_format
    text = parts.joined(chosen, as_written=form is not None and form not in ORDERS)
    first, places = columns[0], [column.index for column in columns]
    description = " and ".join(repr(column.name) for column in columns)
    if len(columns) == 1 and (kind_of(first) == "number" or (first.whole and form in _UNITS_NS)):
        if "%" not in (form or ""):
            if not (form == "excel" or (form not in _UNITS_NS and _is_serial(sample, first))):
                return _number_clock(first, form if form in _UNITS_NS else None, description)
            form, description = "excel", f"{description} (a spreadsheet's day numbers)"
    elif (first.kind == "clock" or next(iter(chosen)) == "hour") and "%" not in (form or ""):
        return TimeOfDayClock(places, text, f"{description} (times of day, without a date)")
    elif chosen.keys() & {"month", "doy"} and "year" not in chosen:
        return YearlessClock(places, text, f"{description} (without a year)", "ymd", UTC)
    stamps = [stamp for cells in sample.rows if (stamp := split_stamp(text(cells)))]
    if form is None or form in _UNITS_NS:
        form = "ymd" if "year" in chosen else _stated_order(first.name)
    if form is None:
        american = re.search(r"(?i)^\d/|^\d+/\d/|^\d+/.*[ap]m$", text(sample.rows[0])) is not None
        likeliest = (
            "ymd" if first.kind == "number" and len(max(first.cells)) != 8 else "mdy" if american else "dmy"
        )
        form, remark = _date_order([stamp.date for stamp in stamps], likeliest)
        description += remark
    zone = find_zone(options.timezone) if options.timezone else None
    if zone is None and all(stamp.offset_s is None for stamp in stamps) and "%z" not in form:
        zone = _zone_in_file(sample, columns)
        description += f", in {zone} as the file states (--timezone changes it)" if zone else _NO_ZONE
    return DateClock(places, text, description, form, zone or UTC)


def _stated_order(name: str) -> str | None:
    """As in `Date (MM/DD/YYYY)`."""
    found = re.search(r"\b([dmy])\1+[-/.]([dmy])\2+[-/.]([dmy])\3+", name.lower())
    return order if found and (order := "".join(found.groups())) in ORDERS else None


def _zone_in_file(sample: Sample, columns: Sequence[Column]) -> tzinfo | None:
    """In the time's name or unit, in a column of one zone, or in a detail above the table."""
    texts = [*(column.name for column in columns[::-1]), columns[-1].cells[0]]
    zones = [c for c in sample.columns if naming.names_zone(c.name) or (c.plain == "zone" and not c.present)]
    texts += [as_offset(column.cells[0]) for column in zones if column.distinct == 1]
    for before, row in itertools.pairwise([[], *sample.above]):
        if row[:1] and len(row) == len(sample.columns) and columns[0].name in before:
            texts += [row[column.index] for column in columns]
        elif label := _ZONE_DETAIL.search(" ".join(row)):
            texts.append(as_offset(label[1]))
        texts += [as_offset(c) for above, c in zip(before, row, strict=False) if naming.names_zone(above)]
    return next(filter(None, map(stated_zone, texts)), None)


def _is_serial(sample: Sample, column: Column) -> bool:
    if not all(_EXCEL_DAYS[0] < number < _EXCEL_DAYS[1] for number in column.present) or _stated_unit(column):
        return False
    # Seconds since midnight fall in the same range, but step by round amounts.
    moves = steps(column.numbers, sample.pairs([], neighbours=True))
    fine = any(abs(move * 1000 - round(move * 1000)) > 1e-3 for move in moves)
    named = not naming.DATE_WORDS.isdisjoint(column.words)
    return named or (fine and statistics.median(moves) < 0.3) or _are_whole_minutes(column.present)


def _are_whole_minutes(days: Sequence[float]) -> bool:
    """As 46093.333333 is, and a round number of milliseconds is not."""
    unround = any(abs(day * 1000 - round(day * 1000)) > 1e-3 for day in days)
    return unround and all(abs(day * 1440 - round(day * 1440)) < 0.01 for day in days)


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
