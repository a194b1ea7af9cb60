"""What a person says of a past period: that it was a fault, maintenance or normal."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, Literal, cast, get_args

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording.clocks import find_zone
from steinwatch_common.recording.dates import ORDERS, day_number, split_stamp, stamp_kind
from steinwatch_common.text import iso_time, storable
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.settings.names import selects

MarkKind = Literal["fault", "maintenance", "normal"]
MARK_KINDS: tuple[MarkKind, ...] = get_args(MarkKind)

_NOTE_CHARACTERS = 1_000
_MOST_ROWS = 10**9  # a larger number is a Unix time
_DOTTED, _MONTH = re.compile(r"\d\d?\.\d\d?\.\d{4}"), re.compile(r"\d{4}[-/]\d\d")
_DAYS = range(-25_567, 84_006)  # 1900 to 2199


@dataclasses.dataclass(frozen=True)
class Mark:
    start: float  # Unix time, or a row's number if it is not `dated`
    end: float
    kind: MarkKind
    streams: tuple[str, ...] = ()  # patterns, nodes or groups. None stands for all streams
    note: str = ""
    dated: bool = True

    def __post_init__(self) -> None:
        if self.kind not in MARK_KINDS:
            raise SteinwatchError(f"{self.kind!r:.40} is no kind of mark; {suggest(self.kind, MARK_KINDS)}")
        if not self.start <= self.end:
            raise SteinwatchError(f"the mark {self.span_words()} ends before it starts; swap the two")
        if len(self.note) > _NOTE_CHARACTERS:
            raise SteinwatchError(
                f"a note has {len(self.note):,} characters; use {_NOTE_CHARACTERS:,} at most"
            )

    @classmethod
    def of(cls, state: Mapping[str, Any]) -> "Mark":
        return dataclasses.replace(cls(**state), streams=tuple(state["streams"]))

    def state(self) -> dict[str, Any]:
        return vars(self) | {"streams": list(self.streams)}

    def concerns(self, stream: str, groups: Sequence[str | None] = ()) -> bool:
        return not self.streams or any(selects(pattern, stream, list(groups)) for pattern in self.streams)

    def within(self, group: str | None) -> "Mark":
        """As it holds among the streams of this group."""
        return dataclasses.replace(self, streams=()) if group in self.streams else self

    def ends_words(self) -> tuple[str, str] | tuple[int, int]:
        return (iso_time(self.start), iso_time(self.end)) if self.dated else (int(self.start), int(self.end))

    def span_words(self) -> str:
        start, end = self.ends_words()
        return f"from {start} to {end}" if self.dated else f"from row {start} to {end}"

    def words(self) -> str:
        subject = ", ".join(self.streams) or "all streams"
        return f"{subject} {self.span_words()} as {'a fault' if self.kind == 'fault' else self.kind}"

    def told(self) -> dict[str, Any]:
        """Its JSON object, with the columns of a marks file."""
        start, end = self.ends_words()
        return {"start": start, "end": end, "kind": self.kind, "streams": [*self.streams], "note": self.note}


def resolved(
    marks: Iterable[Mark], streams: Sequence[str], homes: Callable[[str], list[str | None]]
) -> list[Mark]:
    """With each list of streams split into its patterns, every one of which has to match something."""

    def is_known(pattern: str) -> bool:
        return any(selects(pattern, name, homes(name)) for name in streams)

    def split(mark: Mark) -> Mark:
        patterns = tuple(each for cell in mark.streams for each in split_list(cell, is_known))
        if unknown := [each for each in patterns if not is_known(each)]:
            advice = suggest(unknown[0], streams[:60]) if streams else "there are none so far"
            raise SteinwatchError(
                f"a mark names {unknown[0]!r:.200}, which is no stream, node or group; {advice}"
            )
        return dataclasses.replace(mark, streams=patterns)

    return list(map(split, marks))


def split_list(cell: str, is_known: Callable[[str], bool]) -> list[str]:
    """A name may hold any sign, so a cell is split only if it is no name as a whole."""
    if is_known(cell):
        return [cell]
    if (words := cell.split()) and all(map(is_known, words)):
        return words
    return [each.strip() for each in re.split("[,;|]", cell) if each.strip()] or [cell]


def parse_mark(
    start: str,
    end: str,
    kind: str,
    streams: Sequence[str],
    note: str,
    timezone: str | None,
    orders: Sequence[str] = ORDERS,
) -> Mark:
    """A date without a time stands for its whole day. Two whole numbers are rows."""
    if all(re.fullmatch(r"[0-9]{1,10}(\.0)?", text) for text in (start, end)):
        span, dated = (float(start), float(end)), float(start) >= _MOST_ROWS
    else:
        zone = find_zone(timezone) if timezone else UTC
        span, dated = (_parse_time_s(start, zone, orders), _parse_time_s(end, zone, orders, end=True)), True
    return Mark(*span, cast(MarkKind, kind.casefold()), tuple(map(storable, streams)), storable(note), dated)


def date_orders(times: Iterable[str]) -> Sequence[str]:
    """The orders of day, month and year in which all of these can be read."""
    dates = [stamp.date for stamp in map(split_stamp, times) if stamp and stamp_kind(stamp.date)]
    return [order for order in ORDERS if all(day_number(d, order) is not None for d in dates)] or ORDERS


def _parse_time_s(text: str, zone: tzinfo, orders: Sequence[str], *, end: bool = False) -> float:
    date, clock_ns, offset_s = split_stamp(text[:100]) or ("", None, None)
    read = {day_number(date, order) for order in (["dmy"] if _DOTTED.fullmatch(date) else orders)}
    days = [day for day in read if day is not None and day in _DAYS and not _MONTH.fullmatch(date)]
    if len(days) != 1:
        fault = "does not say which is the day and which the month" if days else "is not a time"
        raise SteinwatchError(f"{text!r:.50} {fault}; write one such as 2026-03-01 08:00")
    moment = datetime(1970, 1, 1) + timedelta(
        days[0] + (end and clock_ns is None), (clock_ns or 0) / NS_PER_S
    )
    return moment.replace(tzinfo=zone if offset_s is None else UTC).timestamp() - (offset_s or 0)
