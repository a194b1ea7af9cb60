"""Reading a row's time, once it is known where and how it is written."""

import abc
import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording.dates import DAY_NS, ZONE_HOURS, day_number, offset_in, split_stamp
from steinwatch_common.recording.numbers import read_number
from steinwatch_common.units import NS_PER_S

ClockKind = Literal["date", "elapsed", "count"]
Text = Callable[[Sequence[str]], str]

_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LIMIT_NS = 2**63 - DAY_NS
_ISO_LINES = re.compile(r"(?:(?:19|20)..-..-.....:..:..(?:\.\d{1,6})?(?:Z|[-+]..:..)?\n)*+")
_PLACE = r"(Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)(/[\w+-]+)+"
_SPELLED_ZONE = re.compile(
    r"(?<!\w )(Eastern|Central|Mountain|Pacific) (Standard|Daylight|European( Summer)?) Time"
)
_SEASONAL = {0: "Europe/London", 1: "Europe/Paris", 2: "Europe/Athens", -5: "America/New_York"}
_SEASONAL |= {-6: "America/Chicago", -7: "America/Denver", -8: "America/Los_Angeles"}
_EXCEL_1970 = 25_569


def find_zone(name: str) -> tzinfo:
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if "/" not in name and (offset_s := offset_in(name)) is not None:
        return timezone(timedelta(seconds=offset_s))
    import zoneinfo  # few files need it, and the agent's memory is counted

    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise SteinwatchError(
            f"{name!r} is not a known time zone; give one such as Europe/Paris or +02:00"
        ) from None


def stated_zone(text: str) -> tzinfo | None:
    """The zone that a name or a detail gives: `Europe/Berlin`, `GMT-06:00` or `(EST)`."""
    if place := re.search(_PLACE, text):
        with contextlib.suppress(SteinwatchError):
            return find_zone(place[0])
    if (offset_s := offset_in(text)) is None:
        text = _SPELLED_ZONE.sub(lambda name: re.sub("[^A-Z]", "", name[0]), text)
        words = re.findall("[A-Z]{3,4}(?![a-z])|(?i:utc|gmt)|(?<=_)[a-z]{3,4}$", text)
        hours = [ZONE_HOURS[word.lower()] for word in words if word.lower() in ZONE_HOURS]
        if len(set(hours)) > 1:  # as in CET/CEST
            return (
                find_zone(_SEASONAL[hours[0]])
                if hours[1:] == [hours[0] + 1] and hours[0] in _SEASONAL
                else None
            )
        offset_s = hours[0] * 3600 if hours else None
    return None if offset_s is None else timezone(timedelta(seconds=offset_s)) if offset_s else UTC


class Clock(abc.ABC):
    kind: ClockKind

    def __init__(self, columns: Sequence[int], text: Text, description: str) -> None:
        self.columns, self.text, self.description = columns, text, description
        self.newest_first = False

    def read(self, cells: Sequence[str], previous_ns: int | None) -> int | None:
        """Nanoseconds, or None if the cell is no time. `previous_ns` is the same stream's row before."""
        time_ns = self._read(self.text(cells), previous_ns)
        return time_ns if time_ns is not None and -_LIMIT_NS < time_ns < _LIMIT_NS else None

    def read_all(self, texts: list[str], previous_ns: int | None) -> list[int] | None:
        """The times of one stream's rows, or None unless all of them can be read."""
        times_ns = []
        for text in texts:
            if (previous_ns := self._read(text, previous_ns)) is None or abs(previous_ns) >= _LIMIT_NS:
                return None
            times_ns.append(previous_ns)
        return times_ns

    @abc.abstractmethod
    def _read(self, text: str, previous_ns: int | None) -> int | None: ...


