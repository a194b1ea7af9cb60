"""Where the rows and faults of all of a node's sources meet."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from steinwatch_edge.sources.base import Fault

Values = Mapping[str, float | None]


class Publish(Protocol):
    def __call__(self, values: Values, time_ns: int | None, /, *, quiet_s: float) -> None: ...


@dataclass(eq=False)
class Publisher:
    publish: Publish
    report: Callable[[str, Fault | None, bool], None]  # the sensor, its fault, and whether that is logged yet
    announce: Callable[[dict[str, Any]], None]
    describe: Callable[..., None] = lambda _sensor, unit, kind: None
    wait_until_stored: Callable[[float], bool] = lambda _timeout_s: False
    expect_own_times: Callable[[], None] = lambda: None
    stopping: threading.Event = field(default_factory=threading.Event)
    owners: dict[str, object] = field(default_factory=dict)  # by sensor
    # By source, the monotonic time before which it sends nothing. For a device that pushes, it stays 0.
    due_s: dict[object, float] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    def send(self, values: Values, time_ns: int | None, due_s: Mapping[Any, float]) -> None:
        """Publish a row, and say how long the node will then be quiet, so that its tick can close at once."""
        with self._lock:
            self.due_s.update(due_s)
            if values:
                self.publish(values, time_ns, quiet_s=max(0.0, min(self.due_s.values()) - time.monotonic()))
