"""Rows that fusion has not acknowledged, in SQLite.

Rows enter an open transaction and leave it again when they are acknowledged. Nothing reaches the
card unless somebody calls `save`, so a node with a healthy link hardly writes at all.
"""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import msgpack

from steinwatch_common.database import Damaged, Format, seal, unseal, used_bytes
from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.delivery.clock import ClockMap

SPOOL_FILE = "spool.sqlite"
SPOOL = Format(
    name="spool",
    application_id=0x53577370,
    version=1,
    page_bytes=1024,  # small pages make small writes
    synchronous="NORMAL",
    schema="""
        CREATE TABLE rows (id INTEGER PRIMARY KEY, readings INTEGER NOT NULL, row BLOB NOT NULL);
        CREATE TABLE ledger (id INTEGER PRIMARY KEY CHECK (id = 0), ledger BLOB NOT NULL)
    """,
)


class Row(NamedTuple):
    time_ns: int  # Unix time if recorded, or else the steady clock's
    recorded: bool
    values: dict[str, float | None]


@dataclass
class Boot:
    """One run of the agent. Its rows `oldest` to `next` - 1 are in the spool, at id `base` + seq."""

    id: str
    machine_boot: str
    base: int
    oldest: int = 0
    next: int = 0
    accepted: int = 0  # this and the next two count readings, not rows
    released: int = 0  # acknowledged or dropped
    dropped: int = 0


class Spool:
    def __init__(
        self, db: sqlite3.Connection, node: str, boot: str, machine_boot: str, most_bytes: int
    ) -> None:
        self._db, self._node, self._most_bytes = db, node, most_bytes
        self.boots: list[Boot] = []
        self.clocks: dict[str, ClockMap] = {}
        self.journal: str | None = None  # with `alarm`, the last alarm that this node was given
        self.alarm = 0
        self.name_is_taken = False  # fusion says so, and the rows may then go under another
        self.dropped = 0  # readings, since this start
        self.saved_rows = 0  # of the current boot: the rows before this one are in the file or at fusion
        self.stale = False  # the file still holds rows that are gone
        self._at_most_bytes = used_bytes(db)  # a bound on the size, which spares asking at every row
        self._load()
        base = max((old.base + old.next for old in self.boots), default=0)
        self.current = Boot(boot, machine_boot, base)
        self.boots.append(self.current)
        self.clock = self.clocks.setdefault(machine_boot, ClockMap())

    def _load(self) -> None:
        if found := self._db.execute("SELECT ledger FROM ledger").fetchone():
            ledger = msgpack.unpackb(unseal(found[0]))
            self.boots = [Boot(**boot) for boot in ledger["boots"]]
            self.clocks = {name: ClockMap(**clock) for name, clock in ledger["clocks"].items()}
            self.journal, self.alarm = ledger["journal"], ledger["alarm"]
            taken = ledger.get("name_is_taken", False)
            self.name_is_taken = taken and ledger["node"] == self._node
            if ledger["node"] != self._node and self.backlog and not taken:
                raise SteinwatchError(
                    f"the spool holds {self.backlog} unsent readings of the node {ledger['node']!r}; "
                    "run under that name until they are sent, or give another --state"
                )
        # Damage is best found now, before new rows join the file.
        rows = sum(1 for (sealed,) in self._db.execute("SELECT row FROM rows") if unseal(sealed))
        if rows != sum(boot.next - boot.oldest for boot in self.boots):
            raise Damaged("rows are missing")

    @property
    def backlog(self) -> int:
        return sum(boot.accepted - boot.released for boot in self.boots)

    def fuller_than(self, share: float) -> bool:
        if self._at_most_bytes > share * self._most_bytes:
            self._at_most_bytes = used_bytes(self._db)
        return self._at_most_bytes > share * self._most_bytes

    def append(self, row: Row) -> None:
        boot = self.current
        record = (boot.base + boot.next, len(row.values), seal(msgpack.packb(row)))
        self._db.execute("INSERT INTO rows VALUES (?, ?, ?)", record)
        self._at_most_bytes += len(record[2]) + 4 * SPOOL.page_bytes
        boot.next += 1
        boot.accepted += len(row.values)

    def read(self, boot: Boot, seq: int) -> Iterator[tuple[Row, int]]:
        """The boot's rows from `seq` on, each with its size in bytes."""
        ids = (boot.base + seq, boot.base + boot.next)
        for (sealed,) in self._db.execute("SELECT row FROM rows WHERE id >= ? AND id < ? ORDER BY id", ids):
            yield Row(*msgpack.unpackb(unseal(sealed))), len(sealed)

    def release(self, boot: Boot, seq: int) -> int:
        """Remove the boot's rows before `seq`. Return the number of readings in them."""
        seq = min(seq, boot.next)
        if seq <= boot.oldest:
            return 0
        ids = (boot.base + boot.oldest, boot.base + seq)
        (readings,) = self._db.execute(
            "SELECT sum(readings) FROM rows WHERE id >= ? AND id < ?", ids
        ).fetchone()
        self._db.execute("DELETE FROM rows WHERE id >= ? AND id < ?", ids)
        self.stale |= boot is not self.current or boot.oldest < self.saved_rows
        boot.oldest = seq
        boot.released += readings
        return int(readings)

    def make_room(self) -> None:
        """Drop the oldest rows, a hundredth at a time, until the spool is within its cap."""
        while self.fuller_than(1) and (boot := next((b for b in self.boots if b.oldest < b.next), None)):
            readings = self.release(boot, boot.oldest + 1 + (boot.next - boot.oldest) // 100)
            boot.dropped += readings
            self.dropped += readings

    def save(self) -> None:
        """Hand everything to the operating system, after which killing the process loses nothing."""
        in_use = {boot.machine_boot for boot in self.boots}
        self.clocks = {name: clock for name, clock in self.clocks.items() if name in in_use}
        ledger = {
            "node": self._node,
            "boots": [vars(boot) for boot in self.boots if boot.oldest < boot.next or boot.dropped],
            "clocks": {name: vars(clock) for name, clock in self.clocks.items()},
            "journal": self.journal,
            "alarm": self.alarm,
            "name_is_taken": self.name_is_taken,
        }
        self._db.execute("REPLACE INTO ledger VALUES (0, ?)", (seal(msgpack.packb(ledger)),))
        self._db.commit()
        self.saved_rows, self.stale = self.current.next, False

    def sync(self) -> None:
        """Save, and wait for the card, after which a power cut loses nothing."""
        self.save()
        self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
