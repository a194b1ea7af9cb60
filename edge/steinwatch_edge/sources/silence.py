"""Notices that a device which sends by itself has stopped."""

import time

from steinwatch_common.units import format_duration
from steinwatch_edge.sources.base import Fault, Sink

MISSED_INTERVALS = 3


class SilenceTimer:
    def __init__(self, interval_s: float | None, sink: Sink, advice: str) -> None:
        self._limit_s = None if interval_s is None else MISSED_INTERVALS * interval_s
        self._sink, self._advice = sink, advice
        self._heard_s = time.monotonic()

    def heard(self) -> None:
        self._heard_s = time.monotonic()

    def look(self) -> None:
        if self._limit_s and time.monotonic() - self._heard_s > self._limit_s:
            self._sink.fail(Fault(f"nothing has come for {format_duration(self._limit_s)}; {self._advice}"))
