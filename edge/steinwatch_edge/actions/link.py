"""The events `link-down` and `link-up`, from the agent's changes of state."""

import contextlib
import time
from pathlib import Path
from typing import Any

from steinwatch_common.text import iso_time


class LinkEvents:
    """A `link-up` comes only after a `link-down`, which may have been in an earlier run."""

    def __init__(self, state: Path | None) -> None:
        self._marker = state and state / "link-down"
        self._down = False

    def of(self, change: dict[str, Any]) -> dict[str, Any] | None:
        was_down, self._down = self._down, change["state"] != "up"
        with contextlib.suppress(OSError):  # the spool reports a disk that fails
            if self._marker and self._down:
                self._marker.touch()
            elif self._marker:
                self._marker.unlink()
                was_down = True
        if was_down == self._down:
            return None
        name, now_s = "link-down" if self._down else "link-up", time.time()
        return {
            "event": name,
            "time": iso_time(now_s),
            "raised_s": now_s,
            "late": False,
            "message": change["message"],
        }
