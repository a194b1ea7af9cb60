"""Giving the disk back. SQLite only marks the pages of deleted rows as free, and keeps them in its file."""

import logging
import sqlite3

from steinwatch_common.database import used_bytes

_INCREMENTAL = 2
# The rows that come next would take these pages again.
_SLACK_SHARE, _LEAST_SLACK_PAGES = 0.02, 256
_PAGES_AT_ONCE = 2_000  # 8 MB, which takes a fraction of a second
_QUICK_REWRITE_BYTES = 2**24
_WORTH_A_REWRITE = 0.2  # of the file free

log = logging.getLogger(__name__)


def give_back(db: sqlite3.Connection, spare_bytes: int = 0) -> None:
    """Cut some free pages off the file, as part of the transaction at hand."""
    if _pragma(db, "auto_vacuum") == _INCREMENTAL:
        slack = max(int(_pragma(db, "page_count") * _SLACK_SHARE), _LEAST_SLACK_PAGES)
        slack += spare_bytes // _pragma(db, "page_size")
        # Python's driver steps this pragma only once, which frees one page.
        for _ in range(min(_pragma(db, "freelist_count") - slack, _PAGES_AT_ONCE)):
            db.execute("PRAGMA incremental_vacuum(1)").fetchall()


def can_give_back(db: sqlite3.Connection) -> bool:
    return _pragma(db, "auto_vacuum") == _INCREMENTAL


def enable_giving_back(db: sqlite3.Connection) -> None:
    """A file has to be rewritten once for that, so a large one waits until there is much to gain."""
    large = used_bytes(db) > _QUICK_REWRITE_BYTES
    if large and _pragma(db, "freelist_count") < _WORTH_A_REWRITE * _pragma(db, "page_count"):
        return
    if large:
        log.info("rewriting the journal, once, to give its free space back")
    try:
        db.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")
    except sqlite3.OperationalError as error:
        log.warning("the journal keeps its size (%s); a rewrite needs room for a second copy", error)


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])
