"""Runs a node's sources side by side."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from steinwatch_edge.sampling.polling import Poller
from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.sensors import Sensors
from steinwatch_edge.sampling.summary import Summary
from steinwatch_edge.sources.base import Polled, Source, Streamed

_JOIN_S = 1.0


class Sampler:
    """Calls `on_end` when every source has reached the end of its input, or when one has raised."""

    def __init__(self, sources: Sequence[Source], publisher: Publisher, on_end: Callable[[], None]) -> None:
        self.error: BaseException | None = None
        self._publisher, self._on_end = publisher, on_end
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()
        self._tasks: list[Callable[[], None]] = []
        self._summaries: list[Summary] = []
        groups: dict[tuple[float, Publisher], list[tuple[Polled, Sensors]]] = {}
        for source in sources:
            own = publisher
            if source.summary:
                self._summaries.append(Summary(source, publisher))
                own = self._summaries[-1].publisher
            if isinstance(source, Polled):
                groups.setdefault((source.interval_s, own), []).append((source, Sensors(source, own)))
            elif isinstance(source, Streamed):
                self._tasks.append(partial(source.run, Sensors(source, own)))
        self._tasks += [Poller(group, own, self._spawn).run for (_, own), group in groups.items()]
        self._running = len(self._tasks)

    def start(self) -> None:
        for task in self._tasks:
            self._spawn(partial(self._to_the_end, task))
        for summary in self._summaries:
            self._spawn(summary.run)

    def join(self) -> None:
        """Wait briefly, once the node is stopping. A read that is stuck in the kernel is left behind."""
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
                for summary in self._summaries:
                    summary.finish()
                self._on_end()

    def _guarded(self, task: Callable[[], None]) -> None:
        try:
            task()
        except BaseException as error:
            if not self._publisher.stopping.is_set():
                self.error = self.error or error
                self._on_end()
