"""Child processes that end with their parent, however it ends.

`Child` starts any program so. A Python process that something else starts, such as a pool's worker,
calls `exit_with_parent` itself.
"""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

# The guard leads the child's process group and reads a pipe that only the parent holds. When the parent
# goes, even by kill -9, the read ends and the guard kills the group, grandchildren included. It is told
# the child's id because some programs, such as timeout(1), move to a group of their own.
_GUARD = 'trap "" HUP INT TERM; read child; read _; kill -KILL "-$child"; kill -KILL "$child"; kill -KILL 0'
_TO_TIDY_UP_S = 0.5

_living: set["Child"] = set()
_lock = threading.Lock()


class Child:
    """A program, started without a shell, and whatever it starts."""

    def __init__(
        self, command: Sequence[str], folder: Path, grace_s: float = _TO_TIDY_UP_S, **options: Any
    ) -> None:
        self._grace_s = grace_s
        self._ending = threading.Lock()
        with contextlib.ExitStack() as undo:
            self._guard = undo.enter_context(_start_guard())
            self.process = subprocess.Popen(
                command, cwd=folder, process_group=self._guard.pid, bufsize=0, **options
            )
            undo.pop_all()
        assert self._guard.stdin
        with contextlib.suppress(BrokenPipeError):
            self._guard.stdin.write(b"%d\n" % self.process.pid)
        with _lock:
            _living.add(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.end()
        for pipe in (self._guard.stdin, self.process.stdin, self.process.stdout, self.process.stderr):
            if pipe:
                pipe.close()

    def end(self) -> None:
        """Ask first, so that a script can release its relay; then kill. Safe from any thread."""
        with self._ending:
            if self._guard.returncode is not None:
                return
            if self.process.poll() is None:
                self._signal(signal.SIGTERM)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.process.wait(self._grace_s)
            self._signal(signal.SIGKILL)
            self._guard.wait()
            # A process that is stuck inside a driver cannot be killed until the driver lets go.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_TO_TIDY_UP_S)
        with _lock:
            _living.discard(self)

    def _signal(self, number: int) -> None:
        groups = [self._guard.pid] + ([self.process.pid] if self.process.poll() is None else [])
        for group in groups:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(group, number)


def _start_guard() -> subprocess.Popen[bytes]:
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        ["/bin/sh", "-c", _GUARD],
        stdin=subprocess.PIPE,
        stdout=quiet,
        stderr=quiet,
        process_group=0,
        bufsize=0,
    )


def end_children() -> None:
    with _lock:
        children = list(_living)
    for child in children:
        child.end()


def exit_with_parent(parent: int) -> None:
    """In a child: end at once when the process `parent` is gone, even by kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def describe_exit(code: int) -> str:
    return f"exited with status {code}" if code >= 0 else f"was ended by signal {-code}"
