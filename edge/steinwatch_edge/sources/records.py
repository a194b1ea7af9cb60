"""A message of JSON or line protocol, taken apart into records: the values of one sender at one time."""

import dataclasses
import functools
import itertools
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_common.line_protocol import BadLine, read_points
from steinwatch_edge.sources.base import Fault, Source
from steinwatch_edge.sources.labels import is_housekeeping, is_label, names_sender, plain
from steinwatch_edge.sources.values import TooLarge, excerpt, parse_json, short_name, to_number, unique

TIME_KEYS = ("time", "timestamp", "ts")

# The keys of a list's entries, in any spelling. The vague ones count only after those that name a sender.
_ID_KEYS = ("id", "name", "n", "tag", "key", "tag_name", "tag_id")
_VAGUE_ID_KEYS = ("label", "variable", "point", "metric", "item", "value_type", "type")
_VALUE_KEYS = ("value", "v", "val", "tag_value")
_QUALITY_KEYS = ("q", "quality", "qc")
_STATUS_KEYS = ("status", "status_code")
_DA_GOOD, _UA_UNCERTAIN = 192, 0x4000_0000  # OPC DA counts up to a good quality, and OPC UA from it
_MOST_KEYS = 50  # of an entry, that are looked at for those
_WHOLE_PATH = re.compile(r"(^|\.)(fields|tags|labels)\.|\.[0-9]+\.")
_NO_OBJECT = 'the text is not a JSON object, such as {"temp": 21.5}'
_MAX_DEPTH = 8
_MOST_ORIGINS, _MOST_LISTS = 1000, 20  # that are remembered; the lists are those of one origin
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


@dataclasses.dataclass
class _Habits:
    """What one origin's messages have shown, so that an odd one is read as the others were."""

    id_keys: dict[str, Sequence[str]] = dataclasses.field(default_factory=dict)  # by list
    has_da_qualities: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class JsonSource(Source):
    flat: bool = False  # values go by their whole paths, whatever tags and ids there are

    def json_reader(self, *named: str, timed: bool = False) -> "JsonReader":
        """It is also flat if a setting gives a whole path, such as `fields.air` or `list.0.temp`."""
        settings = self.scale, self.offset, self.min, self.max, self.unit, self.sensor_kind, self.no_value
        names = [*named, *(name for each in settings if isinstance(each, dict) for name in each)]
        return JsonReader(timed=timed, flat=self.flat or any(map(_WHOLE_PATH.search, names)))


class JsonReader:
    """If `flat`, tags are mere fields, and a list's entries are numbered.

    If `timed`, the entries of a list that differ only in their times are one sensor's readings.
    """

    def __init__(self, *, timed: bool, flat: bool) -> None:
        self._timed, self._flat = timed, flat
        self._habits = functools.lru_cache(_MOST_ORIGINS)(lambda _origin: _Habits())

    def records(self, text: str, origin: str) -> Iterator[Record]:
        """Of an object, or a list of them."""
        document = parse_json(text)
        if isinstance(document, dict) and not self._flat and _are_points(document.get("metrics")):
            document = document["metrics"]  # a batch of Telegraf's
        messages = document if isinstance(document, list) else [document]
        if not all(isinstance(message, dict) for message in messages):
            raise Fault(_NO_OBJECT, excerpt(text))
        walk = _Walk(self._timed, self._flat, self._habits(hash(origin)))
        id_keys = walk.telling_apart("", messages) if messages is document else None
        for message in messages:
            outer = Record({}) if self._flat else _series(message)
            if messages is document and not (self._flat or outer.measurement or outer.tags):
                fitting = id_keys and all(key in message for key in id_keys)
                yield from walk.entry(message, (fitting and id_keys) or _id_keys(message)[:1], outer, 0)
            else:
                yield from walk.records(message, outer, 0)

    def whole(self, text: str) -> Record:
        """One record of all the values of an object."""
        if not text.startswith("{"):
            raise Fault(_NO_OBJECT, excerpt(text))
        document = parse_json(text)
        whole = _series(document) if _is_point(document) and not self._flat else Record({})
        parts = _Walk(self._timed, self._flat, self._habits(0)).records(document, whole, 0)
        return whole._replace(values=unique([(p.path + k, v) for p in parts for k, v in p.values.items()]))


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
        table, types = message.get(key), (str, int) if point or key == "labels" else (str,)
        if isinstance(table, dict) and all(type(value) in types for value in table.values()):
            has_text = any(isinstance(to_number(value), Fault) for value in table.values())
            if point or (has_text and _has_a_reading(message)):
                tags |= {short_name(name): short_name(str(value)) for name, value in message.pop(key).items()}
    if not point:
        return Record({}, tags=tags)
    around, fields = {short_name(key): value for key, value in message.items()}, message["fields"]
    message.clear()
    message.update(fields)
    return Record(
        {}, around, "", short_name(str(around.get("measurement") or around.get("name") or "")), tags
    )


def _has_a_reading(message: Mapping[str, Any]) -> bool:
    numbers = (short_name(key) for key, value in message.items() if type(value) in (int, float))
    return any(not (is_label(key) or is_housekeeping(key)) for key in numbers)


