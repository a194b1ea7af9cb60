"""Each stream's extremes, band and score over buckets of time, so that a month draws as fast as a minute.

A bucket of level L is 4**L seconds wide. Every field is a minimum, since a maximum is stored negated.
So any two summaries merge by `fmin`, in any order, and a restart has no state to restore.
A score is the log of the seconds between such readings, so that it means the same at any tick.
"""

import contextlib
import math
import sqlite3
from collections.abc import Iterator, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.database import Format, seal, unseal, used_bytes
from steinwatch_fusion.journal import space

Floats = NDArray[np.float64]

SUMMARIES_FILE = "summaries.sqlite"
SUMMARIES = Format(
    name="file of summaries",
    application_id=0x53577375,
    version=2,
    page_bytes=4096,
    synchronous="NORMAL",  # a power cut may take the last seconds, which the journal still has
    schema="""
        CREATE TABLE summaries (
            level INTEGER NOT NULL,
            part INTEGER NOT NULL,   -- the stream's column over 40
            bucket INTEGER NOT NULL, -- Unix time over the level's width
            fields BLOB NOT NULL,    -- six little-endian doubles for each stream of the part
            scores BLOB,             -- a little-endian half for each: its highest score, negated
            PRIMARY KEY (level, part, bucket)
        );
        CREATE TABLE origin (journal TEXT NOT NULL, since_s REAL NOT NULL)
    """,
    steps=("ALTER TABLE summaries ADD COLUMN scores BLOB",),
)

LEVELS = range(-1, 10)  # from a quarter of a second to three days
_PART = 40  # streams, of which two rows fill a page
_MOST_A_SECOND = 250  # summaries at the finest level; more streams get wider buckets
_MOST_A_BATCH = 100_000  # summaries, which take 5 MB
_TRIM_SHARE = 0.05  # of a level, at a time


class Pair(IntEnum):
    """Where a lowest value stands among a summary's fields. The negated highest follows it."""

    READ = 0
    WATCHED = 2  # what the band is for, such as a counter's rate
    BAND = 4


_FIELDS = 2 * len(Pair)  # the score follows them in memory
_HIGHEST_SCORE = 100.0


def as_scores(rarities: Floats, tick_s: float) -> Floats:
    return np.asarray(np.minimum(rarities + math.log(tick_s), _HIGHEST_SCORE))


def width_s(level: int) -> float:
    return 4.0**level


