"""The journal's tables, and how a row's readings and an event are packed."""

import json
import math
import struct
from typing import Any

from steinwatch_common.database import Damaged, Format, unseal
from steinwatch_common.packed import unpack_columns, unpack_values

JOURNAL_FILE = "journal.sqlite"
JOURNAL = Format(
    name="journal",
    application_id=0x53576A6C,
    version=1,
    page_bytes=4096,
    synchronous="FULL",  # an acknowledgement has to outlive a power cut
    schema="""
        CREATE TABLE streams (id INTEGER PRIMARY KEY, node INTEGER NOT NULL, name TEXT NOT NULL);
        CREATE TABLE rows (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            node INTEGER NOT NULL,
            time_ns INTEGER NOT NULL,  -- Unix time
            clock_ns INTEGER,          -- fusion's clock, or NULL for a row that was in no tick
            stored_s INTEGER NOT NULL, -- how long fusion had run, in all
            readings BLOB NOT NULL     -- the columns, the values and a checksum
        );
        CREATE INDEX rows_by_time ON rows (time_ns, node);
        CREATE TABLE events (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            kind TEXT NOT NULL,
            clock_ns INTEGER NOT NULL,
            event TEXT NOT NULL
        );
        CREATE INDEX events_by_kind ON events (kind, id);
        CREATE TABLE nodes (id INTEGER PRIMARY KEY, state BLOB NOT NULL);
        CREATE TABLE state (name TEXT PRIMARY KEY, state BLOB NOT NULL);
        CREATE TABLE checkpoint (id INTEGER PRIMARY KEY, part BLOB NOT NULL);
        CREATE TABLE steps (id INTEGER PRIMARY KEY, step BLOB NOT NULL); -- since the checkpoint
        CREATE TABLE identity (id TEXT NOT NULL);
        INSERT INTO identity VALUES (lower(hex(randomblob(8))))
    """,
)

# The kinds of event that go to the nodes.
BROADCAST_KINDS = ("alarm", "recovery")


def split_readings(sealed: bytes) -> tuple[bytes, bytes]:
    data = bytes(unseal(sealed))
    return data[: len(data) // 3], data[len(data) // 3 :]


def unpack_readings(sealed: bytes) -> tuple[tuple[int, ...], tuple[float, ...]]:
    columns, values = split_readings(sealed)
    return unpack_columns(columns), unpack_values(values)


def unpack_reading(sealed: bytes, column: int) -> float:
    """One value of a row, or NaN, at a cost that hardly grows with the row."""
    data, key = unseal(sealed), column.to_bytes(4, "little")
    end = len(data) // 3
    place = sealed.find(key, 0, end)
    while place > 0 and place % 4:  # the same bytes, across two columns
        place = sealed.find(key, place + 1, end)
    return math.nan if place < 0 else float(struct.unpack_from("<d", data, end + 2 * place)[0])


def unpack_event(event_id: int, text: str) -> dict[str, Any]:
    try:
        return {**json.loads(text), "id": event_id}
    except (ValueError, TypeError):
        raise Damaged(f"event {event_id} cannot be read") from None
