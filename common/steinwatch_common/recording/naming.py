"""What a column's name suggests, and comparing and listing names."""

import re
from collections.abc import Iterable, Sequence

_MOST_LISTED = 8
_ZONE = re.compile(r"\b(tz|time ?zone|zeitzone|(utc|gmt) ?offset|offset (\w+ )?(utc|gmt))\b")


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE_WORDS = word_set("date datetime timestamp stamp day datum fecha data zeitstempel yyyymmdd yyyymmddhh")
TIME_WORDS = (DATE_WORDS - {"data"}) | word_set(
    "time ts epoch unix unixtime utc elapsed uptime millis micros seconds secs zeit uhrzeit temps heure "
    "hora tiempo tijd created changed updated"
)
ROW_WORDS = word_set("id index idx row record rec sample seq sequence no nr tick scan frame unnamed")
# These number the rows where the steps are even, and else head a meter.
TALLY_WORDS = word_set("n num number count counter step reading cycle line i")
COUNTER_WORDS = ROW_WORDS | TALLY_WORDS
METER_WORDS = word_set("total run running runtime operating on energy kwh wh volume pulses meter")
DEVICE_WORDS = word_set(
    "entity node mote device station host hostname machine site series stream metric topic"
)
# These name a stream where the column holds text, but may well head a column of readings.
ID_WORDS = DEVICE_WORDS | word_set(
    "sensor channel probe tag tags tagname measurement field variable parameter quantity signal location "
    "room serial mac address meter"
)
STATUS_WORDS = word_set("status quality flag flags unit units comment comments note notes mode state remark")
VALUE_NAMES = word_set("value values val state reading wert valeur valor")
LABEL_NAMES = word_set(
    "label labels class anomaly isanomaly changepoint outlier isoutlier attack faultnumber"
)
CALENDAR_NAMES = word_set("year month day hour minute second weekday dayofweek doy dayofyear week")
QUANTITY_WORDS = word_set(
    "temp temperature temperatur level pressure humidity flow voltage current power weight speed energy "
    "volume kwh wh celsius degc"
)
CLOCK_NAMES = word_set("hhmm hhmmss hrmn hrmin hourminute hour hora heure gmt lst")


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation, for comparing."""
    return "".join(filter(str.isalnum, name.casefold())) or name


def bare(name: str) -> str:
    """The same without a unit in brackets, as in `Hour (UTC)`."""
    return plain(without_unit(name))


def without_unit(name: str) -> str:
    return re.sub(r"(?<=\w) *[(\[].*", "", name)


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def names_time(name: str) -> bool:
    return not TIME_WORDS.isdisjoint(words(name))


def names_zone(name: str) -> bool:
    """`UTC offset` does. A bare `zone` or `offset` may be a building's or a sensor's."""
    return _ZONE.search(" ".join(words(name))) is not None


def same_names(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of a name: as it is spelled, or failing that in another case or spacing."""
    exact = [k for k, name in enumerate(names) if name == wanted]
    return exact or [k for k, name in enumerate(names) if plain(name) == plain(wanted)]


def distinct(names: Iterable[str]) -> list[str]:
    """A second `temp` becomes `temp_2`."""
    given = list(names)
    reserved, taken = set(given), dict[str, None]()
    for name in given:
        candidate, copy = name, 1
        while candidate in taken or (copy > 1 and candidate in reserved):
            candidate = f"{name}_{(copy := copy + 1)}"
        taken[candidate] = None
    return list(taken)


def taken(what: str, names: Sequence[str]) -> str:
    """A note that the first of these sheets or members is read."""
    others = f", not {listing(names[1:])} (--{what} changes it)" if names[1:] else ""
    return f"the {what} {names[0]!r} is read{others}"


def listing(names: Iterable[str]) -> str:
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - _MOST_LISTED:,} more" if len(quoted) > _MOST_LISTED else ""
    return ", ".join(quoted[:_MOST_LISTED]) + more
