"""The archive: imported readings, the marks, and what was found in those readings.

It is a file beside the journal that any command may write, whether or not fusion is running. Nothing in it
expires. Each change raises its revision, by which fusion knows that there is something to learn.
"""

import contextlib
import heapq
import itertools
import json
import math
import os
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.database import Format, seal, unseal
from steinwatch_common.folder import make_folder, write_whole
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.settings.marks import Mark

ARCHIVE_FILE = "archive.sqlite"
ARCHIVE = Format(
    name="archive",
    application_id=0x53576172,
    version=2,
    page_bytes=4096,
    synchronous="FULL",
    schema="""
        CREATE TABLE streams (
            id INTEGER PRIMARY KEY,
            name TEXT NOT NULL UNIQUE,
            step_s REAL NOT NULL,      -- the usual time between its readings, in the coarsest import
            revision INTEGER NOT NULL  -- at which they last changed
        );
        CREATE TABLE chunks (
            stream INTEGER NOT NULL,
            chunk INTEGER NOT NULL,    -- Unix nanoseconds over 2**44, which is about five hours
            readings BLOB NOT NULL,    -- little-endian pairs of a time and a value, in order; a checksum
            band BLOB,                 -- likewise: a time, the low and the high end, and what was watched
            scores BLOB,               -- likewise: a time, and the score as summaries.py has it
            PRIMARY KEY (chunk, stream)
        );
        CREATE INDEX chunks_by_stream ON chunks (stream, chunk);
        CREATE TABLE alarms (stream INTEGER NOT NULL, time_s REAL NOT NULL, event TEXT NOT NULL);
        CREATE TABLE marks (id INTEGER PRIMARY KEY AUTOINCREMENT, mark TEXT NOT NULL UNIQUE);
        CREATE TABLE revision (number INTEGER NOT NULL);
        INSERT INTO revision VALUES (0)
    """,
    steps=("ALTER TABLE chunks ADD COLUMN scores BLOB",),
)

CHUNK_NS = 2**44
READING = np.dtype([("time_ns", "<i8"), ("value", "<f8")])
BAND = np.dtype([("time_ns", "<i8"), ("low", "<f8"), ("high", "<f8"), ("watched", "<f8")])

_WAIT_MS = 600_000  # for another program's import
_LARGEST = 2**63 - 1


class Stream(NamedTuple):
    id: int
    step_s: float
    revision: int


