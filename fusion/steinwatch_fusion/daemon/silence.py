"""Nodes that are up while none of their sensors reads. No tick closes then, so no pipeline can notice."""

import math

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_fusion.intake.settings import IntakeSettings
from steinwatch_fusion.state.snapshot import State

# A silence is far longer than any recent gap between ticks with readings, and longer than a hiccup.
_GAPS, _LEAST_TICKS, _LEAST_S = 3, 10, 15.0
_FIRST_TICKS = 30  # they show the usual gaps, and nothing is judged by fewer than a third of them
_MEMORY_S = 30 * 86400.0


class Silence:
    def __init__(self, saved: State | None, now_ns: int) -> None:
        saved = saved or {"ticks": 0, "last_s": 0.0, "gap_s": 0.0, "silent": False}
        self.silent: bool = saved["silent"]
        self._ticks, self._last_s, self._gap_s = saved["ticks"], saved["last_s"], saved["gap_s"]
        self._since_ns = now_ns

    def hear(self, ticks: NDArray[np.int64], config: IntakeSettings, now_ns: int) -> str | None:
        """Take the ticks that have closed. Return what to tell, if they end a silence."""
        times_s = ticks * config.tick_s
        gap_s = float(np.diff(times_s, prepend=self._last_s if self._ticks else times_s[0]).max())
        if self._ticks >= _FIRST_TICKS:  # one long outage must not become the measure
            gap_s = min(gap_s, _GAPS * self._limit_s(config))
            self._gap_s *= math.exp(-max(times_s[-1] - self._last_s, 0) / _MEMORY_S)
        self._gap_s = max(self._gap_s, gap_s)
        self._ticks, self._last_s, self._since_ns = self._ticks + len(ticks), float(times_s[-1]), now_ns
        was_silent, self.silent = self.silent, False
        return "readings are coming again" if was_silent else None

    def review(self, a_node_is_live: bool, config: IntakeSettings, now_ns: int) -> str | None:
        """Return what to tell, if a silence has now begun. A node that is down is told of by itself."""
        if not a_node_is_live:
            self._since_ns = now_ns
        quiet_s = (now_ns - self._since_ns) / NS_PER_S
        if (
            self.silent
            or self._ticks < _FIRST_TICKS // 3
            or quiet_s < self._limit_s(config) + config.lateness_s
        ):
            return None
        self.silent = True
        return f"all sensors have been silent for {format_duration(round(quiet_s))}, so nothing is watched"

    def state(self) -> State:
        return {"ticks": self._ticks, "last_s": self._last_s, "gap_s": self._gap_s, "silent": self.silent}

    def _limit_s(self, config: IntakeSettings) -> float:
        return float(max(_GAPS * self._gap_s, _LEAST_TICKS * config.tick_s, _LEAST_S))
