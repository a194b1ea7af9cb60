"""A service in a process of its own: restarted if it dies, and gone when the daemon is.

The daemon writes the service's job to its standard input as one line of JSON, which keeps tokens
off the command line, and holds that pipe open for as long as the service is wanted.
"""

import contextlib
import importlib
import json
import logging
import os
import select
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from steinwatch_common.children import exit_with_parent
from steinwatch_common.console import start_logging
from steinwatch_common.errors import SteinwatchError

_STOP = b"."
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 60.0

log = logging.getLogger(__name__)


@contextlib.contextmanager
def supervised(name: str, module: str, job: dict[str, Any], fds: tuple[int, ...] = ()) -> Iterator[None]:
    """Keep a process running that calls `module.main(job, stopping)`."""
    stopping = threading.Event()
    line = json.dumps({"parent": os.getpid(), "job": job}).encode() + b"\n"
    thread = threading.Thread(target=_keep_alive, args=(name, module, line, fds, stopping), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def _keep_alive(name: str, module: str, line: bytes, fds: tuple[int, ...], stopping: threading.Event) -> None:
    pause_s = _FIRST_PAUSE_S
    while True:
        started_s = time.monotonic()
        try:
            fate = _run_once(module, line, fds, stopping)
        except OSError as error:
            fate = f"could not start ({error.strerror})"
        if time.monotonic() - started_s > _LONGEST_PAUSE_S:
            pause_s = _FIRST_PAUSE_S
        # Waiting first keeps the log quiet when systemd signals the daemon and its children together.
        if stopping.wait(pause_s):
            return
        log.error("the %s %s; starting it again", name, fate)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def _run_once(module: str, line: bytes, fds: tuple[int, ...], stopping: threading.Event) -> str:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, module],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        pass_fds=fds,
        # Ctrl-C is for the daemon, which then ends its services in order. A session of its own would
        # do that too, but Linux shares the CPU equally between sessions, whatever their priority.
        process_group=0,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    ) as process:
        assert process.stdin is not None
        with contextlib.suppress(BrokenPipeError), process.stdin as pipe:
            pipe.write(line)
            pipe.flush()
            while process.poll() is None and not stopping.wait(0.25):
                pass
            pipe.write(_STOP)
        try:
            code = process.wait(3)
        except subprocess.TimeoutExpired:
            process.kill()
            code = process.wait()
    return f"was ended by signal {-code}" if code < 0 else f"stopped with exit code {code}"


def _serve(module: str) -> None:
    """In the child. A daemon that stops in order gives the module its `GRACE_S`, if any, to finish."""
    service = importlib.import_module(module)
    grace_s = getattr(service, "GRACE_S", 0.0)
    start_logging()
    if not (line := sys.stdin.buffer.readline()):
        return
    message, stopping = json.loads(line), threading.Event()
    # The end of the pipe is not sign enough: a worker that the daemon forked may still hold it open.
    exit_with_parent(message["parent"])
    threading.Thread(target=_obey, args=(stopping, grace_s), daemon=True).start()
    try:
        service.main(message["job"], stopping)
    except SteinwatchError as error:
        log.error("%s", error)
        sys.exit(1)


def _obey(stopping: threading.Event, grace_s: float) -> None:
    select.select([sys.stdin], [], [])  # a blocked read would hold a lock that the interpreter's exit needs
    if sys.stdin.buffer.read(1) == _STOP:
        stopping.set()
        time.sleep(grace_s)
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1])
