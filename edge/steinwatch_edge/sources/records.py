"""A message of JSON or line protocol, taken apart into records: the values of one sender at one time."""

import itertools
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_common.line_protocol import BadLine, read_points
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.labels import names_sender
from steinwatch_edge.sources.values import TooLarge, excerpt, parse_json, short_name, to_number, unique

TIME_KEYS = ("time", "timestamp", "ts")

_ID_KEYS = ("id", "name", "n", "tag", "key", "nodeId", "label", "value_type", "type")
_VALUE_KEYS = ("value", "v", "val")
_QUALITY_KEYS = ("q", "quality")
_NO_OBJECT = 'the text is not a JSON object, such as {"temp": 21.5}'
_MAX_DEPTH = 8
_MOST_LEAVES = 2 * READINGS_PER_ROW


class Record(NamedTuple):
    values: Mapping[str, Any]  # by field; nested names are joined by dots
    around: Mapping[str, Any] = {}  # its time, and the fields of the object that holds its list
    path: str = ""  # of an entry in a list, in front of its fields' names: `sensors.hall.`
    measurement: str = ""
    tags: Mapping[str, str] = {}
    line: int = 0  # only in line protocol


def point_records(text: str) -> Iterator[Record | Fault]:
    for number, point in read_points(text):
        if isinstance(point, BadLine):
            yield Fault(f"a line is not line protocol, as {point.cause}", f"line {number}: {point.text!r}")
        else:
            around = {} if point.stamp is None else {"time": point.stamp}
            yield Record(point.fields, around, "", point.measurement, point.tags, number)


def json_records(text: str, *, timed: bool, flat: bool = False) -> Iterator[Record]:
    """Of an object, or a list of them. If `flat`, tags are mere fields, and a list's entries are numbered.

    If `timed`, the entries of a list that differ only in their times are one sensor's readings.
    """
    document = parse_json(text)
    if isinstance(document, dict) and not flat and _are_points(document.get("metrics")):
        document = document["metrics"]  # a batch of Telegraf's
    messages = document if isinstance(document, list) else [document]
    if not all(isinstance(message, dict) for message in messages):
        raise Fault(_NO_OBJECT, excerpt(text))
    walk = _Walk(timed, flat)
    for message in messages:
        outer = Record({})
        if not flat:
            outer = _series(message)
            if messages is document and not (outer.measurement or outer.tags):
                yield from walk.entry(message, _id_keys(message)[:1], outer, 0)
                continue
        yield from walk.records(message, outer, 0)


def json_object(text: str) -> Record:
    """One record of all its values. Entries of a list go by their ids, if they have any."""
    if not text.startswith("{"):
        raise Fault(_NO_OBJECT, excerpt(text))
    document = parse_json(text)
    whole = _series(document) if _is_point(document) else Record({})
    parts = _Walk(timed=False, flat=False).records(document, whole, 0)
    return whole._replace(
        values=unique([(p.path + k, value) for p in parts for k, value in p.values.items()])
    )


def _are_points(items: object) -> bool:
    return isinstance(items, list) and bool(items) and all(map(_is_point, items))


def _is_point(item: Any) -> bool:
    """As Telegraf and InfluxDB's clients write one in JSON."""
    named = isinstance(item, dict) and ("measurement" in item or "tags" in item)
    return named and isinstance(item.get("fields"), dict)


def _series(message: dict[str, Any]) -> Record:
    """Take the measurement and the tags out of a message. In a PLC's, "tags" are the readings."""
    point = _is_point(message)
    tags: dict[str, str] = {}
    for key in ("tags", "labels"):
        table = message.get(key)
        if isinstance(table, dict) and all(type(value) in (str, int) for value in table.values()):
            beside = point or any(type(v) in (int, float) for k, v in message.items() if k not in TIME_KEYS)
            if point or (beside and any(isinstance(to_number(value), Fault) for value in table.values())):
                tags |= {short_name(name): short_name(str(value)) for name, value in message.pop(key).items()}
    if not point:
        return Record({}, tags=tags)
    around, fields = {short_name(key): value for key, value in message.items()}, message["fields"]
    message.clear()
    message.update(fields)
    return Record(
        {}, around, "", short_name(str(around.get("measurement") or around.get("name") or "")), tags
    )


