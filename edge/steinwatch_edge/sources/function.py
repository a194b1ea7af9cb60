"""A Python callable of the user's.

It lives in a process of its own, where it can keep a device open between calls, and where a hang, a
crash in a C library or a stray `print` cannot reach the agent.
"""

import json
import os
import re
import select
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from steinwatch_common.children import Child
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import format_duration
from steinwatch_edge.sources.base import BARE, Fault, Polled, Readings
from steinwatch_edge.sources.lines import LineSplitter
from steinwatch_edge.sources.programs import start_program

_WORKER = Path(__file__).with_name("function_worker.py")
_IMPORT_S = 60.0  # a sensor library can take this long to load on a Pi Zero


@dataclass(frozen=True, kw_only=True)
class Function(Polled):
    kind = "python"

    function: str
    folder: Path = Path()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"[\w.]+:[\w.]+", self.function) or ".py:" in self.function:
            raise SteinwatchError(
                f'function cannot be {self.function!r}; write "meter:read" for read() in meter.py'
            )

    @property
    def label(self) -> str:
        return self.name or self.function.partition(":")[2]

    @cached_property
    def _worker(self) -> "_Worker":
        return _Worker(self.function, self.folder)

    def read(self) -> Readings:
        result = self._worker.call(self.timeout_s)
        fields = result if isinstance(result, dict) else {BARE: result}
        if not fields:
            raise Fault("the function returned no readings")
        return {
            name: value if isinstance(value, float) else Fault("the function gave no number", value)
            for name, value in fields.items()
        }


class _Worker:
    def __init__(self, function: str, folder: Path) -> None:
        self._command = [sys.executable, "-P", "-u", str(_WORKER), function]
        self._folder = folder
        self._child: Child | None = None
        self._loaded = False

    def call(self, timeout_s: float) -> Any:
        if self._child is None:
            self._child = start_program(
                self._command, self._folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            self._loaded = False
        if not self._loaded:
            self._ask(self._child, b"load\n", max(timeout_s, _IMPORT_S))
            self._loaded = True
        return self._ask(self._child, b"call\n", timeout_s)

    def _ask(self, child: Child, request: bytes, timeout_s: float) -> Any:
        try:
            reply = json.loads(_exchange(child.process, request, timeout_s))
        except Fault:
            child.close()
            self._child = None
            raise
        if "problem" in reply:
            raise Fault(reply["problem"], reply["detail"])
        return reply["result"]


def _exchange(process: subprocess.Popen[bytes], request: bytes, timeout_s: float) -> bytes:
    assert process.stdin and process.stdout
    died = Fault("the function's process died, and is started again")
    try:
        process.stdin.write(request)
    except BrokenPipeError:
        raise died from None
    splitter, deadline_s = LineSplitter(), time.monotonic() + timeout_s
    while select.select([process.stdout], [], [], max(0.0, deadline_s - time.monotonic()))[0]:
        if not (data := os.read(process.stdout.fileno(), 65536)):
            raise died
        for line in splitter.feed(data):
            if isinstance(line, Fault):
                raise line
            return line
    raise Fault(f"the function did not return within {format_duration(timeout_s)}, and is started again")
