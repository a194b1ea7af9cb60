"""The part of a configuration that the monitor reads, live and on a recording alike."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from typing import Literal, Self

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording.clocks import find_zone
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.groups import GroupTable
from steinwatch_fusion.settings.mutes import MuteTable
from steinwatch_fusion.settings.names import OTHER, matches, selects
from steinwatch_fusion.settings.streams import StreamTable, StreamTables

GroupName = str | None
"""None is the one group of all streams, where the settings ask for no groups."""


@dataclass(frozen=True)
class MonitorSettings:
    detection: DetectionSettings = field(default_factory=DetectionSettings)
    stream: tuple[StreamTable, ...] = ()
    group: tuple[GroupTable, ...] = ()
    group_by: Literal["node"] | None = None
    mute: tuple[MuteTable, ...] = ()
    timezone: str | None = None  # of `mute` and of messages; otherwise this machine's

    def __post_init__(self) -> None:
        _ = self.zone
        for table in self.group:
            if self.tables[table.name] is not table:
                raise SteinwatchError(f"two groups are named {table.name!r}; give each a name of its own")
            if not table.streams and not self.group_by:
                raise SteinwatchError(
                    f'group {table.name!r} has no streams; add such as streams = ["pump1/*"]'
                )
            table.over(self.detection)

    @property
    def zone(self) -> tzinfo | None:
        return None if self.timezone is None else find_zone(self.timezone)

    @property
    def grouped(self) -> bool:
        return bool(self.group or self.group_by)

    @property
    def stream_settings(self) -> StreamTables:
        return StreamTables(self.stream)

    @cached_property
    def tables(self) -> dict[GroupName, GroupTable]:
        return {table.name: table for table in self.group}

    def of_group(self, name: GroupName) -> DetectionSettings:
        """With the whole budget, for a group that has only a share of it."""
        return self.tables[name].over(self.detection) if name in self.tables else self.detection

    def shares_budget(self, name: GroupName) -> bool:
        return name not in self.tables or not self.tables[name].states_budget

    def groups_of(self, stream: str) -> list[GroupName]:
        """The first group that matches, or all of them for an input, which never alarms. None if ignored."""
        stated = self.stream_settings(stream)
        if stated.ignore:
            return []
        if not self.grouped:
            return [None]
        found: list[GroupName] = [*self._matching(stream)]
        node, slash, _ = stream.partition("/")
        if self.group_by and node and slash and node not in found:
            found.append(node)
        return found[: None if stated.input else 1] or [OTHER]

    def with_list_order(self, streams: Sequence[str]) -> Self:
        """Lists in `[detection]` that name no streams follow a file's columns, whatever the groups."""
        if self.detection.streams or set(self.detection.lists().values()) != {len(streams)}:
            return self
        return dataclasses.replace(
            self, detection=dataclasses.replace(self.detection, streams=tuple(streams))
        )

    def notes(self, streams: Sequence[str]) -> list[str]:
        """What in the tables has no effect on these streams, and so may be a mistake."""
        patterns = [(f"of group {table.name}", pattern) for table in self.group for pattern in table.streams]
        patterns += [("under [[stream]]", table.match) for table in self.stream]
        notes = [
            f"The pattern {pattern} {where} matches no stream so far."
            for where, pattern in patterns
            if not any(matches(pattern, stream) for stream in streams)
        ]
        notes += [
            f"The pattern {table.match} under [[mute]] matches no stream so far."
            for table in self.mute
            if not any(selects(table.match, stream, self.groups_of(stream)) for stream in streams)
        ]
        known, nodes = set(streams), {stream.partition("/")[0] for stream in streams if "/" in stream}
        for table in self.group:
            if not table.streams and table.name not in nodes:
                notes.append(f"The group {table.name} has no streams, and there is no such node so far.")
            for stream in filter(known.__contains__, table.streams):
                if (groups := self.groups_of(stream)) and table.name not in groups:
                    notes.append(f"{stream} is watched in {groups[0]}, its first group, not in {table.name}.")
        if self.group_by and streams and not nodes:
            notes.append("group_by has no effect so far: no stream is named node/sensor.")
        return notes

    def _matching(self, stream: str) -> list[str]:
        return [table.name for table in self.group if any(matches(each, stream) for each in table.streams)]
