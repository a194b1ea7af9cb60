"""The output of a program that is run once an interval."""

import os
import selectors
import subprocess
import time
from dataclasses import dataclass, field
from pathlib import Path

from steinwatch_common.children import describe_exit
from steinwatch_common.units import format_duration
from steinwatch_edge.sources.base import Fault, Polled, Readings, check_command
from steinwatch_edge.sources.lines import MAX_LINE_BYTES
from steinwatch_edge.sources.payload import TextSource
from steinwatch_edge.sources.programs import missing_program, start_program
from steinwatch_edge.sources.values import decode

_LOOK_UP_S = 0.05


@dataclass(frozen=True, kw_only=True)
class Command(TextSource, Polled):
    kind = "command"

    command: tuple[str, ...]
    folder: Path = Path()
    time: bool | str | None = field(default=False, init=False)  # it is asked for the present values

    def __post_init__(self) -> None:
        super().__post_init__()
        check_command(self.command)

    def read(self) -> Readings:
        if problem := missing_program(self.command, self.folder):
            raise Fault(problem)
        pipe = subprocess.PIPE
        with start_program(
            self.command, self.folder, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe
        ) as child:
            output, errors = self._collect(child.process)
        if code := child.process.returncode:
            last_words = errors.decode(errors="replace").strip().rpartition("\n")[2][:200]
            raise Fault(f"{self.command[0]} {describe_exit(code)}", last_words)
        return self.parse(decode(output), whole=True)

    def _collect(self, process: subprocess.Popen[bytes]) -> tuple[bytes, bytes]:
        """Like `communicate`, but bounded, and not held up by a grandchild that keeps the pipes open."""
        assert process.stdout and process.stderr
        output, errors = bytearray(), bytearray()
        deadline_s = time.monotonic() + self.timeout_s
        with selectors.DefaultSelector() as selector:
            selector.register(process.stdout, selectors.EVENT_READ, output)
            selector.register(process.stderr, selectors.EVENT_READ, errors)
            while (left_s := deadline_s - time.monotonic()) > 0:
                exited = process.poll() is not None
                wait_s = min(left_s, _LOOK_UP_S) if selector.get_map() else 0.001
                ready = selector.select(0 if exited else wait_s)
                if exited and not ready:
                    return bytes(output), bytes(errors)
                for key, _ in ready:
                    key.data.extend(data := os.read(key.fd, 65536))
                    if not data:
                        selector.unregister(key.fileobj)
                del errors[:-4096]
                if len(output) > MAX_LINE_BYTES:
                    raise Fault(f"{self.command[0]} printed over 1 MiB; it must print once and exit")
        limit = format_duration(self.timeout_s)
        raise Fault(f"{self.command[0]} was ended after {limit}; it must print once and exit within timeout")