class _Walk(NamedTuple):
    timed: bool
    flat: bool

    def records(self, table: Mapping[str, Any], outer: Record, depth: int) -> Iterator[Record]:
        """The object's own values, and then those of each list whose entries say who they are."""
        lists: list[tuple[str, list[Any], Sequence[str]]] = []
        values = unique(list(itertools.islice(self._leaves(table, "", lists, depth), _MOST_LEAVES + 1)))
        if len(values) > _MOST_LEAVES:
            raise TooLarge(f"an object has over {_MOST_LEAVES:,} values; send fewer at a time")
        yield outer._replace(values=values)
        for path, entries, id_keys in lists:
            inner = outer._replace(around=ChainMap(values, outer.around), path=outer.path + path)  # type: ignore[arg-type]
            for entry in entries:
                yield from self.entry(entry, id_keys, inner, depth + 1)

    def entry(
        self, entry: dict[str, Any], id_keys: Sequence[str], outer: Record, depth: int
    ) -> Iterator[Record]:
        """`{"id": "oil", "v": 71.5}` is the value `oil`, and `{"id": "hall", "rh": 40}` is `hall.rh`."""
        # A bare number would read as a place in the list.
        name = "-".join(f"{k}={entry[k]}" if str(entry[k]).isdigit() else entry[k] for k in id_keys)
        path = short_name(outer.path + name + "." * bool(name))
        own = {key: entry.pop(key) for key in id_keys}
        if time_key := _time_key(entry):
            own |= dict.fromkeys((time_key, "time"), entry.pop(time_key))
        outer = outer._replace(around=ChainMap(own, outer.around))  # type: ignore[arg-type]
        value_key = next((k for k in _VALUE_KEYS if not isinstance(entry.get(k, []), dict | list)), None)
        if name and value_key:
            value, qualities = entry.pop(value_key), [entry.pop(k) for k in _QUALITY_KEYS if k in entry]
            if any(str(each).lower().startswith(("false", "bad", "uncertain")) for each in qualities):
                value = Fault("its sender marks the value as bad", excerpt(qualities[0]))
            texts = {key: text for key, text in entry.items() if isinstance(text, str) or names_sender(key)}
            yield outer._replace(values={name: value}, around=ChainMap(texts, outer.around))  # type: ignore[arg-type]
        yield from self.records(entry, outer._replace(path=path), depth)

    def _leaves(self, table: Mapping[Any, Any], path: str, lists: list[Any], depth: int) -> Iterator[Any]:
        if depth > _MAX_DEPTH:
            raise Fault(f"the JSON is nested more than {_MAX_DEPTH} deep")
        for key, value in table.items():
            name = short_name(f"{path}{key}")
            if isinstance(value, dict):
                yield from self._leaves(value, f"{name}.", lists, depth + 1)
            elif not isinstance(value, list):
                yield name, value
            elif (id_keys := self._telling_apart(value)) is not None:
                lists.append((f"{name}.", value, id_keys))
            else:
                yield from self._leaves(dict(enumerate(value)), f"{name}.", lists, depth + 1)

    def _telling_apart(self, entries: list[Any]) -> Sequence[str] | None:
        """The keys that name a list's entries, since their order may change. None if only the order does."""
        if self.flat or not entries or not all(isinstance(entry, dict) for entry in entries):
            return None
        keys = [key for key in _id_keys(entries[0])[:8] if all(_is_id(each.get(key)) for each in entries)]
        times = [str(entry.get(_time_key(entry))) for entry in entries]
        if not keys and not (self.timed and all(map(_time_key, entries))):
            return None
        for tried in (keys[:1], keys):
            seen = {(*(each[k] for k in tried), time) for each, time in zip(entries, times, strict=True)}
            if len(seen) == len(entries):
                return tried
        return None


def _id_keys(entry: Mapping[str, Any]) -> list[str]:
    keys = dict.fromkeys([*_ID_KEYS[:5], *filter(names_sender, map(short_name, entry)), *_ID_KEYS[5:]])
    # `{"n": 3}` counts something.
    return [k for k in keys if _is_id(entry.get(k)) and (isinstance(entry[k], str) or names_sender(k))]


def _is_id(value: object) -> bool:
    return (type(value) is int and value >= 0) or (isinstance(value, str) and bool(value.strip()))


def _time_key(entry: Mapping[str, Any]) -> str | None:
    """`t` is as often a temperature."""
    t = entry.get("t")
    dated = (isinstance(t, int | float) and t > 1e9) or (isinstance(t, str) and ":" in t)
    return next((key for key in TIME_KEYS if key in entry), "t" if dated else None)
