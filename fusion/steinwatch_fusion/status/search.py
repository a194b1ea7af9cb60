"""Finding incidents and routine changes in the whole journal."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.incidents import incidents, journal_version
from steinwatch_fusion.journal.reader import JournalReader


@dataclass(frozen=True)
class Query:
    """An incident has to fit every field that is given."""

    words: str = ""  # each in a stream's name, the group, kind, state, note or UTC time; or the number
    stream: str | None = None
    group: str | None = None
    members: frozenset[str] = frozenset()  # of the group, since a pooled alarm bears another's name
    events: tuple[str, ...] = ("alarm",)  # and "change", for what was routine or muted
    among: int | None = None  # so many of the latest; None for the whole journal

    def fits(self, incident: Mapping[str, Any]) -> bool:
        names = [stream["name"] for stream in incident["streams"]]
        if incident["event"] not in self.events or (self.stream is not None and self.stream not in names):
            return False
        if self.group not in (None, incident.get("group")) and self.members.isdisjoint(names):
            return False
        note = (incident.get("acknowledged") or {}).get("note")
        facts = (incident.get("group"), incident.get("kind", "shift"), incident["state"], note, *names)
        text = "\n".join(filter(None, facts)).casefold()
        return all(_has(incident, text, word) for word in self.words.casefold().split())


def search(state: Path, query: Query, count: int) -> tuple[Mapping[str, Any], ...]:
    """The latest that fit, newest first."""
    return _search(state, query, count, journal_version(state, *query.events, "recovery", "ack"))


@functools.lru_cache(maxsize=8)
def _search(state: Path, query: Query, count: int, _version: str) -> tuple[Mapping[str, Any], ...]:
    with JournalReader(state) as reader:
        every = itertools.islice(incidents(reader, changes="change" in query.events), query.among)
        return tuple(itertools.islice(filter(query.fits, every), count))


def _has(incident: Mapping[str, Any], text: str, word: str) -> bool:
    number = str(incident["id"])
    # A bare number is no date, or "2" would find every incident of the century.
    is_date = "-" in word[1:] and incident["time"].casefold().startswith(word)
    return word in text or word in (number, f"#{number}") or is_date
