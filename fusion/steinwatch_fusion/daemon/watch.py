"""The monitor, made to outlive the process: a checkpoint now and then, and a log of each step since.

A step is journalled in the same transaction as the events that it raised. A restart therefore takes
the steps again and discards their events, and raises nothing twice.
"""

import dataclasses
import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline import Baseline
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.incidents.events import Event
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.state.snapshot import State

# These bound the work of a restart.
_CHECKPOINT_TICKS = 3_000
_CHECKPOINT_READINGS = 4_000_000


class Watch:
    def __init__(
        self, config: FusionConfig, baseline: Baseline | None, journal: Journal, relearn: bool
    ) -> None:
        self._journal = journal
        self._settings = {"tick": config.tick_ns, **_chosen(config.detection)}
        self.monitor = Pipeline(
            config.detection, tick_s=config.tick_s, baseline=baseline, stream_settings=config.stream_settings
        )
        self.tick: int | None = None
        self.ticks = self._ticks_logged = 0
        self.latest: list[tuple[float, float]] = []  # each detector's statistic and threshold
        self._peak: NDArray[np.float64] | None = None
        saved = None if relearn else journal.checkpoint()
        if saved is None:
            self.checkpoint()
        else:
            self._restore(saved)

    def _restore(self, saved: State) -> None:
        before = saved["settings"]
        if changed := sorted(
            k for k in before.keys() | self._settings if before.get(k) != self._settings.get(k)
        ):
            raise SteinwatchError(
                f"the state folder was saved under another {', '.join(changed)}; put that back, or start "
                "once with --relearn to learn afresh, which keeps the readings and alarms"
            )
        self.monitor.restore(saved["monitor"])
        self.tick, self.ticks = saved["tick"], saved["ticks"]
        for step in self._journal.steps():
            self._take(step)

    def run(
        self,
        streams: list[str],
        ticks: NDArray[np.int64],
        values: NDArray[np.float64],
        times_s: NDArray[np.float64],
    ) -> list[Event]:
        step = {
            "joined": streams[len(self.monitor.streams) :],
            "ticks": ticks,
            "values": values,
            "times_s": times_s,
        }
        self._journal.add_step(step)
        return self._take(step)

    def _take(self, step: State) -> list[Event]:
        if step["joined"]:
            self.monitor.add_streams(step["joined"])
        events = self.monitor.run(step["ticks"], step["values"], step["times_s"])
        self.tick = int(step["ticks"][-1])
        self.ticks += len(step["ticks"])
        self._ticks_logged += len(step["ticks"])
        trace = self.monitor.trace
        self.latest = list(zip(trace.statistics[-1].tolist(), trace.thresholds[-1].tolist(), strict=True))
        peak = np.fmax.reduce(trace.statistics, axis=0)
        self._peak = peak if self._peak is None else np.fmax(self._peak, peak)
        return events

    def take_peak(self) -> list[float | None] | None:
        """Each detector's largest statistic since the last call, or None if no tick has closed."""
        peak, self._peak = self._peak, None
        return None if peak is None else [finite(value) for value in peak.tolist()]

    def relearn(self) -> None:
        self.monitor.relearn()
        self.latest = []
        self.checkpoint()

    @property
    def checkpoint_due(self) -> bool:
        ticks = self._ticks_logged
        return ticks >= _CHECKPOINT_TICKS or ticks * len(self.monitor.streams) >= _CHECKPOINT_READINGS

    def checkpoint(self) -> None:
        state = {
            "settings": self._settings,
            "tick": self.tick,
            "ticks": self.ticks,
            "monitor": self.monitor.state(),
        }
        self._journal.put_checkpoint(state)
        self._ticks_logged = 0


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _chosen(settings: Any) -> dict[str, Any]:
    """The settings that differ from their defaults, so that a later release may add more."""
    return {
        field.name.removesuffix("_s"): _plain(value)
        for field in dataclasses.fields(settings)
        if (value := getattr(settings, field.name)) != field.default
    }


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return _chosen(value)
    if isinstance(value, Path):  # what the file holds matters, and not where it lies
        return hashlib.sha256(value.read_bytes()).hexdigest()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value
