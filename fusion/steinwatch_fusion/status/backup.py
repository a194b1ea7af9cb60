"""A copy of a state folder, whether or not its fusion is running, from which a fusion can start."""

import contextlib
import logging
import os
import shutil
import tempfile
from pathlib import Path

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_common.keys import FUSION_KEY
from steinwatch_fusion.journal.archive import ARCHIVE_FILE, reading_archive
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.schema import JOURNAL_FILE
from steinwatch_fusion.journal.summaries import SUMMARIES_FILE, reading_summaries
from steinwatch_fusion.notify import cursors
from steinwatch_fusion.status.users import USERS_FILE

BESIDE = "dashboard-backup"  # in the state folder, the one place where a service may write

log = logging.getLogger(__name__)


def back_up(state: Path, folder: Path) -> int:
    """Make `folder`, which appears whole or not at all, and return its size in bytes."""
    with JournalReader(state) as reader, explained(f"back up {state} to {folder}"):
        if os.path.lexists(folder) and not (folder.is_dir() and not any(folder.iterdir())):
            raise SteinwatchError(f"{folder} exists already; name a new or empty folder")
        # An empty folder may be a mount point, which cannot be replaced, so its files are moved in.
        in_place = folder.is_dir()
        parent = folder if in_place else folder.absolute().parent
        parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=".steinwatch-backup-", dir=parent))  # private, as keys need
        try:
            # The journal comes last: a receiver's place that is behind it repeats events, and skips none.
            named = (state / name for name in (FUSION_KEY, USERS_FILE, cursors.FILE_NAME))
            for source in (*named, *state.glob("enrolled/*.json")):
                _copy(source, draft / source.relative_to(state))
            _copy_summaries(state / SUMMARIES_FILE, draft / SUMMARIES_FILE)
            if (state / ARCHIVE_FILE).exists():
                with reading_archive(state) as archive:
                    archive.copy_to(draft / ARCHIVE_FILE)
            reader.copy_to(draft / JOURNAL_FILE)
            size = sum(_settle(path, state) for path in (*draft.rglob("*"), draft))
            if in_place:
                for path in sorted(draft.iterdir(), key=lambda path: path.name == JOURNAL_FILE):
                    path.rename(folder / path.name)
            else:
                draft.rename(folder)
            _sync(parent)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return size


def back_up_beside(state: Path) -> Path:
    """Replace the copy in the state folder. It is refused unless the journal keeps room to grow."""
    folder, new = state / BESIDE, state / f"{BESIDE}.new"
    with explained(f"back up {state}"):
        shutil.rmtree(new, ignore_errors=True)
        needed = 2 * sum(file.stat().st_size for file in state.glob("*.sqlite"))
        if (free := shutil.disk_usage(state).free) < needed:
            raise SteinwatchError(
                f"fusion's disk has {free / 1e6:,.0f} MB free, and should have {needed / 1e6:,.0f} MB for "
                "this; run steinwatch backup with a folder on another disk"
            )
        back_up(state, new)
        shutil.rmtree(folder, ignore_errors=True)
        new.rename(folder)
    return folder


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    with contextlib.suppress(FileNotFoundError):  # no key, no receiver, or a node revoked just now
        shutil.copy(source, target)


def _copy_summaries(source: Path, target: Path) -> None:
    """They hold the dashboard's expected band. A backup without that is still worth having."""
    try:
        if source.exists():
            with reading_summaries(source) as db:
                db.execute("VACUUM INTO CAST(? AS TEXT)", (os.fsencode(target.absolute()),))
    except SteinwatchError as error:
        target.unlink(missing_ok=True)
        log.warning("the backup lacks the dashboard's summaries: %s", error)


def _settle(path: Path, state: Path) -> int:
    """Put it on the disk, and after `sudo` hand it to the user that fusion runs as. Return a file's size."""
    if os.geteuid() == 0:
        owner = state.stat()
        with contextlib.suppress(PermissionError):  # a USB stick may have no owners
            os.chown(path, owner.st_uid, owner.st_gid)
    _sync(path)
    return path.stat().st_size if path.is_file() else 0


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
