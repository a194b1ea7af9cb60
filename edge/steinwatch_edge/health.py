"""Tells fusion of every change in a sensor's health, and the log of as many as a reader can use."""

import logging
import math
import time
from collections.abc import Callable

from steinwatch_edge.sources.base import Fault

log = logging.getLogger(__name__)

LOG_AGAIN_S = 60.0  # a loose wire fails every other reading, and the log is on an SD card


class HealthLog:
    def __init__(self, tell_fusion: Callable[[str, str | None], None]) -> None:
        self._tell_fusion = tell_fusion
        self._logged_s: dict[tuple[str, str], float] = {}
        self._failing_in_log: set[str] = set()

    def report(self, sensor: str, fault: Fault | None, logged: bool) -> None:
        self._tell_fusion(sensor, fault.problem if fault else None)
        if fault is None:
            if sensor in self._failing_in_log:
                self._failing_in_log.discard(sensor)
                log.info("%s: reading again", sensor)
        elif not logged and self._is_news(sensor, fault):
            self._failing_in_log.add(sensor)
            log.warning("%s: %s", sensor, fault)

    def _is_news(self, sensor: str, fault: Fault) -> bool:
        now_s = time.monotonic()
        if now_s - self._logged_s.get((sensor, fault.problem), -math.inf) < LOG_AGAIN_S:
            return False
        self._logged_s[sensor, fault.problem] = now_s
        return True
