"""The daemon's hold on the journal. All that is written between two commits lasts or vanishes together."""

import functools
import json
import logging
import sqlite3
from collections.abc import Iterator
from typing import Any

import msgpack

from steinwatch_common.database import Damaged, seal, unseal, used_bytes
from steinwatch_fusion.journal import space
from steinwatch_fusion.journal.checkpoint import Checkpoint
from steinwatch_fusion.journal.queries import Queries
from steinwatch_fusion.journal.retention import Retention
from steinwatch_fusion.journal.schema import BROADCAST_KINDS, split_readings
from steinwatch_fusion.state.snapshot import State, pack_state, unpack_state

_EVENTS_KEPT_PER_KIND = 100_000
# A statement costs as much as a row. SQLite before 3.32 takes at most 999 values.
_ROWS_PER_INSERT, _CELLS_PER_ROW = (128, 1), 6
_LOG_PAGES = 1_000  # as in SQLite by default
_TRIM_ROWS = 500
_TRIM_ROUNDS = 200  # for one call, which then takes a fraction of a second
_LEAST_SHARE_OF_READINGS = 0.1  # of max_size, however large the checkpoint is

log = logging.getLogger(__name__)


class Journal(Queries):
    def __init__(self, db: sqlite3.Connection) -> None:
        super().__init__(db)
        self.running_s = 0
        self._cells: list[int | bytearray | None] = []  # of the rows since the last commit
        (newest,) = db.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = 'rows'").fetchone()
        self.next_row: int = (newest or 0) + 1
        self._events_added = 0
        self._hurried = False
        self.checkpoint = Checkpoint(db)
        self._warned_of: Retention | None = None

    def add_stream(self, column: int, node: int, name: str) -> None:
        self._db.execute("INSERT INTO streams VALUES (?, ?, ?)", (column, node, name))

    def add_row(self, node: int, time_ns: int, clock_ns: int | None, columns: bytes, values: bytes) -> None:
        # The driver binds a bytearray at once, where for bytes it first looks for an adapter.
        readings = bytearray(seal(columns + values))
        self._cells += self.next_row, node, time_ns, clock_ns, self.running_s, readings
        self.next_row += 1

    def add_cells(self, cells: list[int | bytearray | None]) -> None:
        """Of the rows from `next_row` on, as `add_row` makes them."""
        self._cells += cells
        self.next_row += len(cells) // _CELLS_PER_ROW

    def rows_in_ticks(self, first_row: int) -> Iterator[tuple[int, int, bytes, bytes]]:
        query = "SELECT id, clock_ns, readings FROM rows WHERE id >= ? AND clock_ns IS NOT NULL ORDER BY id"
        for row, clock_ns, sealed in self._db.execute(query, (first_row,)):
            yield row, clock_ns, *split_readings(sealed)

    def add_event(self, event: dict[str, Any], clock_ns: int) -> dict[str, Any]:
        """Return the event with its id."""
        record = (event["event"], clock_ns, json.dumps(event))
        added = self._db.execute("INSERT INTO events (kind, clock_ns, event) VALUES (?, ?, ?)", record)
        self._events_added += 1
        if self._events_added % 1000 == 1:
            self._trim_events()
        return {**event, "id": added.lastrowid}

    def rewrite_event(self, event: dict[str, Any]) -> None:
        self._db.execute("UPDATE events SET event = ? WHERE id = ?", (json.dumps(event), event["id"]))

    def last_broadcast(self, before_ns: int = 2**63 - 1) -> int:
        """The id of the last event for the nodes that was raised before this time, or 0."""
        query = "SELECT max(id) FROM events WHERE kind IN (?, ?) AND clock_ns < ?"
        return self._db.execute(query, (*BROADCAST_KINDS, before_ns)).fetchone()[0] or 0

    def put(self, name: str, state: State) -> None:
        self._db.execute("REPLACE INTO state VALUES (?, ?)", (name, seal(pack_state(state))))

    def get(self, name: str) -> State | None:
        found = self._db.execute("SELECT state FROM state WHERE name = ?", (name,)).fetchone()
        return _unpack(found[0]) if found else None

    def put_nodes(self, states: list[tuple[int, State]]) -> None:
        pack = msgpack.Packer().pack
        self._db.executemany(
            "INSERT INTO nodes VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET state = excluded.state",
            [(number, bytearray(seal(pack(state)))) for number, state in states],
        )

    def nodes(self) -> list[State]:
        return [_unpack(sealed) for (sealed,) in self._db.execute("SELECT state FROM nodes ORDER BY id")]

    def add_step(self, step: State) -> None:
        self._db.execute("INSERT INTO steps (step) VALUES (?)", (seal(pack_state(step)),))

    def steps(self) -> Iterator[State]:
        return (_unpack(sealed) for (sealed,) in self._db.execute("SELECT step FROM steps ORDER BY id"))

    def drop_damaged_steps(self) -> bool:
        """Those from the first whose checksum is wrong. Return whether there was one."""
        for number, sealed in self._db.execute("SELECT id, step FROM steps ORDER BY id"):
            try:
                unseal(sealed)
            except Damaged:
                self._db.execute("DELETE FROM steps WHERE id >= ?", (number,))
                return True
        return False

    def count_steps(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM steps").fetchone()[0])

    def commit(self, *, hurried: bool = False) -> None:
        """A `hurried` one is as durable, and leaves it to the next to copy a full write-ahead log back."""
        if hurried != self._hurried:
            self._db.execute(f"PRAGMA wal_autocheckpoint = {0 if hurried else _LOG_PAGES}")
            self._hurried = hurried
        cells, done = self._cells, 0
        for rows in _ROWS_PER_INSERT:
            size = rows * _CELLS_PER_ROW
            starts = range(done, len(cells) - size + 1, size)
            self._db.executemany(_insert(rows), (cells[start : start + size] for start in starts))
            done += len(starts) * size
        cells.clear()
        self._db.commit()

    def prepare_to_run(self, retention: Retention, keep_from_row: int) -> None:
        """What may take too long once nodes are being served. Call it with nothing uncommitted."""
        if not space.can_give_back(self._db):
            while not self._delete_rows(retention, keep_from_row):
                self._db.commit()
            self._db.commit()
            space.enable_giving_back(self._db)
        # From here on SQLite must not need a new file, as the nodes may have taken every descriptor.
        self._db.execute("PRAGMA temp_store = MEMORY")
        # Debian's SQLite would write zeros over each old checkpoint and row, and so write all of them twice.
        self._db.execute("PRAGMA secure_delete = FAST")

    def trim(self, retention: Retention, keep_from_row: int) -> None:
        """Delete the rows that were stored first, while they are too old or the journal is too large."""
        self._delete_rows(retention, keep_from_row)
        space.give_back(self._db, self.checkpoint.spare_bytes)

    def _delete_rows(self, retention: Retention, keep_from_row: int) -> bool:
        """Return whether that was all."""
        oldest_s, most_bytes = self.running_s - retention.max_age_s, self._most_bytes(retention)
        for _ in range(_TRIM_ROUNDS):
            first = self._db.execute("SELECT id, stored_s FROM rows ORDER BY id LIMIT 1").fetchone()
            too_large = used_bytes(self._db) > most_bytes
            if first is None or first[0] >= keep_from_row or not (too_large or first[1] < oldest_s):
                return True
            end = min(first[0] + _TRIM_ROWS, keep_from_row)
            self._db.execute(
                "DELETE FROM rows WHERE id < ? AND (? OR stored_s < ?)", (end, too_large, oldest_s)
            )
        return False

    def _most_bytes(self, retention: Retention) -> float:
        least = self.checkpoint.bytes + _LEAST_SHARE_OF_READINGS * retention.max_size_bytes
        if least > retention.max_size_bytes and retention != self._warned_of:
            self._warned_of = retention
            log.warning(
                "what was learned takes %.1f MB of the journal, which so passes max_size and keeps few "
                "readings; raise max_size under [journal]",
                self.checkpoint.bytes / 1e6,
            )
        return (
            max(least, retention.max_size_bytes) + self.checkpoint.spare_bytes * self.checkpoint.is_unfinished
        )

    def _trim_events(self) -> None:
        for (kind,) in self._db.execute("SELECT DISTINCT kind FROM events").fetchall():
            self._db.execute(
                "DELETE FROM events WHERE kind = ?1 AND id <="
                " (SELECT id FROM events WHERE kind = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)",
                (kind, _EVENTS_KEPT_PER_KIND),
            )


@functools.cache
def _insert(rows: int) -> str:
    return "INSERT INTO rows VALUES " + ", ".join(["(?, ?, ?, ?, ?, ?)"] * rows)


def _unpack(sealed: bytes) -> State:
    return unpack_state(bytes(unseal(sealed)))
