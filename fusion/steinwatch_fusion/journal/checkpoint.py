"""The journal's checkpoint, which takes the place of the steps that led up to it.

It is stored in parts, since SQLite copies a value twice. A large one may be written over many commits. Its
parts then follow the old ones and an empty part, and count for nothing until the last is written.
"""

import sqlite3
import zlib
from collections import deque
from collections.abc import Iterable
from itertools import chain, islice

from steinwatch_common.database import seal, unseal
from steinwatch_fusion.state.snapshot import State, pack_in_parts, unpack_parts

_PART_BYTES = 2**20
_PARTS_AT_ONCE = 16  # which take a tenth of a second on a fast disk, and a second on a card
_MOST_WAITING = 512  # parts in memory. Any more are written at once
_COMPRESSED = b"\x78"  # as zlib begins, and no map of msgpack does
_EMPTY_PART = "(SELECT min(id) FROM checkpoint WHERE length(part) = 0)"


class Checkpoint:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.bytes = 0  # of the latest
        self.spare_bytes = 0  # of the one before, which is kept until the latest is whole
        self._db, self._waiting, self._last_step = db, deque[bytes](), 0

    @property
    def is_unfinished(self) -> bool:
        return bool(self._waiting)

    def put(self, state: State, *, compressed: bool = False) -> None:
        parts = pack_in_parts(state, _PART_BYTES)
        self._replace(zlib.compress(part, 1) if compressed else part for part in parts)

    def put_gradually(self, state: State) -> None:
        """As `put`, but a large one is left for `write_some`. The one before must be finished."""
        parts = pack_in_parts(state, _PART_BYTES)
        if len(first := list(islice(parts, _PARTS_AT_ONCE + 1))) <= _PARTS_AT_ONCE:
            self._replace(first)
            return
        (self._last_step,) = self._db.execute("SELECT max(id) FROM steps").fetchone()
        self._db.execute("INSERT INTO checkpoint (part) VALUES (x'')")
        self.spare_bytes, self.bytes = self.bytes, 0
        for part in chain(first, parts):
            self._waiting.append(part)
            self.bytes += len(part)
            self._write(len(self._waiting) - _MOST_WAITING)

    def write_some(self) -> None:
        self._write(min(len(self._waiting), _PARTS_AT_ONCE))

    def read(self) -> State | None:
        """The latest that was put. After a crash, the latest that was written whole."""
        self._write(len(self._waiting))
        first = self._db.execute("SELECT substr(part, 1, 1) FROM checkpoint ORDER BY id LIMIT 1").fetchone()
        query = f"SELECT part FROM checkpoint WHERE coalesce(id < {_EMPTY_PART}, 1) ORDER BY id"
        parts = (unseal(part) for (part,) in self._db.execute(query))
        return unpack_parts(map(zlib.decompress, parts) if first == (_COMPRESSED,) else parts)

    def _replace(self, parts: Iterable[bytes]) -> None:
        self._waiting.clear()
        self._db.execute("DELETE FROM checkpoint")
        self._db.execute("DELETE FROM steps")
        self._insert(parts)
        (self.bytes,) = self._db.execute("SELECT sum(length(part)) FROM checkpoint").fetchone()
        self.spare_bytes = 0

    def _write(self, parts: int) -> None:
        self._insert(self._waiting.popleft() for _ in range(parts))
        if parts > 0 and not self._waiting:
            self._db.execute(f"DELETE FROM checkpoint WHERE id <= {_EMPTY_PART}")
            self._db.execute("DELETE FROM steps WHERE id <= ?", (self._last_step,))

    def _insert(self, parts: Iterable[bytes]) -> None:
        self._db.executemany("INSERT INTO checkpoint (part) VALUES (?)", ((seal(part),) for part in parts))
