"""How other programs see and steer a daemon: through files in its state folder."""

import contextlib
import fcntl
import getpass
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained, is_locked, make_folder, try_lock, write_whole
from steinwatch_common.text import printable, storable

PROGRAM = "fusion"
STATUS_FORMAT = 1
_STATUS_FILE = "status.json"
_COMMANDS = "commands"
_RECORD = ".record"  # a command that gets no answer, and waits for a daemon
_ANSWER_WITHIN_S = 30


def write_status(state: Path, status: dict[str, Any]) -> None:
    """Overwrite in place, which the page cache absorbs, where a rename would write to disk each time."""
    data = json.dumps({"format": STATUS_FORMAT, **status}, separators=(",", ":")).encode()
    file = state / _STATUS_FILE
    with explained(f"write {file}"), os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as out:
        if try_lock(out.fileno(), fcntl.LOCK_EX):  # the daemon never waits for a reader
            out.write(data)
            out.truncate()


def read_status(state: Path) -> dict[str, Any]:
    file, data = state / _STATUS_FILE, b""
    with explained(f"read {file}"), contextlib.suppress(FileNotFoundError), file.open("rb") as source:
        fcntl.flock(source, fcntl.LOCK_SH)
        data = source.read()
    try:
        status = json.loads(data)
    except ValueError:
        status = None
    if not isinstance(status, dict):
        raise SteinwatchError(f"{state} holds no status; start steinwatch fusion there, or check --state")
    if status.get("format") != STATUS_FORMAT:
        raise SteinwatchError(f"{file} has format {status.get('format')!r}; use the release that fusion runs")
    return status | {"running": is_locked(state, PROGRAM)}


def send_command(state: Path, command: dict[str, Any], within_s: float = _ANSWER_WITHIN_S) -> dict[str, Any]:
    """Have the running daemon carry out a command, and return its answer. `by` says who gave it."""
    if not is_locked(state, PROGRAM):
        raise SteinwatchError(f"no fusion is running on {state}; start it, or check --state")
    request = _leave(state, command, ".request")
    answer = request.with_suffix(".answer")
    deadline = time.monotonic() + within_s
    try:
        while not answer.exists():
            if time.monotonic() > deadline or not is_locked(state, PROGRAM):
                raise SteinwatchError("fusion did not answer; see its log, and try again")
            time.sleep(0.02)
        result: dict[str, Any] = json.loads(answer.read_text())
    finally:
        request.unlink(missing_ok=True)
        answer.unlink(missing_ok=True)
    if "error" in result:
        raise SteinwatchError(result["error"])
    return result


def record_action(state: Path, done: str, by: str | None = None) -> None:
    """Have the daemon journal what was done without it: at once, or when it next starts."""
    _leave(state, {"command": "record", "done": done, "time_s": time.time(), "by": by}, _RECORD)


def _leave(state: Path, command: dict[str, Any], suffix: str) -> Path:
    file = state / _COMMANDS / f"{time.time_ns()}-{os.urandom(4).hex()}{suffix}"
    make_folder(file.parent)
    write_whole(file, json.dumps(command | {"by": command.get("by") or _account()}), sync=suffix == _RECORD)
    return file


def _account() -> str:
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container may run under a number that has no name
        name = f"user {os.getuid()}"
    return f"{printable(name)} (command line)"


def discard_commands(state: Path) -> None:
    """Nobody is waiting any more for what was asked of an earlier daemon."""
    for file in (state / _COMMANDS).glob("*"):
        if file.suffix != _RECORD:
            with contextlib.suppress(OSError):
                file.unlink()


def serve_commands(state: Path, carry_out: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
    for request in sorted(
        file for file in (state / _COMMANDS).glob("*") if file.suffix in (".request", _RECORD)
    ):
        try:
            text = request.read_bytes()
            request.unlink()
            command = json.loads(storable(json.dumps(json.loads(text), ensure_ascii=False)))
        except (OSError, ValueError):
            continue
        try:
            answer = carry_out(command if isinstance(command, dict) else {})
        except SteinwatchError as error:
            answer = {"error": str(error)}
        if request.suffix != _RECORD:
            write_whole(request.with_suffix(".answer"), json.dumps(answer), sync=False)
