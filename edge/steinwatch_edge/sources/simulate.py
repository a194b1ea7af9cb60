"""Gaussian noise on named sensors, with a shift that begins when it is told to."""

import itertools
import random
import signal
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_common.names import check_sensor_name
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.sources.base import PerField, Sink, Streamed, check_duration
from steinwatch_edge.sources.pacing import Metronome, Playback, playback_speed

_signals: set[int] = set()


@dataclass(frozen=True, kw_only=True)
class Simulate(Streamed):
    kind = "simulate"

    sensors: int | tuple[str, ...] = 4
    interval_s: float = 1.0
    seed: int | None = None
    rows: int | None = None
    mean: PerField = 0.0
    noise: PerField = 1.0
    shift: PerField = 0.0
    shift_row: int | None = None
    shift_time: float | None = None
    clock: Literal["live", "recorded"] = "live"
    start: float = 0.0
    speed: float | str = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_duration("interval", self.interval_s)
        self._check_sensors()
        for key in ("rows", "shift_row", "shift_time", "start"):
            if not 0 <= (getattr(self, key) or 0) < 1e18:
                raise SteinwatchError(f"{key} cannot be {getattr(self, key)}; give a number from 0 up")
        if min(self._each(self.noise, 1.0)) < 0:
            raise SteinwatchError("noise is a standard deviation; give one of 0 or more")
        if (playback_speed(self.speed) != 1 or self.start) and not self.recorded:
            raise SteinwatchError("speed and start apply to recorded time; set clock to 'recorded'")
        if self.start > time.time():
            raise SteinwatchError(f"start {self.start:.0f} is in the future; give past Unix seconds")
        if not self.shift and (self.shift_row is not None or self.shift_time is not None):
            raise SteinwatchError("the shift has a beginning but no size; set shift as well")

    def _check_sensors(self) -> None:
        count = self.sensors if isinstance(self.sensors, int) else len(self.sensors)
        if not 1 <= count <= READINGS_PER_ROW:
            raise SteinwatchError(f"there cannot be {count} sensors; give from 1 to {READINGS_PER_ROW}")
        names = self._names
        if len(set(names)) < count:
            raise SteinwatchError("two sensors have the same name; rename one")
        for name in names:
            check_sensor_name(self.sensor(name) if name else name)
        for key in ("mean", "noise", "shift"):
            setting = getattr(self, key)
            if isinstance(setting, dict) and (unknown := sorted(setting.keys() - names)):
                raise SteinwatchError(f"{key}: {unknown[0]!r} is not a sensor; {suggest(unknown[0], names)}")

    @property
    def _names(self) -> tuple[str, ...]:
        if isinstance(self.sensors, int):
            return tuple(f"s{i + 1}" for i in range(self.sensors))
        return self.sensors

    def _each(self, setting: PerField, default: float) -> list[float]:
        return [setting.get(name, default) if isinstance(setting, dict) else setting for name in self._names]

    @property
    def recorded(self) -> bool:
        return self.clock == "recorded"

    def prepare(self) -> None:
        signal.signal(signal.SIGUSR1, lambda number, _frame: _signals.add(number))

    def run(self, sink: Sink) -> None:
        gauss = random.Random(self.seed).gauss
        names = self._names
        noise = self._each(self.noise, 1.0)
        mean = self._each(self.mean, 0.0)
        shifted = False
        times = self._recorded_times(sink) if self.recorded else self._live_times(sink)
        for row, (time_ns, next_s) in enumerate(itertools.islice(times, self.rows)):
            if not shifted and self._shift_is_due(row, time_ns):
                shifted = True
                mean = [m + shift for m, shift in zip(mean, self._each(self.shift, 0.0), strict=True)]
                sink.announce({"event": "shift", "row": row, "time_s": time_ns / NS_PER_S})
            values = dict(zip(names, map(gauss, mean, noise), strict=True))
            sink.send(values, time_ns if self.recorded else None, next_s=next_s)

    def _shift_is_due(self, row: int, time_ns: int) -> bool:
        return (
            bool(_signals)
            or (self.shift_row is not None and row >= self.shift_row)
            or (self.shift_time is not None and time_ns / NS_PER_S >= self.shift_time)
        )

    def _live_times(self, sink: Sink) -> Iterator[tuple[int, float]]:
        metronome = Metronome(self.interval_s, 0.5, sink.stopping)
        while metronome.wait():
            yield time.time_ns(), metronome.due_s

    def _recorded_times(self, sink: Sink) -> Iterator[tuple[int, float]]:
        playback = Playback(playback_speed(self.speed), sink.stopping)
        start_ns = round(self.start * 1e6) * 1000  # a float holds today's time to the microsecond
        for time_ns in itertools.count(start_ns, round(self.interval_s * NS_PER_S)):
            # Fusion takes no reading from the future, so a run that catches up goes on in real time.
            while (ahead_ns := time_ns - time.time_ns()) > 0 and not sink.stopping.is_set():
                sink.stopping.wait(ahead_ns / NS_PER_S)
            if not playback.wait(time_ns):
                return
            yield time_ns, 0.0
