"""What can be asked of a journal, by the daemon and by other programs alike."""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any

from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.journal.schema import unpack_event, unpack_reading, unpack_readings

_LARGEST = 2**63 - 1


class Queries:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.journal_id: str = db.execute("SELECT id FROM identity").fetchone()[0]

    def streams(self) -> list[tuple[int, str]]:
        """Each stream's node number and name, in the order of their columns."""
        return self._db.execute("SELECT node, name FROM streams ORDER BY id").fetchall()

    def events(
        self,
        after: int = 0,
        limit: int = 1000,
        kinds: Iterable[str] | None = None,
        newest_first: bool = False,
        before: int = _LARGEST,
    ) -> list[dict[str, Any]]:
        wanted = () if kinds is None else tuple(kinds)
        of_kind = "" if kinds is None else f"AND kind IN ({','.join('?' * len(wanted))})"
        order = "DESC" if newest_first else "ASC"
        query = f"SELECT id, event FROM events WHERE id > ? AND id < ? {of_kind} ORDER BY id {order} LIMIT ?"
        found = self._db.execute(query, (min(after, _LARGEST), before, *wanted, min(limit, _LARGEST)))
        return [unpack_event(*row) for row in found.fetchall()]

    def event(self, event_id: int) -> dict[str, Any] | None:
        if not 0 <= event_id <= _LARGEST:
            return None
        found = self._db.execute("SELECT id, event FROM events WHERE id = ?", (event_id,)).fetchone()
        return unpack_event(*found) if found else None

    def time_before(self, end_ns: int, nodes: Iterable[int], rows: int) -> int | None:
        """The time from which these nodes stored so many rows up to `end_ns`. None if they stored fewer."""
        query = (
            "SELECT time_ns FROM rows INDEXED BY rows_by_time WHERE time_ns < ?"
            f" AND node IN ({','.join(str(int(node)) for node in nodes)})"
            " ORDER BY time_ns DESC LIMIT 1 OFFSET ?"
        )
        found = self._db.execute(query, (end_ns, min(rows, _LARGEST))).fetchone()
        return int(found[0]) if found else None

    def span_s(self, before_s: float | None = None) -> tuple[float, float] | None:
        """The Unix times of the first and the last row, if there is any."""
        before_ns = _LARGEST if before_s is None else round(before_s * NS_PER_S)
        first, last = (
            self._db.execute(f"SELECT {end}(time_ns) FROM rows WHERE time_ns < ?", (before_ns,)).fetchone()[0]
            for end in ("min", "max")
        )
        return None if first is None or last is None else (first / NS_PER_S, last / NS_PER_S)

    def values_of(
        self, node: int, column: int, start_ns: int, end_ns: int, most_rows: int
    ) -> tuple[list[float], bool]:
        """One stream's finite readings in its node's first rows of a stretch, and whether that was all."""
        query = "SELECT readings FROM rows WHERE time_ns >= ? AND time_ns < ? AND node = ? LIMIT ?"
        rows = self._db.execute(query, (start_ns, end_ns, node, most_rows + 1)).fetchall()
        values = (unpack_reading(sealed, column) for (sealed,) in rows)
        return list(filter(math.isfinite, values)), len(rows) <= most_rows

    def readings(
        self, streams: Iterable[str] | None = None, start_ns: int | None = None, end_ns: int | None = None
    ) -> Iterator[tuple[int, str, float]]:
        """(time_ns, stream, value) from `start_ns` up to `end_ns`, in order of time. Missing is NaN."""
        # Rows are bounded first, so that a running daemon adds none whose streams are not yet listed.
        (newest,) = self._db.execute("SELECT max(id) FROM rows").fetchone()
        known = self.streams()
        wanted = None if streams is None else set(streams)
        names = {column: name for column, (_, name) in enumerate(known) if wanted is None or name in wanted}
        nodes = ",".join(str(int(node)) for node in {known[column][0] for column in names})
        query = (
            "SELECT time_ns, node, id, readings FROM rows INDEXED BY rows_by_time"
            " WHERE (time_ns, node, id) > (?, ?, ?) AND time_ns < ? AND id <= ?"
            f" {'' if wanted is None else f'AND node IN ({nodes})'} ORDER BY time_ns, node, id LIMIT 2000"
        )
        place = (-_LARGEST if start_ns is None else max(start_ns, -_LARGEST), -1, -1)
        end_ns = _LARGEST if end_ns is None else min(end_ns, _LARGEST)
        # A page at a time: one long read would keep the daemon from recycling its write-ahead log.
        while page := self._db.execute(query, (*place, end_ns, newest)).fetchall():
            place = page[-1][:3]
            for time_ns, _, _, sealed in page:
                for column, value in zip(*unpack_readings(sealed), strict=True):
                    if column in names:
                        yield time_ns, names[column], value
