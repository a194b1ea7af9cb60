"""Finding incidents and routine changes in the whole journal, and alarms in imported readings."""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.journal.archive import reading_archive
from steinwatch_fusion.journal.incidents import incidents, journal_version
from steinwatch_fusion.journal.reader import JournalReader


@dataclass(frozen=True)
class Query:
    """An incident has to fit every field that is given.

    Each of `words` is its number or UTC date, or in a stream's name or label, its group, kind, state or note.
    """

    words: str = ""
    stream: str | None = None
    group: str | None = None
    members: frozenset[str] | None = None  # one of them does in place of the group, as in a pooled alarm
    number: int | None = None
    labels: tuple[tuple[str, str], ...] = ()  # each stream's
    events: tuple[str, ...] = ("alarm",)  # and "change", for what was routine or muted
    among: int | None = None  # so many of the latest; None for the whole journal

    def fits(self, incident: Mapping[str, Any]) -> bool:
        names = [stream["name"] for stream in incident["streams"]]
        if incident["event"] not in self.events or self.number not in (None, incident["id"]):
            return False
        in_group = self.group is not None and self.group == incident.get("group")
        if self.stream not in (None, *names) or not (
            self.members is None or in_group or self.members & {*names}
        ):
            return False
        note = (incident.get("acknowledged") or {}).get("note")
        facts = (incident.get("group"), incident.get("kind", "shift"), incident["state"], note, *names)
        text = "\n".join(filter(None, (*facts, *map(self._label_of.get, names)))).casefold()
        return all(_has(incident, text, word) for word in self.words.casefold().split())

    @functools.cached_property
    def _label_of(self) -> dict[str, str]:
        return dict(self.labels)


def search(state: Path, query: Query, count: int) -> tuple[Mapping[str, Any], ...]:
    """The latest that fit, newest first."""
    return _search(state, query, count, journal_version(state, *query.events, "recovery", "ack"))


def search_past(
    state: Path, query: Query, count: int, start_s: float = -math.inf, end_s: float = math.inf
) -> list[Mapping[str, Any]]:
    """Likewise of the alarms in imported readings. They have no number, and their state is `past`."""
    like_live = {"event": "alarm", "id": None, "state": "past", "ended_s": None}
    with contextlib.suppress(SteinwatchError), reading_archive(state) as archive:  # the daemon has said why
        every = (each | like_live for each in archive.latest_alarms(start_s, end_s))
        return list(itertools.islice(filter(query.fits, every), count))
    return []


@functools.lru_cache(maxsize=8)
def _search(state: Path, query: Query, count: int, _version: str) -> tuple[Mapping[str, Any], ...]:
    with JournalReader(state) as reader:
        every = itertools.islice(incidents(reader, changes="change" in query.events), query.among)
        return tuple(itertools.islice(filter(query.fits, every), count))


def _has(incident: Mapping[str, Any], text: str, word: str) -> bool:
    number = str(incident["id"] or "")
    # A bare number is no date, or "2" would find every incident of the century.
    is_date = "-" in word[1:] and incident["time"].casefold().startswith(word)
    return word in text or word.removeprefix("#") == number != "" or is_date
