"""The `[[mute]]` tables: mutes that recur by the local clock."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, tzinfo
from functools import cached_property
from typing import Any

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_S = 86400
_LAST_S = 2.5e11  # dates end with the year 9999
_TIME = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?")


@dataclass(frozen=True, kw_only=True)
class MuteTable:
    match: str  # streams, a node or a group, as for `steinwatch mute`
    start: Any = field(metadata={"key": "from"})  # text, or TOML's own time of day
    for_s: float
    days: tuple[str, ...] = _DAYS  # on which it begins
    note: str = ""

    def __post_init__(self) -> None:
        if not self.match.strip():
            raise SteinwatchError('match is empty; give a stream, node or group, or such as "cold*/air"')
        if not self._weekdays:
            raise SteinwatchError("days is empty; list some, or leave it out for every day")
        if not 1 <= self.for_s <= 7 * _DAY_S:
            raise SteinwatchError('`for` is out of range; choose from "1s" to "7d"')
        _ = self._time

    def spans(self, first_s: float, last_s: float, zone: tzinfo | None) -> Iterator[tuple[float, float]]:
        """The start and end, in Unix time, of each time that it holds between these two.

        With no zone it is this machine's. A start that daylight saving skips comes an hour later, and one
        that it repeats counts the first time.
        """
        if not 0 <= first_s <= last_s < _LAST_S:  # rows without a calendar
            return
        first, last = (datetime.fromtimestamp(each, zone) for each in (first_s - self.for_s, last_s))
        for day in map(date.fromordinal, range(first.toordinal() - 1, last.toordinal() + 1)):
            if day.weekday() in self._weekdays:
                from_s = datetime.combine(day, self._time, zone).timestamp()
                if first_s - self.for_s < from_s <= last_s:
                    yield from_s, from_s + self.for_s

    @cached_property
    def _weekdays(self) -> set[int]:
        return set(map(_weekday, self.days))

    @cached_property
    def _time(self) -> time:
        with contextlib.suppress(ValueError):
            if found := _TIME.fullmatch(str(self.start).strip()):
                return time(int(found[1]), int(found[2]), int(found[3] or 0))
        raise SteinwatchError(f'from = {str(self.start)!r} is no time of day; write "00:00" to "23:59"')


def _weekday(word: str) -> int:
    """Monday is 0. Three letters are enough."""
    begun = word.strip().lower()
    for number, day in enumerate(_DAYS):
        if len(begun) >= 3 and day.startswith(begun):
            return number
    advice = (
        "list each day by itself" if "-" in word or "," in word else suggest(word, (d[:3] for d in _DAYS))
    )
    raise SteinwatchError(f"{word!r} is not a day; {advice}")
