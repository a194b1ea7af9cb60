"""A stuck, silent or glitching sensor, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from steinwatch_fusion.baseline.block import Block, Rows
from steinwatch_fusion.baseline.records import Flag, Floats
from steinwatch_fusion.incidents.events import Health
from steinwatch_fusion.state.snapshot import State

_GLITCH_EVERY = 100  # rows; a stream's glitches in between are left out just the same, but not announced

_MESSAGES = {
    Flag.GLITCH: "one reading of {:g} was far from those around it, and was left out",
    Flag.STUCK: "it has read exactly {:g} for far longer than usual, and is left out until it moves",
    Flag.SILENT: "it has sent no reading for far longer than usual",
    Flag.OK: "it is reading normally again",
}


class SensorHealth:
    def __init__(self) -> None:
        self.latest: Floats = np.zeros(0)
        self._glitch_row: Floats = np.zeros(0)

    def add(self, streams: int) -> None:
        self.latest = np.append(self.latest, np.full(streams, np.nan))
        self._glitch_row = np.append(self._glitch_row, np.full(streams, -np.inf))

    def record(self, rows: Rows, block: Block, names: Sequence[str], first_row: int) -> list[Health]:
        events = list(self._events(rows, block, names, first_row)) if block.flags.any() else []
        seen = np.isfinite(rows.values)
        if seen[-1].all():
            self.latest = rows.values[-1].copy()
        else:
            last = rows.values[len(seen) - 1 - seen[::-1].argmax(axis=0), np.arange(len(names))]
            self.latest = np.where(seen.any(axis=0), last, self.latest)
        return sorted(events, key=lambda event: (event.tick, event.stream))

    def state(self) -> State:
        return {"latest": self.latest.copy(), "glitch_row": self._glitch_row.copy()}

    def restore(self, state: State) -> None:
        self.latest, self._glitch_row = state["latest"].copy(), state["glitch_row"].copy()

    def _events(self, rows: Rows, block: Block, names: Sequence[str], first_row: int) -> Iterator[Health]:
        for n, column in np.argwhere(block.flags).tolist():
            flag = Flag(block.flags[n, column])
            if flag is Flag.GLITCH:
                if first_row + n - self._glitch_row[column] < _GLITCH_EVERY:
                    continue
                self._glitch_row[column] = first_row + n
            earlier = np.append(self.latest[column], rows.values[:n, column])
            message = _MESSAGES[flag].format(*earlier[np.isfinite(earlier)][-1:], np.nan)
            yield Health(*rows.moment(n), names[column], flag.name.lower(), message)
