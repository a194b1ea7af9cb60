"""Tells fusion of every change in a sensor's health, and the log of as many as a reader can use."""

import logging
import time
from collections.abc import Callable

from steinwatch_edge.sources.base import Fault

log = logging.getLogger(__name__)

LOG_AGAIN_S = 600.0  # a loose wire fails every other reading, and the log is on an SD card


class HealthLog:
    def __init__(self, tell_fusion: Callable[[str, str | None], None]) -> None:
        self._tell_fusion = tell_fusion
        self._recent: dict[tuple[str, str], tuple[float, int]] = {}
        self._failing_in_log: set[str] = set()

    def report(self, sensor: str, fault: Fault | None, logged: bool) -> None:
        self._tell_fusion(sensor, fault.problem if fault else None)
        if fault is None:
            if sensor in self._failing_in_log:
                self._failing_in_log.discard(sensor)
                log.info("%s: reading again", sensor)
        elif not logged:
            self._log(sensor, fault)

    def _log(self, sensor: str, fault: Fault) -> None:
        now_s = time.monotonic()
        since_s, count = self._recent.get((sensor, fault.problem), (now_s, 0))
        if now_s - since_s >= LOG_AGAIN_S:
            since_s, count = now_s, 0
        self._recent[sensor, fault.problem] = since_s, count + 1
        if count == 0:
            self._failing_in_log.add(sensor)
            log.warning("%s: %s", sensor, fault)
        elif count == 1:
            log.warning("%s: on and off, and not logged again for now: %s", sensor, fault)