class Batch:
    """Summaries at the finest level, gathered in memory."""

    def __init__(self, tick_s: float, streams: int) -> None:
        self.tick_s, self.streams = tick_s, streams
        needed_s = max(tick_s, streams / _MOST_A_SECOND)
        self.level = next((level for level in LEVELS if width_s(level) >= needed_s), LEVELS[-1])
        self.buckets: dict[int, Floats] = {}  # streams x fields

    def takes(self, tick_s: float, streams: int) -> bool:
        return (tick_s, streams) == (self.tick_s, self.streams) and len(
            self.buckets
        ) * streams < _MOST_A_BATCH

    def add(
        self, times_s: Floats, read: Floats, watched: Floats, low: Floats, high: Floats, scores: Floats
    ) -> Self:
        """N times, and N x K of the rest, NaN where missing."""
        fields = np.stack([read, -read, watched, -watched, low, -high, -scores], axis=-1)
        fields[np.isinf(fields)] = np.nan
        buckets = (times_s // width_s(self.level)).astype(np.int64)
        for bucket, summary in zip(*_folded(buckets, fields), strict=True):
            earlier = self.buckets.get(bucket)
            self.buckets[bucket] = summary if earlier is None else np.fmin(earlier, summary)
        return self


class SummaryWriter:
    def __init__(self, db: sqlite3.Connection, journal_id: str) -> None:
        self._db, self._journal_id = db, journal_id
        if _since_s(db, journal_id) is None:
            with db:
                db.execute("DELETE FROM summaries")
                db.execute("DELETE FROM origin")
        if not space.can_give_back(db):
            space.enable_giving_back(db)

    def write(self, batch: Batch) -> None:
        """Merge it into its own level and every wider one."""
        buckets = sorted(batch.buckets)
        fields = np.stack([batch.buckets[bucket] for bucket in buckets])
        with self._db:
            since_s = min(buckets[0] * width_s(batch.level), _since_s(self._db, self._journal_id) or math.inf)
            self._db.execute(
                "REPLACE INTO origin (rowid, journal, since_s) VALUES (1, ?, ?)", (self._journal_id, since_s)
            )
            for level in range(batch.level, LEVELS.stop):
                for first in range(0, batch.streams, _PART):
                    self._merge(level, first // _PART, buckets, fields[:, first : first + _PART])
                buckets, fields = _folded(np.array(buckets) // 4, fields)

    def trim(self, before_s: float, most_bytes: int) -> None:
        """Drop what is older than the journal's readings, and then the oldest of the longest level."""
        with self._db:
            for level in LEVELS:
                self._drop(level, math.floor(before_s / width_s(level)))
            while used_bytes(self._db) > most_bytes:
                spans = {level: _span(self._db, level, 0) for level in LEVELS}
                longest = max(spans, key=lambda level: len(spans[level]))
                if not (span := spans[longest]):
                    break
                self._drop(longest, span.start + math.ceil(_TRIM_SHARE * len(span)))
            space.give_back(self._db)

    def _merge(self, level: int, part: int, buckets: list[int], fields: Floats) -> None:
        stored = dict(_stored(self._db, level, part, range(buckets[0], buckets[-1] + 1)))
        rows = []
        for bucket, summary in zip(buckets, fields, strict=True):
            if (earlier := stored.get(bucket)) is not None:
                summary, known = summary.copy(), min(len(earlier), len(summary))
                summary[:known] = np.fmin(summary[:known], earlier[:known])
            packed = summary[:, :_FIELDS].astype("<f8"), summary[:, _FIELDS].astype("<f2")
            rows.append((level, part, bucket, *(seal(each.tobytes()) for each in packed)))
        upsert = (
            "INSERT INTO summaries VALUES (?, ?, ?, ?, ?)"
            " ON CONFLICT DO UPDATE SET fields = excluded.fields, scores = excluded.scores"
        )
        self._db.executemany(upsert, rows)

    def _drop(self, level: int, before: int) -> None:
        (last,) = self._db.execute("SELECT max(part) FROM summaries WHERE level = ?", (level,)).fetchone()
        self._db.executemany(
            "DELETE FROM summaries WHERE level = ? AND part = ? AND bucket < ?",
            [(level, part, before) for part in range((last or 0) + 1)],
        )


@contextlib.contextmanager
def reading_summaries(file: Path) -> Iterator[sqlite3.Connection]:
    uri = f"{file.absolute().as_uri()}?mode=ro"
    with SUMMARIES.explained(file), contextlib.closing(sqlite3.connect(uri, uri=True)) as db:
        SUMMARIES.check_version(db, file)
        yield db


def read_summaries(
    db: sqlite3.Connection, journal_id: str, column: int, level: int, buckets: range
) -> tuple[Floats, NDArray[np.bool_]]:
    """One stream's fields in each of these buckets, and which buckets have a summary of their own."""
    fields, own = np.full((len(buckets), _FIELDS), np.nan), np.zeros(len(buckets), bool)
    part, place = divmod(column, _PART)
    for covered, summary, is_own in _covering(db, journal_id, part, level, buckets):
        if place < len(summary):
            fields[covered], own[covered] = summary[place, :_FIELDS], is_own
    return fields, own


def read_scores(
    db: sqlite3.Connection, journal_id: str, columns: Sequence[int], level: int, buckets: range
) -> Floats:
    """Buckets x columns: the highest scores."""
    scores = np.full((len(buckets), len(columns)), np.nan)
    parts, places = np.divmod(np.array(columns, int), _PART)
    for part in np.unique(parts).tolist():
        whole = np.full((len(buckets), _PART), np.nan)
        for covered, summary, _ in _covering(db, journal_id, part, level, buckets):
            whole[covered, : len(summary)] = -summary[:, _FIELDS]
        scores[:, parts == part] = whole[:, places[parts == part]]
    return scores


def _covering(
    db: sqlite3.Connection, journal_id: str, part: int, level: int, buckets: range
) -> Iterator[tuple[slice, Floats, bool]]:
    """The summaries of these buckets, each with the places that it covers and whether it is of this level.

    A bucket from before its level begins takes the narrowest one around it. The level may be finer than
    any that is stored.
    """
    if (since_s := _since_s(db, journal_id)) is None:
        return
    lacking = range(max(buckets.start, math.floor(since_s / width_s(level))), buckets.stop)
    for wider in range(level, LEVELS.stop):
        if not lacking or not (span := _span(db, wider, part)):
            continue
        size = 4 ** (wider - level)
        around = range(lacking.start // size, (lacking.stop - 1) // size + 1)
        for bucket, summary in _stored(db, wider, part, around):
            first, end = max(bucket * size, lacking.start), min((bucket + 1) * size, lacking.stop)
            yield slice(first - buckets.start, end - buckets.start), summary, wider == level
        lacking = range(lacking.start, min(lacking.stop, span.start * size))


def _folded(buckets: NDArray[np.int64], fields: Floats) -> tuple[list[int], Floats]:
    """One summary for each run of rows in the same bucket."""
    starts = np.flatnonzero(np.diff(buckets, prepend=buckets[0] - 1))
    return buckets[starts].tolist(), fields if len(starts) == len(fields) else np.fmin.reduceat(
        fields, starts
    )


def _stored(db: sqlite3.Connection, level: int, part: int, buckets: range) -> list[tuple[int, Floats]]:
    query = "SELECT * FROM summaries WHERE level = ? AND part = ? AND bucket >= ? AND bucket < ?"
    found = db.execute(query, (level, part, buckets.start, buckets.stop)).fetchall()
    return [(bucket, _unpacked(*sealed)) for _, _, bucket, *sealed in found]


def _unpacked(fields: bytes, scores: bytes | None = None) -> Floats:
    """Format 1 has no scores."""
    numbers = np.frombuffer(unseal(fields), "<f8").reshape(-1, _FIELDS)
    summary = np.empty((len(numbers), _FIELDS + 1))
    summary[:, :_FIELDS] = numbers
    summary[:, _FIELDS] = np.nan if scores is None else np.frombuffer(unseal(scores), "<f2")
    return summary


def _span(db: sqlite3.Connection, level: int, part: int) -> range:
    """From a level's first bucket to its last."""
    first, last = (
        db.execute(
            f"SELECT {end}(bucket) FROM summaries WHERE level = ? AND part = ?", (level, part)
        ).fetchone()[0]
        for end in ("min", "max")
    )
    return range(0) if first is None else range(first, last + 1)


def _since_s(db: sqlite3.Connection, journal_id: str) -> float | None:
    """When the summaries begin. None if there are none of this journal, whose columns they are in."""
    found = db.execute("SELECT since_s FROM origin WHERE journal = ?", (journal_id,)).fetchone()
    return float(found[0]) if found else None
