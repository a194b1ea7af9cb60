"""The story of one run as it is printed, and waiting for the next thing in it."""

import time
from collections.abc import Callable
from typing import TypeVar

from steinwatch_common.text import printable

T = TypeVar("T")

# Nothing waits this long unless it has failed, so a busy machine may have all of it.
PATIENCE_S = 120.0
_LOOK_EVERY_S = 0.4


class Stalled(Exception):
    """The scenario cannot go on, and has failed."""


class Timeline:
    def __init__(self) -> None:
        self._started_s = time.monotonic()
        self.lines: list[str] = []

    def say(self, text: str) -> None:
        self.write(f"{time.monotonic() - self._started_s:6.1f}s", text)

    def write(self, margin: str, text: str) -> None:
        self.lines.append(f"{margin:>8}  {printable(text)}")
        print(self.lines[-1], flush=True)


def wait_for(what: str, condition: Callable[[], T | None], patience_s: float = PATIENCE_S) -> T:
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise Stalled(f"waited {patience_s:g} s in vain for {what}")
        time.sleep(_LOOK_EVERY_S)
    return result
