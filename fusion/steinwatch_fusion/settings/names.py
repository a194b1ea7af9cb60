"""Which name, from a saved baseline or the settings, stands for which stream."""

from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from steinwatch_common.recording.naming import plain
from steinwatch_common.text import printable

OTHER = "(other)"  # the group of the streams that are in no group
POOLED = "(all)"  # the group of an alarm that no single group could raise


def matches(pattern: str, stream: str) -> bool:
    """A pattern is a whole name with `*`, `?` and `[...]` as in a shell, or a sensor's at any node.

    So one that matches a file's column also matches that column's live stream. A name also matches itself,
    so that a column such as `Temp [C]` needs no escaping.
    """
    names = stream, stream.split("/", 1)[-1]
    return pattern in names or any(fnmatchcase(name, pattern) for name in names)


def selects(pattern: str, stream: str, homes: list[str | None]) -> bool:
    """Whether the pattern matches the stream, or names its node or group. Groups may share an input."""
    return pattern == stream.partition("/")[0] or homes == [pattern] or matches(pattern, stream)


def match_names(streams: Sequence[str], known: Sequence[str]) -> list[int | None]:
    """Each stream's place in `known`.

    A name that is not there stands for one that differs only in case, spaces and punctuation, or in
    lacking the node: the column `Air temp` for the live stream `node/air_temp`. There has to be only
    one of each.
    """
    exact = {name: place for place, name in enumerate(known)}
    places = [exact.get(name) for name in streams]
    for stream_key, known_key in ((_whole, _whole), (_sensor, plain), (plain, _sensor)):
        taken = set(places)
        loose = {column: stream_key(streams[column]) for column, place in enumerate(places) if place is None}
        free = [(known_key(name), place) for place, name in enumerate(known) if loose and place not in taken]
        wanted, offered, by_key = Counter(loose.values()), Counter(key for key, _ in free), dict(free)
        for column, key in loose.items():
            if wanted[key] == offered[key] == 1:
                places[column] = by_key[key]
    return places


def _whole(name: str) -> str:
    node, slash, sensor = name.partition("/")
    return plain(node) + slash + plain(sensor)


def _sensor(name: str) -> str:
    return plain(name.split("/", 1)[-1])


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a sentence."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + more
