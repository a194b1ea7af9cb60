"""Runs a node's sources side by side."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from steinwatch_edge.bus import Bus
from steinwatch_edge.outlet import Outlet
from steinwatch_edge.polling import Poller
from steinwatch_edge.sources.base import Polled, Source, Streamed

_JOIN_S = 1.0


class Sampler:
    """Calls `on_end` when every source has reached the end of its input, or when one has raised."""

    def __init__(self, sources: Sequence[Source], bus: Bus, on_end: Callable[[], None]) -> None:
        self.error: BaseException | None = None
        self._bus, self._on_end = bus, on_end
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()
        self._tasks: list[Callable[[], None]] = []
        groups: dict[float, list[tuple[Polled, Outlet]]] = {}
        for source in sources:
            if isinstance(source, Polled):
                groups.setdefault(source.interval_s, []).append((source, Outlet(source, bus)))
            elif isinstance(source, Streamed):
                self._tasks.append(partial(source.run, Outlet(source, bus)))
        self._tasks += [Poller(group, bus, self._spawn).run for group in groups.values()]
        self._running = len(self._tasks)

    def start(self) -> None:
        for task in self._tasks:
            self._spawn(partial(self._to_the_end, task))

    def join(self) -> None:
        """Wait briefly, once `bus.stopping` is set. A read that is stuck in the kernel is left behind."""
        deadline_s = time.monotonic() + _JOIN_S
        for thread in list(self._threads):
            thread.join(max(0.0, deadline_s - time.monotonic()))

    def _spawn(self, task: Callable[[], None]) -> None:
        thread = threading.Thread(target=self._guarded, args=(task,), daemon=True)
        thread.start()
        self._threads.append(thread)

    def _to_the_end(self, task: Callable[[], None]) -> None:
        task()
        with self._lock:
            self._running -= 1
            if not self._running:
                self._on_end()

    def _guarded(self, task: Callable[[], None]) -> None:
        try:
            task()
        except BaseException as error:
            if not self._bus.stopping.is_set():
                self.error = self.error or error
                self._on_end()