class NumberClock(Clock):
    """Unix time, elapsed time or a counter."""

    def __init__(self, column: int, description: str, kind: ClockKind, unit_ns: int) -> None:
        super().__init__([column], lambda cells: cells[column], description)
        self.kind, self._unit_ns = kind, unit_ns

    def _read(self, text: str, previous_ns: int | None) -> int | None:
        # A float has too few digits for Unix time in nanoseconds.
        if text.isdecimal() and len(text) <= 20:
            return int(text) * self._unit_ns
        if exact := re.fullmatch(r"\s*([0-9]{1,20})(?:[.,]([0-9]{1,20}))?\s*", text):
            fraction = exact[2] or ""
            scale: int = 10 ** len(fraction)
            return (int(exact[1] + fraction) * self._unit_ns + scale // 2) // scale
        number = read_number(text, ".")
        return round(number * self._unit_ns) if number is not None and abs(number) < 1e20 else None


class TimeOfDayClock(Clock):
    """Times without a date, which start again at midnight."""

    kind = "elapsed"

    def _read(self, text: str, previous_ns: int | None) -> int | None:
        stamp = split_stamp(text)
        if stamp is None or stamp.date or stamp.clock_ns is None:
            return None
        if previous_ns is None or stamp.clock_ns >= DAY_NS:
            return stamp.clock_ns
        step_ns = (stamp.clock_ns - previous_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
        return previous_ns + step_ns


class DateClock(Clock):
    """Dates as text in an order or a strptime pattern, or as a spreadsheet's day numbers."""

    kind: ClockKind = "date"

    def __init__(self, columns: Sequence[int], text: Text, description: str, form: str, zone: tzinfo) -> None:
        super().__init__(columns, text, description)
        self.hourly = False
        self._form, self._zone = form, zone
        self._parse = (
            self._by_pattern if "%" in form else self._by_serial if form == "excel" else self._by_order
        )

    def _read(self, text: str, previous_ns: int | None) -> int | None:
        if (found := self._parse(text)) is None:
            return None
        time_ns, zoned = found
        return time_ns if zoned or self._zone is UTC else self._from_local(time_ns, previous_ns)

    def read_all(self, texts: list[str], previous_ns: int | None) -> list[int] | None:
        if (
            self._zone is UTC
            and self._parse == self._by_order
            and _ISO_LINES.fullmatch("\n".join(texts) + "\n")
        ):
            with contextlib.suppress(ValueError, TypeError):
                moments = list(map(datetime.fromisoformat, texts))
                epoch = _EPOCH_UTC if moments[0].tzinfo else _EPOCH
                return [(moment - epoch) // _MICROSECOND * 1000 for moment in moments]
        return super().read_all(texts, previous_ns)

    def _by_order(self, text: str) -> tuple[int, bool] | None:
        # The quick way keeps only six decimals.
        if text[4:8:3] == "--" and text[13:14] == ":" and not text[20:27].ljust(7).isdigit():
            try:
                return _nanoseconds(datetime.fromisoformat(text))
            except ValueError:
                pass
        stamp = split_stamp(text)
        if stamp is None or (day := day_number(stamp.date, self._form)) is None:
            return None
        return day * DAY_NS + (stamp.clock_ns or 0) - (
            stamp.offset_s or 0
        ) * NS_PER_S, stamp.offset_s is not None

    def _by_pattern(self, text: str) -> tuple[int, bool] | None:
        try:
            return _nanoseconds(datetime.strptime(text.strip(), self._form))
        except (ValueError, re.error):
            return None

    def _by_serial(self, text: str) -> tuple[int, bool] | None:
        days = read_number(text, "," if "," in text else ".")
        if days is None or not 0 < days < 1e5:
            return None
        # Round away the error of the last decimal written: to the second, unless there are enough for less.
        unit_ns = NS_PER_S if len(text.strip()) < 14 else NS_PER_S // 1000
        return round((days - _EXCEL_1970) * DAY_NS / unit_ns) * unit_ns, False

    def _from_local(self, local_ns: int, previous_ns: int | None) -> int | None:
        if abs(local_ns) >= _LIMIT_NS:
            return None
        moment = (_EPOCH + local_ns // 1000 * _MICROSECOND).replace(tzinfo=self._zone)
        offsets = [moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1)]
        first, second = (local_ns - offset // _MICROSECOND * 1000 for offset in offsets)
        if first >= second:
            return first
        # The hour that autumn repeats: take the pass through it that keeps time moving the same way.
        if self.newest_first:
            passed = previous_ns is not None and second > previous_ns - self.hourly
            return first if passed else second
        return second if previous_ns is not None and first < previous_ns + self.hourly else first


class YearlessClock(DateClock):
    """Dates without a year, read as those of a leap year, which start again in January."""

    kind = "elapsed"

    def _read(self, text: str, previous_ns: int | None) -> int | None:
        time_ns, year_ns = super()._read(text, None), 366 * DAY_NS
        if time_ns is None or previous_ns is None:
            return time_ns
        return previous_ns + (time_ns - previous_ns + year_ns // 2) % year_ns - year_ns // 2


def _nanoseconds(moment: datetime) -> tuple[int, bool]:
    zoned = moment.tzinfo is not None
    return (moment - (_EPOCH_UTC if zoned else _EPOCH)) // _MICROSECOND * 1000, zoned
