"""A state folder: one process at a time, and files that appear whole or not at all."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from steinwatch_common.errors import SteinwatchError


@contextlib.contextmanager
def explained(
    doing: str, advice: str = "check the path, its permissions and the free space"
) -> Iterator[None]:
    """Turn the system's refusal into the user's error."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SteinwatchError(f"cannot {doing}: {error.strerror}; {advice}") from None


def make_folder(folder: Path) -> None:
    with explained(f"make the folder {folder}"):
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            _inherit_owner(folder, folder.parent if folder.parent.stat().st_uid else None)


def write_whole(
    file: Path, text: str | bytes, *, mode: int = 0o644, replace: bool = True, sync: bool = True
) -> None:
    """Write a file atomically. Without `replace`, a file that is already there stays."""
    draft = file.with_name(f".{file.name}.{os.urandom(4).hex()}")
    with explained(f"write {file}"):
        try:
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as out:
                out.write(text.encode() if isinstance(text, str) else text)
                out.flush()
                if sync:
                    os.fsync(out.fileno())
            _inherit_owner(draft, file.parent)
            if replace:
                draft.replace(file)
            else:
                with contextlib.suppress(FileExistsError):
                    file.hardlink_to(draft)
        finally:
            draft.unlink(missing_ok=True)


def _inherit_owner(path: Path, parent: Path | None) -> None:
    # What `sudo` writes into a service's folder has to stay readable to the service.
    if parent is not None and os.geteuid() == 0:
        owner = parent.stat()
        with contextlib.suppress(PermissionError):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


@contextlib.contextmanager
def lock_folder(folder: Path, program: str) -> Iterator[None]:
    """Hold the folder for one `program`. The system lets go of it however the process ends."""
    make_folder(folder)
    with explained(f"use the state folder {folder}"):
        # Not for writing, so that it opens on a card that has turned read-only.
        lock = os.fdopen(os.open(folder / f"{program}.lock", os.O_RDONLY | os.O_CREAT, 0o666))
    with lock:
        # `is_locked` holds the lock for an instant, so one failure proves nothing.
        for _ in range(25):
            if try_lock(lock.fileno(), fcntl.LOCK_EX):
                break
            time.sleep(0.02)
        else:
            raise SteinwatchError(
                f"another {program} is running on {folder}; stop it, or give another --state"
            )
        yield


def is_locked(folder: Path, program: str) -> bool:
    with (
        explained(f"read the state folder {folder}"),
        contextlib.suppress(FileNotFoundError),
        (folder / f"{program}.lock").open() as lock,
    ):
        return not try_lock(lock.fileno(), fcntl.LOCK_SH)
    return False


def try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