class _Walk(NamedTuple):
    timed: bool
    flat: bool
    habits: _Habits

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
        if lacking := [key for key in id_keys if not _is_id(entry.get(key))]:
            raise Fault(f"an entry of a list has no {lacking[0]!r}, as the others had", excerpt(entry))
        # A bare number would read as a place in the list.
        name = "-".join(f"{k}={entry[k]}" if str(entry[k]).isdigit() else entry[k] for k in id_keys)
        path = short_name(outer.path + name + "." * bool(name))
        own = {key: entry.pop(key) for key in id_keys}
        if time_key := _time_key(entry):
            own |= dict.fromkeys((time_key, "time"), entry.pop(time_key))
        outer = outer._replace(around=ChainMap(own, outer.around))  # type: ignore[arg-type]
        if name and (value_key := _value_key(entry)):
            value = entry.pop(value_key)
            if (quality := self._bad_quality(entry)) is not None:
                value = Fault("its sender marks the value as bad", excerpt(quality))
            texts = {key: text for key, text in entry.items() if isinstance(text, str) or names_sender(key)}
            yield outer._replace(values={name: value}, around=ChainMap(texts, outer.around))  # type: ignore[arg-type]
        yield from self.records(entry, outer._replace(path=path), depth)

    def _bad_quality(self, entry: dict[str, Any]) -> object:
        """Take the qualities out of an entry, and give a bad one. In OPC DA 0 is bad, and in OPC UA good."""
        qualities = [entry.pop(key) for key in _spelled(entry, _QUALITY_KEYS)]
        self.habits.has_da_qualities |= _DA_GOOD in qualities
        least = _DA_GOOD if self.habits.has_da_qualities else 0
        bad = [q for q in qualities if str(q).lower() == "false" or (type(q) is int and q < least)]
        for each in (*qualities, *(entry[key] for key in _spelled(entry, _STATUS_KEYS))):
            if (
                each >= _UA_UNCERTAIN
                if type(each) is int
                else str(each).lower().startswith(("bad", "uncertain"))
            ):
                bad.append(each)
        return bad[0] if bad else None

    def _leaves(self, table: Mapping[Any, Any], path: str, lists: list[Any], depth: int) -> Iterator[Any]:
        if depth > _MAX_DEPTH:
            raise Fault(f"the JSON is nested more than {_MAX_DEPTH} deep")
        for key, value in table.items():
            name = short_name(f"{path}{key}")
            if isinstance(value, dict):
                yield from self._leaves(value, f"{name}.", lists, depth + 1)
            elif not isinstance(value, list):
                yield name, value
            elif (id_keys := self.telling_apart(name, value)) is not None:
                lists.append((f"{name}.", value, id_keys))
            else:
                yield from self._leaves(dict(enumerate(value)), f"{name}.", lists, depth + 1)

    def telling_apart(self, path: str, entries: list[Any]) -> Sequence[str] | None:
        """The keys that name a list's entries, since their order may change. None if only the order does."""
        if self.flat or not entries or not all(isinstance(entry, dict) for entry in entries):
            return None
        keys = [key for key in _id_keys(entries[0])[:8] if all(_is_id(each.get(key)) for each in entries)]
        times = [str(entry.get(_time_key(entry))) for entry in entries]
        known = self.habits.id_keys.get(path)
        if not keys and not (self.timed and all(map(_time_key, entries))):
            return known
        for tried in (known if known and set(known) <= set(keys) else keys[:1], keys):
            seen = {(*(each[k] for k in tried), time) for each, time in zip(entries, times, strict=True)}
            if len(seen) == len(entries):
                if known or (tried and len(self.habits.id_keys) < _MOST_LISTS):
                    self.habits.id_keys[path] = tried
                return tried
        return known


def _id_keys(entry: Mapping[str, Any]) -> list[str]:
    senders = filter(names_sender, map(short_name, entry))
    keys = dict.fromkeys([*_spelled(entry, _ID_KEYS), *senders, *_spelled(entry, _VAGUE_ID_KEYS)])
    # `{"n": 3}` counts something.
    return [k for k in keys if _is_id(entry.get(k)) and (isinstance(entry[k], str) or names_sender(k))]


def _value_key(entry: Mapping[str, Any]) -> str | None:
    return next((k for k in _spelled(entry, _VALUE_KEYS) if not isinstance(entry[k], dict | list)), None)


def _spelled(entry: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    """The entry's keys for these names, in their order. A capital V or Q is a voltage or a flow."""
    own = {plain(short_name(key)): key for key in itertools.islice(entry, _MOST_KEYS) if len(key) > 1}
    return [name if name in entry else own[name] for name in names if name in entry or name in own]


def _is_id(value: object) -> bool:
    return (type(value) is int and value >= 0) or (isinstance(value, str) and bool(value.strip()))


def _time_key(entry: Mapping[str, Any]) -> str | None:
    """`t` is as often a temperature."""
    t = entry.get("t")
    dated = (isinstance(t, int | float) and t > 1e9) or (isinstance(t, str) and ":" in t)
    return next((key for key in TIME_KEYS if key in entry), "t" if dated else None)
