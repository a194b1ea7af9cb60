"""Which name, from a saved baseline or the settings, stands for which stream."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from steinwatch_common.text import printable


def matches(pattern: str, stream: str) -> bool:
    """A pattern is a whole name with `*`, `?` and `[...]` as in a shell, or a sensor's name at any node.

    A name also matches itself, so that a column such as `Temp [C]` needs no escaping.
    """
    return pattern in (stream, stream.partition("/")[2]) or fnmatchcase(stream, pattern)


def match_names(streams: Sequence[str], known: Sequence[str]) -> list[int | None]:
    """Each stream's place in `known`.

    A file's column `Air temp` also stands for the live stream `node/Air_temp`, and the reverse, if
    there is only one of each. Streams of two different nodes never stand for each other.
    """
    exact = {name: place for place, name in enumerate(known)}
    places = [exact.get(name) for name in streams]
    taken = set(places)
    free = [place for place in range(len(known)) if place not in taken]
    loose = [column for column, place in enumerate(places) if place is None]
    for stream_key, known_key in ((_sensor, _letters), (_letters, _sensor)) if free and loose else ():
        wanted = Counter(stream_key(streams[column]) for column in loose)
        offered = Counter(known_key(known[place]) for place in free)
        by_key = {known_key(known[place]): place for place in free}
        for column in loose:
            key = stream_key(streams[column])
            if key and wanted[key] == offered[key] == 1 and places[column] is None:
                places[column] = by_key[key]
    return places


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name)


def _sensor(name: str) -> str:
    return _letters(name.split("/", 1)[-1])


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a sentence."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + more
