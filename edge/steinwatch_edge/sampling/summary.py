"""A source with `summary` sends a few figures for each window, in place of its readings."""

import dataclasses
import threading
import time
from collections import defaultdict

from steinwatch_common.names import Kind
from steinwatch_common.tally import Tally
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.sampling.publisher import Publisher, Values
from steinwatch_edge.sources.base import Source
from steinwatch_edge.sources.pacing import Metronome

_WINDOW_S = 1.0
_PHASE = 0.05  # clear of a tick's start, and ahead of a source that is polled once a window
_LONGEST_PAUSE_S = 60.0  # between a device's batches, that its windows are kept open for
_OF_ONE_READING = ("min", "max", "last")  # so a counter or a state remains one


def sent_as(source: Source, sensor: str) -> list[str]:
    """The names under which a sensor leaves the node."""
    return [f"{sensor}.{figure}" for figure in source.summary] or [sensor]


class Summary:
    """It stands between one source, which is given `publisher`, and the node's own publisher.

    Readings without times are gathered by the clock, and sent as their window ends. Those with times
    are gathered by them, and sent when a reading of another window comes. A recording's figures have the time
    of their window's start, and others that of its last reading, whose tick may still be open.
    A live device's window is also sent when the device has paused for longer than it usually does.
    """

    def __init__(self, source: Source, onward: Publisher) -> None:
        self._source, self._onward = source, onward
        self._window_s = source.window_s or _WINDOW_S
        self._window_ns = round(self._window_s * NS_PER_S)
        self._live = defaultdict[str, Tally](Tally)
        self._timed: dict[str, tuple[int, Tally]] = {}  # with the time for the sensor's figures
        self._by_clock: set[str] = set()  # sensors that have come without a time
        self._heard_s: dict[str, float] = {}  # of the others
        self._pause_s = self._window_s / 2  # the longest so far
        self._lock = threading.Lock()
        self.publisher = dataclasses.replace(onward, publish=self._take, describe=self._describe, due_s={})
        onward.due_s[self] = 0.0

    def run(self) -> None:
        metronome = Metronome(self._window_s, _PHASE, self._onward.stopping)
        while metronome.wait():
            self._send_live(0.0 if self._timed else metronome.due_s)
            if not self._source.keeps_order:
                self._send_idle()

    def finish(self) -> None:
        """Send the last window, though it is not full."""
        self._send_live(0.0)
        with self._lock:
            self._send_timed(self._timed)
            self._timed = {}

    def _take(self, values: Values, time_ns: int | None, /, *, quiet_s: float) -> None:
        with self._lock:
            # A server stamps only its changes. Those share the window of the steady values between them.
            if time_ns is None:
                self._by_clock.update(values)
            elif timed := [sensor for sensor in values if sensor not in self._by_clock]:
                self._turn_to(time_ns, timed)
            for sensor, value in values.items():
                tally = self._live[sensor] if sensor in self._by_clock else self._timed[sensor][1]
                if value is not None:
                    tally.add(value)

    def _turn_to(self, time_ns: int, sensors: list[str]) -> None:
        """Each sensor has a window of its own, since devices that stamp their readings send in turns."""
        timed, window_ns = self._timed, self._window_ns
        start_ns = time_ns - time_ns % window_ns

        def is_open(sensor: str) -> bool:
            return sensor in timed and 0 <= timed[sensor][0] - start_ns < window_ns

        if not all(map(is_open, sensors)):
            # A recording is in order, so all its windows end together, those of rare sensors too.
            over = [s for s in (timed if self._source.keeps_order else sensors) if not is_open(s)]
            self._send_timed({sensor: timed.pop(sensor) for sensor in over if sensor in timed})
        now_s = time.monotonic()
        for sensor in sensors:
            tally = timed[sensor][1] if sensor in timed else Tally()
            timed[sensor] = start_ns if self._source.recorded else time_ns, tally
            if self._pause_s < (pause_s := now_s - self._heard_s.get(sensor, now_s)) <= _LONGEST_PAUSE_S:
                self._pause_s = pause_s
            self._heard_s[sensor] = now_s

    def _send_idle(self) -> None:
        with self._lock:
            before_s = time.monotonic() - 2 * self._pause_s
            idle = [sensor for sensor in self._timed if self._heard_s[sensor] < before_s]
            self._send_timed({sensor: self._timed.pop(sensor) for sensor in idle})

    def _send_live(self, next_s: float) -> None:
        with self._lock:
            tallies, self._live = self._live, defaultdict(Tally)
            self._onward.send(self._figures(tallies), None, {self: next_s})

    def _send_timed(self, windows: dict[str, tuple[int, Tally]]) -> None:
        for time_ns in sorted({time_ns for time_ns, _ in windows.values()}):
            tallies = {sensor: tally for sensor, (own_ns, tally) in windows.items() if own_ns == time_ns}
            self._onward.send(self._figures(tallies), time_ns, {self: 0.0})

    def _figures(self, tallies: dict[str, Tally]) -> Values:
        return {
            name: tally.figure(figure)
            for sensor, tally in tallies.items()
            for name, figure in zip(sent_as(self._source, sensor), self._source.summary, strict=True)
        }

    def _describe(self, sensor: str, unit: str | None, kind: Kind | None) -> None:
        for name, figure in zip(sent_as(self._source, sensor), self._source.summary, strict=True):
            self._onward.describe(name, unit=unit, kind=kind if figure in _OF_ONE_READING else None)
