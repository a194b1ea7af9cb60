"""The SQLite files, spool and journal: how they open and migrate, and how they say that they cannot."""

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained

# Checking a larger file would hold up a restart. Its checksums still catch damage when it is read.
_CHECK_UP_TO_BYTES = 2**28


class Damaged(sqlite3.DatabaseError):
    """A checksum or a count disagrees with the stored data."""


class UnusableFile(SteinwatchError):
    """The disk, or the file on it, has failed."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class DamagedFile(UnusableFile):
    pass


Step = str | Callable[[sqlite3.Connection], None]
"""From one version to the next: SQL, or a function. It runs in a transaction, and must not commit."""


@dataclass(frozen=True)
class Format:
    """`schema` makes a new file of the present version. `steps[n - 1]` takes version n to n + 1."""

    name: str
    application_id: int
    version: int
    page_bytes: int
    synchronous: str
    schema: str
    steps: tuple[Step, ...] = ()

    def open(self, file: Path | None) -> sqlite3.Connection:
        """Open, migrate or create the file, or one in memory. Writes last once they are committed."""
        with self.explained(file):
            db = sqlite3.connect(file or ":memory:", check_same_thread=False)
            try:
                self._prepare(db, file)
            except UnicodeDecodeError:  # SQLite's message quotes the damaged bytes
                db.close()
                raise Damaged("its schema cannot be read") from None
            except BaseException:
                db.close()
                raise
        return db

    def _prepare(self, db: sqlite3.Connection, file: Path | None) -> None:
        new = not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        if new:
            db.execute(f"PRAGMA page_size = {self.page_bytes}")
        else:
            self.check_version(db, file)
            if used_bytes(db) < _CHECK_UP_TO_BYTES:
                (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
                if verdict != "ok":
                    raise Damaged(verdict.splitlines()[-1])
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA synchronous = {self.synchronous}")
        db.execute(f"PRAGMA journal_size_limit = {2000 * self.page_bytes}")
        if new:
            db.executescript(
                f"BEGIN; {self.schema}; PRAGMA application_id = {self.application_id};"
                f"PRAGMA user_version = {self.version}; COMMIT"
            )
        elif file:
            self._migrate(db, file)

    def _migrate(self, db: sqlite3.Connection, file: Path) -> None:
        """A step and its version number commit together, so a crash leaves one version or the other.

        The copy guards against a step that goes wrong. It stays until the last step has succeeded.
        """
        found = self.check_version(db, file)
        copy = file.with_name(f"{file.name}.before-upgrade")
        if found < self.version:
            _copy(db, copy)
        for version in range(found, self.version):
            step = self.steps[version - 1]
            with db:
                db.executescript(f"BEGIN IMMEDIATE; {step if isinstance(step, str) else ''}")
                if callable(step):
                    step(db)
                db.execute(f"PRAGMA user_version = {version + 1}")
        if copy.exists():
            db.execute("PRAGMA wal_checkpoint")  # puts the steps on the disk, whatever `synchronous` is
            copy.unlink()

    def check_version(self, db: sqlite3.Connection, file: Path | None) -> int:
        """The file's version. It may be an earlier one, which a program that only reads must allow for."""
        if db.execute("PRAGMA application_id").fetchone()[0] != self.application_id:
            raise SteinwatchError(
                f"{file} is not a Steinwatch {self.name}; move it away or give another --state"
            )
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if not 1 <= version <= self.version:
            raise SteinwatchError(
                f"{file} has {self.name} format {version}, and this release reads {self.version}; "
                "upgrade Steinwatch"
            )
        return int(version)

    @contextlib.contextmanager
    def explained(self, file: Path | None) -> Iterator[None]:
        """Turn a fault of the disk or the file into the user's error."""
        try:
            yield
        except (sqlite3.ProgrammingError, sqlite3.IntegrityError):
            raise
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
            if damaged:
                advice = (
                    "it is damaged and was left as it is; restore it, or move it away to start an empty one"
                )
            else:
                advice = (
                    "what it holds is safe; check that the disk is not full and that the folder is writable"
                )
            message = f"cannot use the {self.name} {file} ({error}): {advice}"
            raise (DamagedFile if damaged else UnusableFile)(message, str(error)) from None


def _copy(db: sqlite3.Connection, copy: Path) -> None:
    """The copy appears whole or not at all."""
    draft = copy.with_name(f"{copy.name}.partial")
    with explained(f"keep the copy {copy}"):
        draft.unlink(missing_ok=True)
        try:
            db.execute("VACUUM INTO CAST(? AS TEXT)", (os.fsencode(draft.absolute()),))
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.replace(copy)
        finally:
            draft.unlink(missing_ok=True)


def used_bytes(db: sqlite3.Connection) -> int:
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def seal(data: bytes) -> bytes:
    """Append a checksum, since SQLite would not notice a changed byte inside a value."""
    return data + zlib.crc32(data).to_bytes(4, "little")


def unseal(sealed: object) -> memoryview:
    if isinstance(sealed, bytes):
        data = memoryview(sealed)[:-4]
        if zlib.crc32(data).to_bytes(4, "little") == sealed[-4:]:
            return data
    raise Damaged("a checksum does not match")
