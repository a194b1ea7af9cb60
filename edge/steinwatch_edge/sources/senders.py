"""Whose readings a record holds: its part of their names, and the watch for devices that share a name."""

import itertools
import json
import logging
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from steinwatch_common.line_protocol import SeriesNames
from steinwatch_edge.sources.base import Fault, Readings
from steinwatch_edge.sources.labels import is_label, may_name_sender, may_number_sender, names_sender
from steinwatch_edge.sources.message import Unrelated
from steinwatch_edge.sources.notices import Notices
from steinwatch_edge.sources.records import Record
from steinwatch_edge.sources.turns import Turns
from steinwatch_edge.sources.values import excerpt, short_name

log = logging.getLogger(__name__)

_MOST_FIELDS = 50  # that are looked at for the sender, in one record
_LONGEST_KEY = 100


class Mixed(Fault):
    """In place of a value that several devices send."""


class Senders:
    def __init__(
        self,
        label: str,
        device: tuple[str, ...] | None,
        devices: tuple[str, ...] | dict[str, str],
        *,
        by_tags: bool,
    ) -> None:
        """Without `by_tags`, the tags beside a JSON object's readings are no part of their names."""
        self._by_tags = by_tags
        self._warn, self._device, self._devices = Notices(log, label), device, devices
        self._series = SeriesNames(self._warn)
        self._certain, self._possible = Turns(doubt_newcomers=True), Turns(doubt_newcomers=False)

    def prefix(self, record: Record) -> str:
        """What goes in front of the record's fields: `11.`, `cold/freezer/` or `sensors.hall.`."""
        device = self._named_device(record) if self._device else ""
        if record.measurement or (record.tags and self._is_named_by_tags(record)):
            tags = {"device": device} if device else record.tags
            return f"{self._series.name(record.measurement, tags)}/{record.path}"
        return f"{device}.{record.path}" if device else record.path

    def _is_named_by_tags(self, record: Record) -> bool:
        return not self._device and (self._by_tags or bool(record.measurement))

    def _named_device(self, record: Record) -> str:
        assert self._device
        found: Mapping[str, Any] = ChainMap(record.tags, record.values, record.around)  # type: ignore[arg-type]
        parts = [short_name(str(found[key])).strip() for key in self._device if found.get(key) is not None]
        if not any(parts):
            raise Unrelated(f"the text has no field {self._device[0]!r}", f"it has {excerpt(list(found))}")
        device = "-".join(parts)
        if self._devices and device not in self._devices:
            raise Unrelated("its device is not in devices", excerpt(device))
        return self._devices[device] if isinstance(self._devices, dict) and self._devices else device

    def unless_mixed(self, readings: Readings, record: Record, origin: str, client: str) -> Readings:
        """A field that surely names the sender costs the values that it shares. Any other gets a warning."""
        numbers = [name for name, value in readings.items() if isinstance(value, float)]
        if self._device == () or not numbers:
            return readings
        others = self._others(record, numbers)
        sender = {} if self._device else {key: value for key, value in others.items() if names_sender(key)}
        for key, value in (self._numbers(record) | others).items():
            if key not in sender and self._possible.are_taken((origin, numbers[0], key), value):
                advice = f"set device = {json.dumps([*(self._device or ()), key])}"
                self._warn(
                    f"readings of one name come with different {key!r}; if it tells devices apart, {advice}"
                )
        if client and self._possible.are_taken((origin, numbers[0]), client):
            self._warn(
                f"{numbers[0]!r} comes from several addresses, or with several buckets or queries; if those "
                "are different devices, give each a tag or a path of its own"
            )
        if not sender:
            return readings
        identity = frozenset(sender.items())
        advice = f"set device = {json.dumps(sorted(sender))}, or device = [] if they are one"
        mixed = Mixed(f"several devices take turns at sending this value; {advice}")
        return {**readings, **{n: mixed for n in numbers if self._certain.are_taken((origin, n), identity)}}

    def _numbers(self, record: Record) -> dict[str, str]:
        """Whole numbers such as `"sensor": 3` or `"idx": 7`, where they come with something else."""
        fields = itertools.islice(record.values.items(), _MOST_FIELDS if len(record.values) > 1 else 0)
        return {
            key: text
            for key, value in fields
            if len(key) <= _LONGEST_KEY and may_number_sender(key) and key not in (self._device or ())
            if (text := str(value)[:200].removesuffix(".0")).isdigit()
        }

    def _others(self, record: Record, numbers: list[str]) -> dict[str, str]:
        """The texts and identifiers that came with the readings, and are no part of their names."""
        read = {*numbers, *(name.rpartition(".")[2].rpartition("/")[2] for name in numbers)}
        others: dict[str, str] = {}
        for table in ({} if self._is_named_by_tags(record) else record.tags, record.values, record.around):
            for count, (key, value) in enumerate(table.items()):
                if len(others) >= _MOST_FIELDS or (table is record.around and count >= _MOST_FIELDS):
                    break
                if len(key) > _LONGEST_KEY or key in read or key in (self._device or ()):
                    continue
                if value is None or isinstance(value, dict | list):
                    continue
                if names_sender(key) or ((isinstance(value, str) or is_label(key)) and may_name_sender(key)):
                    others.setdefault(key, str(value)[:200])
        return others
