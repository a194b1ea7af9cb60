"""Dates and times of day in any usual spelling."""

import functools
import re
import unicodedata
from datetime import date
from typing import NamedTuple

from steinwatch_common.units import NS_PER_S

DAY_NS = 86_400 * NS_PER_S
ORDERS = ("dmy", "mdy", "ymd")

_EPOCH_DAY = date(1970, 1, 1).toordinal()
# English, German, French, Spanish, Italian, Portuguese and Dutch. Any start of three letters serves.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLERS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|at|of|de|um|st|nd|rd|th|[年月日]")
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
ZONE_HOURS |= {"mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
ZONE_HOURS |= {"akst": -9, "akdt": -8, "hst": -10, "awst": 8, "kst": 9, "msk": 3, "sast": 2}
ZONE_HOURS |= {"hkt": 8, "sgt": 8, "pkt": 5, "wib": 7, "brt": -3, "adt": -3}
_OFFSET = r"(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?![\d/.-])"
_AFTER_CLOCK = (
    r"(?:[.,:](?P<fraction>\d+))?\s*(?:(?P<half>[ap])\.? ?m\b\.?)?"
    rf"\s*(?P<zone>(?:{'|'.join(ZONE_HOURS)})\b)?\s*(?:{_OFFSET})?(?:\s*[a-z]{{3,4}}$|\s*[a-z]+/[a-z_/]+$|\s*[(\[].*)?"
)
_CLOCK = re.compile(r"(?<![\d:])(?P<h>\d{1,3}):(?P<m>\d\d?)(?::(?P<s>\d\d?)|(?![.,]\d))" + _AFTER_CLOCK)
# Other marks, or none: 2024-01-31_10-15-00, 31.01.2024 10.15, 20240131T101500 and 31/Jan/2024:10:15:00.
_CLOCK_AFTER_DATE = re.compile(
    r"(?:(?<=^\d{8}):?|(?<=^.{8})[ t_-]|(?<=^.{9})[ t_]|(?<=^.{10})[ t_.-]|(?<=\D\d{4}):|(?<=日) ?)"
    r"(?P<h>\d\d|\d(?=[-.h时時]))[-._:h时時]?(?P<m>\d\d)(?:[-._:m分]?(?P<s>\d\d))?[分秒]?"
    + _AFTER_CLOCK
    + "$"
)
# Only an hour: 14/03/25 08, 2025-03-14T08 and 2025031408.
_HOUR_AFTER_DATE = re.compile(
    r"(\d{1,4}([-/.])\d\d?\2\d{1,4}[ t_]|(?:19|20)\d{6}[ t_]?(?=\d\d))(\d\d?)(?:h|(z)|(:\d\d))?"
)


class Stamp(NamedTuple):
    date: str  # as written; empty if there is only a time of day
    clock_ns: int | None
    offset_s: int | None


def split_stamp(cell: str) -> Stamp | None:
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip(" \t[]'").lower()
    if " - " in text:  # a period counts from its start
        text = re.sub(r"(?<=:\d\d) - [\d./ -]+:[\d:]+", "", text)
    if len(text) <= 14 and (hourly := _HOUR_AFTER_DATE.fullmatch(text)):
        text = f"{hourly[1].rstrip('t_')} {hourly[3]}{hourly[5] or ':00'}{hourly[4] or ''}"
    if not (match := _CLOCK.search(text) or _CLOCK_AFTER_DATE.search(text)):
        return Stamp(text, None, None) if text else None
    day = f"{text[: match.start()]} {text[match.end() :]}".strip(" ,:")
    hour, minute, second = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if minute > 59 or second > 60 or (day and hour > 24) or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    clock_ns = (hour * 3600 + minute * 60 + second) * NS_PER_S + int(
        (match["fraction"] or "")[:9].ljust(9, "0")
    )
    offset_s = ZONE_HOURS[match["zone"]] * 3600 if match["zone"] else None
    return Stamp(day, clock_ns, _offset_s(match) if match["sign"] else offset_s)


def _offset_s(match: re.Match[str]) -> int:
    return int(match["sign"] + "1") * (int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60)


def as_offset(text: str) -> str:
    """A zone that is a bare number of hours, minutes or seconds, as `+05:30`. Other text is left as it is."""
    if not re.fullmatch(r"[-+]?(0|[1-9]\d{0,4})(\.\d+)?", text.strip()):
        return text
    size = abs(float(text))
    minutes = size * 60 if size <= 14 else size if size <= 14 * 60 else size / 60
    if minutes % 15 or minutes > 14 * 60 or 0 < minutes < 60:
        return text
    return f"{'-' if '-' in text else '+'}{minutes // 60:02.0f}:{minutes % 60:02.0f}"


def offset_in(text: str) -> int | None:
    """The offset from UTC, in seconds, in `+02:00` or in a name such as `Date Time, GMT-06:00`."""
    match = re.search(rf"(?:^|utc|gmt) ?{_OFFSET}", text.lower())
    return _offset_s(match) if match and int(match["hours"]) < 24 else None


@functools.lru_cache(maxsize=256)
def day_number(text: str, order: str) -> int | None:
    """Days since 1970. `order` decides only what the text leaves open."""
    if re.search(r"[^\w\s,./-]|^-", text) and not re.fullmatch(r"\d{4}:\d\d:\d\d", text):
        return None
    letters = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    words = [word for word in re.findall(r"[^\W\d_]+", letters) if not _FILLERS.fullmatch(word)]
    numbers = re.findall("[0-9]+", text)
    if not words and len(numbers) == 1 and len(digits := numbers[0]) == 8:
        numbers = [digits[:4], digits[4:6], digits[6:]]
    if re.fullmatch(r"(19|20)\d\d-\d{3}", text):  # a day of the year
        start = date(int(numbers[0]), 1, 1).toordinal() - _EPOCH_DAY
        return start + int(numbers[1]) - 1 if 1 <= int(numbers[1]) <= 366 else None
    if re.fullmatch(r"(19|20)\d\d[-/]\d\d", text):  # a month
        numbers.append("1")
    if len(words) == 1 and len(numbers) == 2:
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) != 4)
        parts = dict(zip("yd" if year_first else "dy", numbers, strict=True), m=str(_month(words[0])))
    elif not words and len(numbers) == 3:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    else:
        return None
    if len(parts["y"]) not in (2, 4) or max(len(parts["m"]), len(parts["d"])) > 2:
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= 69 else 2000
    try:
        return date(year, int(parts["m"]), int(parts["d"])).toordinal() - _EPOCH_DAY
    except ValueError:
        return None


def _month(word: str) -> int:
    found = [n for n, names in enumerate(_MONTHS, 1) if len(word) >= 3 and f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else 0


def stamp_kind(cell: str) -> str | None:
    """`datetime`, `date`, `clock`, or None for anything else."""
    if len(cell) > 80 or not (stamp := split_stamp(cell)):
        return None
    if not stamp.date:
        return "clock" if stamp.clock_ns is not None else None
    if all(day_number(stamp.date, order) is None for order in ORDERS):
        return None
    return "date" if stamp.clock_ns is None else "datetime"