class Archive:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @property
    def revision(self) -> int:
        return int(self._db.execute("SELECT number FROM revision").fetchone()[0])

    def streams(self) -> dict[str, Stream]:
        found = self._db.execute("SELECT name, id, step_s, revision FROM streams ORDER BY id")
        return {name: Stream(*rest) for name, *rest in found.fetchall()}

    def marks(self) -> dict[int, Mark]:
        found = self._db.execute("SELECT id, mark FROM marks ORDER BY id").fetchall()
        return {number: Mark.of(json.loads(text)) for number, text in found}

    def alarms(self) -> list[dict[str, Any]]:
        return [json.loads(text) for (text,) in self._db.execute("SELECT event FROM alarms ORDER BY time_s")]

    def latest_alarms(self, start_s: float = -math.inf, end_s: float = math.inf) -> Iterator[dict[str, Any]]:
        """Those found in this stretch, newest first."""
        query = "SELECT event FROM alarms WHERE time_s BETWEEN ? AND ? ORDER BY time_s DESC"
        return (json.loads(text) for (text,) in self._db.execute(query, (start_s, end_s)))

    def span_s(self, streams: Collection[str] | None = None) -> tuple[float, float] | None:
        """The Unix times of these streams' first and last reading, if there is any."""
        ids = self._ids(streams)
        if not (chunks := self._chunk_numbers(ids)):
            return None
        first, last = (self._chunk(ids, chunk, "readings").values() for chunk in (chunks[0], chunks[-1]))
        return min(each[0][0] for each in first) / NS_PER_S, max(each[-1][0] for each in last) / NS_PER_S

    def chunks(
        self,
        streams: Collection[str] | None,
        start_ns: int = -_LARGEST,
        end_ns: int = _LARGEST,
        of: str = "readings",
    ) -> Iterator[tuple[float, dict[str, NDArray[Any]]]]:
        """In order of time: the share that is done, and each stream's `readings`, `band` or `scores`."""
        if of == "scores" and self._db.execute("PRAGMA user_version").fetchone()[0] < 2:
            return
        ids = self._ids(streams)
        numbers = [n for n in self._chunk_numbers(ids) if start_ns // CHUNK_NS <= n <= end_ns // CHUNK_NS]
        for done, chunk in enumerate(numbers):
            found = self._chunk(ids, chunk, of).items()
            own = {
                name: each[(each["time_ns"] >= start_ns) & (each["time_ns"] < end_ns)] for name, each in found
            }
            yield done / len(numbers), own

    def readings(
        self, streams: Collection[str] | None, start_ns: int | None, end_ns: int | None
    ) -> Iterator[tuple[int, str, float]]:
        """As the journal gives them."""
        start_ns, end_ns = -_LARGEST if start_ns is None else start_ns, _LARGEST if end_ns is None else end_ns
        for _, chunk in self.chunks(streams, start_ns, end_ns):
            own = (
                [(time_ns, name, value) for time_ns, value in each.tolist()] for name, each in chunk.items()
            )
            yield from sorted(itertools.chain.from_iterable(own), key=itemgetter(0))

    def add_readings(self, name: str, step_s: float, readings: NDArray[Any]) -> int:
        """Those of one chunk, in place of any at the same times. Return how many times are new."""
        self._db.execute("INSERT OR IGNORE INTO streams VALUES (NULL, ?, ?, 0)", (name, step_s))
        (stream,) = self._db.execute("SELECT id FROM streams WHERE name = ?", (name,)).fetchone()
        chunk = int(readings["time_ns"][0] // CHUNK_NS)
        old = self._chunk({stream: name}, chunk, "readings").get(name, readings[:0])
        merged = np.concatenate([old[~np.isin(old["time_ns"], readings["time_ns"])], readings])
        merged = merged[np.argsort(merged["time_ns"], kind="stable")]
        if merged.tobytes() != old.tobytes():
            self._db.execute(
                "REPLACE INTO chunks VALUES (?, ?, ?, NULL, NULL)", (stream, chunk, seal(merged.tobytes()))
            )
            change = "UPDATE streams SET step_s = max(step_s, ?), revision = ? WHERE id = ?"
            self._db.execute(change, (step_s, self._revise(), stream))
        return max(len(merged) - len(old), 0)

    def add_mark(self, mark: Mark) -> int:
        """Return its id. One that is there already stays as it is."""
        text = json.dumps(mark.state())
        if found := self._db.execute("SELECT id FROM marks WHERE mark = ?", (text,)).fetchone():
            return int(found[0])
        self._revise()
        return int(self._db.execute("INSERT INTO marks (mark) VALUES (?)", (text,)).lastrowid or 0)

    def remove_mark(self, number: int) -> None:
        self._revise()
        self._db.execute("DELETE FROM marks WHERE id = ?", (number,))

    def put_learned(self, stream: int, of: str, rows: NDArray[Any]) -> None:
        """The `band` or the `scores` of whole chunks."""
        chunks, starts = np.unique(rows["time_ns"] // CHUNK_NS, return_index=True)
        parts = zip(np.split(rows, starts[1:]), chunks.tolist(), strict=False)
        change = f"UPDATE chunks SET {of} = ? WHERE stream = ? AND chunk = ?"
        self._db.executemany(change, [(seal(part.tobytes()), stream, chunk) for part, chunk in parts])

    def put_alarms(self, streams: Sequence[str], alarms: Iterable[tuple[str, float, dict[str, Any]]]) -> None:
        """In place of these streams' earlier ones. Each comes with a stream of its own, and its time."""
        known = self.streams()
        self._db.executemany("DELETE FROM alarms WHERE stream = ?", [(known[name].id,) for name in streams])
        rows = [(known[name].id, time_s, json.dumps(event)) for name, time_s, event in alarms]
        self._db.executemany("INSERT INTO alarms VALUES (?, ?, ?)", rows)

    def commit(self) -> None:
        self._db.commit()

    def copy_to(self, file: Path) -> None:
        self._db.execute("VACUUM INTO CAST(? AS TEXT)", (os.fsencode(file.absolute()),))

    def _revise(self) -> int:
        self._db.execute("UPDATE revision SET number = number + 1")
        return self.revision

    def _ids(self, streams: Collection[str] | None) -> dict[int, str]:
        return {each.id: name for name, each in self.streams().items() if streams is None or name in streams}

    def _chunk_numbers(self, ids: Collection[int]) -> list[int]:
        query = (
            f"SELECT DISTINCT chunk FROM chunks WHERE stream IN ({','.join(map(str, ids))}) ORDER BY chunk"
        )
        return [chunk for (chunk,) in self._db.execute(query).fetchall()]

    def _chunk(self, ids: dict[int, str], chunk: int, of: str) -> dict[str, NDArray[Any]]:
        query = f"SELECT stream, {of} FROM chunks WHERE chunk = ? AND stream IN ({','.join(map(str, ids))})"
        found, kind = self._db.execute(query, (chunk,)).fetchall(), BAND if of == "band" else READING
        return {ids[stream]: np.frombuffer(unseal(data), kind) for stream, data in found if data is not None}


@contextlib.contextmanager
def reading_archive(state: Path) -> Iterator[Archive]:
    """An empty one, if nothing was ever imported or marked."""
    file = state / ARCHIVE_FILE
    with ARCHIVE.explained(file), contextlib.ExitStack() as stack:
        db = None
        if file.is_file():
            uri = f"{file.absolute().as_uri()}?mode=ro"
            db = stack.enter_context(
                contextlib.closing(sqlite3.connect(uri, uri=True, check_same_thread=False))
            )
        if db and db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            ARCHIVE.check_version(db, file)
        else:
            db = stack.enter_context(contextlib.closing(ARCHIVE.open(None)))
        yield Archive(db)


@contextlib.contextmanager
def writing_archive(state: Path) -> Iterator[Archive]:
    """What is written inside lasts together or not at all, but for a `commit` in between."""
    make_folder(state)
    if not (file := state / ARCHIVE_FILE).exists():
        write_whole(file, b"", replace=False)  # so that after sudo it belongs to fusion's user
    with ARCHIVE.explained(file), contextlib.closing(ARCHIVE.open(file)) as db:
        db.execute(f"PRAGMA busy_timeout = {_WAIT_MS}")
        with db:
            yield Archive(db)


def with_imported(
    stored: Iterable[tuple[int, str, float]], imported: Iterable[tuple[int, str, float]]
) -> Iterator[tuple[int, str, float]]:
    """Both in order of time. An imported reading that the journal has too is given once."""
    tagged = heapq.merge(
        zip(stored, itertools.repeat(False)),
        zip(imported, itertools.repeat(True)),
        key=lambda each: each[0][0],
    )
    latest_ns, seen = None, set[str]()
    for reading, is_imported in tagged:
        if reading[0] != latest_ns:
            latest_ns, seen = reading[0], set()
        if not is_imported:
            seen.add(reading[1])
        if not (is_imported and reading[1] in seen):
            yield reading
