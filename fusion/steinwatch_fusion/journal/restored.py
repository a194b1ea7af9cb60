"""A journal that was restored from a copy must not give out the ids that its original has used since.

Nodes and receivers know an event by its id, and would drop a new alarm as one that they have had.
"""

import contextlib
import sqlite3
import time
from pathlib import Path

from steinwatch_common.folder import explained
from steinwatch_common.text import iso_time
from steinwatch_fusion.journal.schema import JOURNAL, JOURNAL_FILE
from steinwatch_fusion.journal.writer import Journal

STAMP_FILE = "stamp"  # empty, and never written. No copy can keep the time at which its inode last changed
# More than the original can have used. By time, so that a copy which is restored twice skips further.
_LEAST_SKIP, _SKIP_PER_S = 10_000, 10
_MODE_BYTE, _WITHOUT_LOG = 18, b"\x01"  # in SQLite's header


def open_journal(state: Path) -> sqlite3.Connection:
    """For the daemon. If the folder is a copy, or its journal a backup, the ids skip ahead."""
    file, stamp = state / JOURNAL_FILE, state / STAMP_FILE
    with explained(f"use {state}"):
        if not stamp.exists():  # touching it would change its time
            stamp.touch()
        stamped_ns, is_backup = stamp.stat().st_ctime_ns, file.is_file() and _is_backup(file)
    with contextlib.ExitStack() as on_failure, JOURNAL.explained(file):
        db = on_failure.enter_context(contextlib.closing(JOURNAL.open(file)))
        journal = Journal(db)
        if is_backup or (journal.get("stamp") or {}).get("ns", stamped_ns) != stamped_ns:
            _skip_ids(db, journal)
        journal.put("stamp", {"ns": stamped_ns})
        journal.commit()
        on_failure.pop_all()
    return db


def _is_backup(file: Path) -> bool:
    """A daemon's journal has a write-ahead log, and the copy that a backup makes of it has none."""
    with file.open("rb") as header:
        return header.read(_MODE_BYTE + 1)[_MODE_BYTE:] == _WITHOUT_LOG


def _skip_ids(db: sqlite3.Connection, journal: Journal) -> None:
    now_s, newest = time.time(), journal.events(limit=1, newest_first=True)
    idle_s = max(now_s - newest[0].get("raised_s", now_s), 0) if newest else 0
    message = "the state is a copy, so ids skip ahead of those that its original may have used"
    notice = journal.add_event(
        {"event": "notice", "time": iso_time(now_s), "message": message, "raised_s": now_s}, 0
    )
    # The notice takes the first new id, and SQLite counts on from the largest.
    db.execute(
        "UPDATE events SET id = id + ? WHERE id = ?",
        (_LEAST_SKIP + round(_SKIP_PER_S * idle_s), notice["id"]),
    )
