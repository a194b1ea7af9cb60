"""The core: ticks in, events out. It has no I/O and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline import Baseline
from steinwatch_fusion.calibration import thresholds
from steinwatch_fusion.detectors import Bank, make_detector
from steinwatch_fusion.events import Alarm, Event, Notice, StreamShift
from steinwatch_fusion.settings import DetectionSettings
from steinwatch_fusion.snapshot import State


@dataclass(frozen=True)
class Trace:
    statistics: NDArray[np.float64]
    thresholds: NDArray[np.float64]


class Monitor:
    def __init__(
        self,
        settings: DetectionSettings,
        *,
        tick_s: float | None,
        streams: Sequence[str] = (),
        baseline: Baseline | None = None,
    ) -> None:
        self.settings, self.streams = settings, []
        self.arl, self._needed = settings.budget(tick_s), settings.training_ticks(tick_s)
        self.detector_names = list(settings.detectors)
        self.trace = Trace(*np.empty((2, 0, len(settings.detectors))))
        self._baseline = baseline
        self._moments = np.zeros((4, 0))
        self._recent = np.zeros((0, 0))
        self.add_streams(streams)

    def add_streams(self, names: Sequence[str]) -> None:
        if not names:
            return
        added = np.zeros((4, len(names)))
        for k, name in enumerate(names):
            if self.settings.standardized:
                added[:3, k] = self._needed, 0, self._needed
            elif self._baseline and name in self._baseline.streams:
                j, model = self._baseline.streams.index(name), self._baseline.model
                added[:3, k] = self._needed, model["mean"][j], self._needed * model["deviation"][j] ** 2
        self.streams.extend(names)
        self._moments = np.hstack([self._moments, added])
        self._recent = np.zeros((0, len(self.streams)))
        self._build()

    def _build(self) -> None:
        specs = [make_detector(n, len(self.streams), self.settings.window).spec for n in self.detector_names]
        self._bank, self._thresholds = Bank(specs), np.array(thresholds(specs, self.arl))

    def run(
        self,
        ticks: NDArray[np.int64],
        values: NDArray[np.float64],
        times_s: NDArray[np.float64] | None = None,
    ) -> list[Event]:
        events: list[Event] = []
        self.trace = Trace(*np.full((2, len(ticks), len(self.detector_names)), np.nan))
        count, mean, squares, last = self._moments
        for n, (tick, row) in enumerate(zip(ticks.tolist(), values, strict=True)):
            time_s = None if times_s is None else float(times_s[n])
            seen, ready = np.isfinite(row), count >= self._needed
            last[seen] = row[seen]
            learn = seen & ~ready
            count += learn
            step = np.where(learn, row - mean, 0)
            mean += step / np.maximum(count, 1)
            squares += step * np.where(learn, row - mean, 0)
            if not ready.any():
                if (count >= self._needed).any():
                    events.append(Notice(tick, time_s, "Training is over; watching."))
                continue
            z = np.where(seen & ready, (row - mean) / np.sqrt(squares / self._needed + 1e-300), np.nan)
            self._recent = np.vstack([self._recent[-9:], np.where(seen, row - mean, 0)])
            statistics = self.trace.statistics[n] = self._bank.update(np.clip(z, -6, 6))
            self.trace.thresholds[n] = self._thresholds
            d = int(np.argmax(statistics - self._thresholds))
            if statistics[d] > self._thresholds[d]:
                age = self._bank.detectors[d].change_age
                shift = self._recent[-age:].mean(0)
                moved = tuple(StreamShift(self.streams[k], shift[k]) for k in np.argsort(-abs(shift))[:10])
                crossing = self.detector_names[d], float(statistics[d]), float(self._thresholds[d])
                began_s = time_s
                events.append(Alarm(tick, time_s, tick - age + 1, began_s, *crossing, moved))
                self.relearn()
        return events

    def view(self) -> dict[str, Any]:
        count, last = self._moments[0], self._moments[3]
        done = int(count.max(initial=0))
        return {
            "arl": self.arl,
            "learning": {"ticks": done, "needed": self._needed} if done < self._needed else None,
            "streams": [
                {"name": name, "value": v, "score": 0.0, "state": "ok" if n >= self._needed else "learning"}
                for name, v, n in zip(self.streams, last.tolist(), count, strict=True)
            ],
            "notes": [],
        }

    def relearn(self) -> None:
        if not self.settings.standardized:
            self._moments[:3] = 0
        if self.streams:
            self._bank.reset()

    def state(self) -> State:
        bank = self._bank.state() if self.streams else None
        return {
            "streams": self.streams[:],
            "moments": self._moments.copy(),
            "recent": self._recent,
            "bank": bank,
        }

    def restore(self, state: State) -> None:
        self.streams, self._moments, self._recent = (
            state["streams"][:],
            state["moments"].copy(),
            state["recent"],
        )
        if self.streams:
            self._build()
            self._bank.restore(state["bank"])
