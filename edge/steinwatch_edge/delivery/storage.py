"""Keeps the agent supplied with a spool, since nobody is there to mend one.

A damaged file is set aside, and a new one is begun. If the disk is full or fails, the file is left as
it is and the spool is in memory until the disk works again. Each new spool numbers its rows as a new boot.
"""

import contextlib
import logging
import os
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path

from steinwatch_common.database import DamagedFile, UnusableFile
from steinwatch_edge.delivery.settings import LinkSettings
from steinwatch_edge.delivery.spool import SPOOL, SPOOL_FILE, Spool

log = logging.getLogger(__name__)

MEMORY_BYTES = 16_000_000
RETRY_S = 60.0
_ROOM_BYTES = 4_000_000  # with less than this free, the file would soon fail again
_DAMAGED_KEPT = 3  # a dying card must not fill itself
_SET_ASIDE = "damaged-spool-"


class Storage:
    def __init__(self, settings: LinkSettings, report: Callable[[str, str | None], None]) -> None:
        self._settings, self._report = settings, report
        self._db: sqlite3.Connection | None = None
        self._retry_s = self._set_aside_s = 0.0
        self.file: Path | None = None  # None while the spool is in memory
        try:
            self.spool = self._open(settings.state and settings.state / SPOOL_FILE)
        except UnusableFile as error:
            self.spool = self._after(error)
        self._report_damage()

    def close(self) -> None:
        if self._db:
            self._db.close()

    def replace(self, error: UnusableFile) -> None:
        """The file has failed in use."""
        if self.file is None:
            raise error
        self.close()
        self._change_to(self._after(error))
        self._report_damage()

    def return_to_disk(self) -> bool:
        """Call this often. True if `spool` is a new one, in the file again."""
        state = self._settings.state
        if state is None or time.monotonic() < self._retry_s or (not self.file and self.spool.backlog):
            return False
        self._retry_s = time.monotonic() + RETRY_S
        returned = False
        if not self.file and _free_bytes(state) >= _ROOM_BYTES:
            try:
                self._change_to(self._open(state / SPOOL_FILE))
            except DamagedFile as error:
                self._set_aside(state, error)
            except UnusableFile:
                pass  # it has been reported
            else:
                log.info("the spool is in %s again", self.file)
                returned = True
        self._report_damage()
        return returned

    def _open(self, file: Path | None) -> Spool:
        boot, most_bytes = os.urandom(8).hex(), self._settings.spool_bytes
        with contextlib.ExitStack() as undo, SPOOL.explained(file):
            db = undo.enter_context(contextlib.closing(SPOOL.open(file)))
            most_bytes = most_bytes if file else min(most_bytes, MEMORY_BYTES)
            spool = Spool(db, self._settings.node, boot, _machine_boot() or boot, most_bytes)
            spool.sync()  # finds out now whether the file can be written
            undo.pop_all()
        self.close()
        self._db, self.file = db, file
        return spool

    def _after(self, error: UnusableFile) -> Spool:
        state = self._settings.state
        if state and isinstance(error, DamagedFile) and self._set_aside(state, error):
            try:
                return self._open(state / SPOOL_FILE)
            except UnusableFile as again:
                error = again
        log.error(
            "cannot use the spool in %s (%s); readings wait in memory until it works", state, error.cause
        )
        self._report(
            "spool", f"cannot be written ({error.cause}), so readings wait in memory; check the disk"
        )
        self._retry_s = time.monotonic() + RETRY_S
        return self._open(None)

    def _change_to(self, spool: Spool) -> None:
        if self.spool.journal:  # or the alarms since the file was last written would come again
            spool.journal, spool.alarm = self.spool.journal, self.spool.alarm
        spool.dropped = self.spool.dropped
        self.spool = spool

    def _set_aside(self, state: Path, error: DamagedFile) -> bool:
        if time.monotonic() < self._set_aside_s:
            return False
        self._set_aside_s = time.monotonic() + RETRY_S
        earlier = _damaged(state)
        number = max(earlier, default=0) + 1
        try:
            # The log goes first: left beside a new file by a crash, it would be taken for that file's.
            for suffix in ("-wal", "-shm", ""):
                with contextlib.suppress(FileNotFoundError):
                    (state / f"{SPOOL_FILE}{suffix}").rename(state / f"{_SET_ASIDE}{number}.sqlite{suffix}")
                for old in earlier[: 1 - _DAMAGED_KEPT]:
                    (state / f"{_SET_ASIDE}{old}.sqlite{suffix}").unlink(missing_ok=True)
        except OSError:
            return False
        log.error(
            "the spool is damaged (%s) and was set aside as %s, with any readings that it had not sent",
            error.cause,
            state / f"{_SET_ASIDE}{number}.sqlite",
        )
        return True

    def _report_damage(self) -> None:
        """The report stands while the files do, so that it reaches fusion even after a restart."""
        if self.file:
            problem = (
                f"was damaged and set aside; check the card, then remove {_SET_ASIDE}* from the state folder"
            )
            self._report("spool", problem if _damaged(self.file.parent) else None)


def _damaged(state: Path) -> list[int]:
    numbers = (file.stem.removeprefix(_SET_ASIDE) for file in state.glob(f"{_SET_ASIDE}*.sqlite"))
    return sorted(int(number) for number in numbers if number.isdecimal())


def _free_bytes(folder: Path) -> int:
    with contextlib.suppress(OSError):
        disk = os.statvfs(folder)
        return disk.f_bavail * disk.f_frsize
    return 0


def _machine_boot() -> str | None:
    """What names this start of the machine, and so the zero of its steady clock."""
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return None
