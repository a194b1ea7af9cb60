"""The optional file with the link's state, for a health check."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import make_folder, write_whole
from steinwatch_common.instant import Instant
from steinwatch_common.units import NS_PER_S

log = logging.getLogger(__name__)


class StatusFile:
    """A failure is reported, and never stops the agent."""

    def __init__(self, file: Path, report: Callable[[str, str | None], None]) -> None:
        self._file, self._report = file, report
        self._due_ns = 0
        self._problem: str | None = None

    def write_if_due(self, status: dict[str, Any], now: Instant) -> None:
        if now.steady_ns < self._due_ns:
            return
        self._due_ns = now.steady_ns + NS_PER_S // 2
        problem = None
        try:
            make_folder(self._file.parent)
            write_whole(self._file, json.dumps({"time_s": now.wall_ns / NS_PER_S, **status}), sync=False)
        except (SteinwatchError, OSError, ValueError) as error:
            problem = str(error)
        if problem != self._problem:
            self._problem = problem
            self._report("status_file", problem)
            if problem:
                log.warning("status_file: %s", problem)
