"""Reads the sources that share an interval, so that a slow one never holds up the others.

Waking a thread costs more than reading a sysfs file. So each round, one worker reads the quick sources
in turn and sends their values as one message. A source that keeps being slow gets a worker of its
own, and if a quick one turns slow, the rest of the round is handed to another worker.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from queue import SimpleQueue

from steinwatch_common.units import format_duration
from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.sensors import Sensors
from steinwatch_edge.sources.base import Fault, Polled, Readings
from steinwatch_edge.sources.pacing import Metronome

Spawn = Callable[[Callable[[], None]], None]

_PHASE = 0.1  # early enough that a DS18B20's 750 ms conversion ends inside the same second
_QUICK_S = 0.005
_PATIENCE_S = 0.02
_GRACE_S = 0.5  # lets a source that enforces its own timeout say so in its own words


@dataclass
class _Slot:
    source: Polled
    sensors: Sensors
    busy: bool = False
    slow_reads: int = 0  # in a row; one alone may only mean that the machine was busy
    began_s: float | None = None

    def read(self) -> dict[str, float | None]:
        self.began_s = began_s = time.monotonic()
        try:
            readings: Readings | Fault = self.source.read()
        except Fault as fault:
            readings = fault
        took_s = time.monotonic() - began_s
        self.began_s = None
        self.slow_reads = self.slow_reads + 1 if took_s > _QUICK_S else 0
        if self.is_overdue(took_s) and not isinstance(readings, Fault):
            readings = self.overdue()  # nobody knows when the value was measured
        if isinstance(readings, Fault):
            self.sensors.fail(readings)
            return self.sensors.gaps()
        return self.sensors.convert(readings)

    def is_overdue(self, took_s: float) -> bool:
        over_s = took_s - self.source.timeout_s - _GRACE_S
        return over_s > 0 and over_s > self.source.queueing_s()

    def overdue(self) -> Fault:
        return Fault(f"no answer within {format_duration(self.source.timeout_s)}")


class _Round:
    """Slots to be read in turn, by one worker or, when it gets stuck, by several."""

    def __init__(self, slots: Sequence[_Slot], publisher: Publisher, metronome: Metronome) -> None:
        self.waiting = deque(slots)
        self._publisher, self._metronome = publisher, metronome
        self._finished: list[_Slot] = []
        self._values: dict[str, float | None] = {}
        self._lock = threading.Lock()

    def work(self) -> None:
        while slot := self._next():
            values = slot.read()
            with self._lock:
                self._values.update(values)
                self._finished.append(slot)
        self.flush()

    def flush(self) -> None:
        with self._lock:
            values, self._values = self._values, {}
            finished, self._finished = self._finished, []
        if finished and not self._publisher.stopping.is_set():
            self._publisher.send(values, None, {slot.sensors: self._metronome.due_s for slot in finished})
        for slot in finished:
            slot.busy = False

    def _next(self) -> _Slot | None:
        try:
            return self.waiting.popleft()
        except IndexError:
            return None


class Poller:
    def __init__(self, sources: Sequence[tuple[Polled, Sensors]], publisher: Publisher, spawn: Spawn) -> None:
        self._slots = [_Slot(source, sensors) for source, sensors in sources]
        self._interval_s = sources[0][0].interval_s
        self._publisher, self._spawn = publisher, spawn
        self._rounds: SimpleQueue[_Round | None] = SimpleQueue()
        self._idle: SimpleQueue[None] = SimpleQueue()  # a token for each worker with nothing to do
        self._workers = 0
        self._metronome = Metronome(self._interval_s, _PHASE, publisher.stopping)

    def run(self) -> None:
        self._poll()
        while self._metronome.wait():
            self._poll()
        for _ in range(self._workers):
            self._rounds.put(None)

    def _poll(self) -> None:
        quick = []
        for slot in self._slots:
            if slot.busy:
                began_s = slot.began_s
                if began_s and slot.is_overdue(time.monotonic() - began_s):
                    slot.sensors.fail(slot.overdue())
                continue
            slot.busy = True
            if slot.slow_reads > 1:
                self._hand_out(_Round([slot], self._publisher, self._metronome))
            else:
                quick.append(slot)
        if quick:
            self._see_through(_Round(quick, self._publisher, self._metronome))

    def _see_through(self, round_: _Round) -> None:
        while round_.waiting and not self._publisher.stopping.is_set():
            self._hand_out(round_)
            # Cheaper than being woken by the worker, when three threads would queue for the interpreter.
            time.sleep(min(_PATIENCE_S, self._interval_s / 4))
            round_.flush()

    def _hand_out(self, round_: _Round) -> None:
        # Each source can tie up one worker. More than that are stuck only while the agent is behind.
        if not self._idle.empty():
            self._idle.get()
        elif self._workers <= len(self._slots):
            self._workers += 1
            self._spawn(self._work)
        self._rounds.put(round_)

    def _work(self) -> None:
        while round_ := self._rounds.get():
            round_.work()
            self._idle.put(None)
