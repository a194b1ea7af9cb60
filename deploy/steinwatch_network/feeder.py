"""The sensors' thread: it gives every node its part of each row, whatever else the runner is doing."""

import json
import math
import threading
import time

from steinwatch_network.evidence import Reading, Sent
from steinwatch_network.machines import Node
from steinwatch_network.readings import Readings, Row
from steinwatch_network.timeline import Stalled


class Feeder:
    def __init__(self, readings: Readings, nodes: list[Node]) -> None:
        self.rows = 0
        self._readings = readings
        self._parts = [
            (node, [(i, s) for i, s in enumerate(readings.streams) if s.startswith(f"{node.name}/")])
            for node in nodes
        ]
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._stopping = threading.Event()
        self._progress = threading.Condition()
        self._done = False
        self._broken: Node | None = None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def let_pass(self, rows: int) -> None:
        """Return after so many more rows, or at the end of a recording."""
        with self._progress:
            goal = self.rows + rows
            self._progress.wait_for(lambda: self.rows >= goal or self._done)
        if self._broken:
            self._broken.require_running()
            raise Stalled(f"{self._broken.name} stopped reading its input")

    def _run(self) -> None:
        try:
            while not self._stopping.wait(self._until_due_s()) and (row := self._readings.next_row()):
                if not self._deal(row):
                    return
                with self._progress:
                    self.rows += 1
                    self._progress.notify_all()
        finally:
            with self._progress:
                self._done = True
                self._progress.notify_all()

    def _until_due_s(self) -> float:
        """Early in the next tick, which leaves the nodes most of it. A missed tick is not made up for."""
        interval_s = self._readings.interval_s
        return interval_s - (time.time() - interval_s / 4) % interval_s

    def _deal(self, row: Row) -> bool:
        values = row.values.tolist()
        for node, streams in self._parts:
            time_s = time.time() if row.recorded_s is None else row.recorded_s
            read = [Reading(name, values[i], time_s) for i, name in streams if math.isfinite(values[i])]
            line: dict[str, float | None] = {name.partition("/")[2]: None for _, name in streams}
            line |= {reading.stream.partition("/")[2]: reading.value for reading in read}
            if row.recorded_s is not None:
                line["time"] = row.recorded_s
            try:
                node.feed(f"{json.dumps(line)}\n".encode(), [Sent(reading, row.changed) for reading in read])
            except OSError:
                self._broken = node
                return False
        return True
