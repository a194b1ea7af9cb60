"""What the notifier knows beyond the journal: the site's names, clock and address, and how things stand."""

import dataclasses
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording.clocks import find_zone
from steinwatch_fusion.settings.streams import StreamTable, StreamTables
from steinwatch_fusion.state.condition import condition_of
from steinwatch_fusion.state.control import read_status

_FRESH_S = 0.5  # the daemon writes its status no more often


@dataclass(frozen=True)
class Present:
    """The daemon's status, which is empty where it cannot be read. No message waits for that."""

    status: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def condition(self, now_s: float) -> str:
        return condition_of(self.status, now_s) if self.status else "stopped"

    @cached_property
    def streams(self) -> dict[str, Mapping[str, Any]]:
        return {stream["name"]: stream for stream in self.status.get("streams", ())}

    @cached_property
    def muted(self) -> set[str]:
        mutes = self.status.get("mutes", ())
        return {name for mute in mutes if mute["in_force"] for name in mute["streams"]}

    def group_of(self, stream: str) -> str | None:
        group: str | None = self.streams.get(stream, {}).get("group")
        return group

    def watched_at(self, node: str) -> list[str]:
        return self._by_node.get(node, [])

    @cached_property
    def _by_node(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, stream in self.streams.items():
            if stream["state"] != "ignored":
                found.setdefault(name.partition("/")[0], []).append(name)
        return found


class Site:
    def __init__(
        self,
        state: Path,
        timezone: str | None = None,
        url: str | None = None,
        tables: tuple[StreamTable, ...] = (),
    ) -> None:
        self.state, self.stated, self._url = state, StreamTables(tables), url
        self._zone = None if timezone is None else find_zone(timezone)
        self._present, self._read_s = Present(), -math.inf

    def present(self) -> Present:
        if time.monotonic() - self._read_s > _FRESH_S:
            try:
                self._present = Present(read_status(self.state))
            except SteinwatchError:
                self._present = Present()
            self._read_s = time.monotonic()
        return self._present

    def local(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s).astimezone(self._zone)

    def link(self, **page: object) -> str | None:
        """To the dashboard, or to its page of an `incident`, a `group` or a `stream`."""
        return self._url and self._url.rstrip("/") + "/" + (f"#{urlencode(page)}" if page else "")
