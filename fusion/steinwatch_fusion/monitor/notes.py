"""What the user should know of how the watching goes. Each thing is said once."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from steinwatch_common.units import format_duration
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.incidents.health import GRACE
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.state.columns import PerStream

FEW_STREAMS = "With so few streams, pooling them gains little speed. Each is watched all the same."

_CHANCE_ALARMS = 5  # besides three times those that are due; the budget gives so many once in 10,000 times


class Notes(PerStream):
    unwatched_from: Floats  # the row since which the others have been watched without it
    waiting: Mask  # said to be still learning
    saved = ("standing", "alarms", "alarms_row", "doubted_row", "raised_row")

    def __init__(self, arl: float, tick_s: float | None) -> None:
        super().__init__(unwatched_from=np.nan, waiting=False)
        self.standing: list[str] = []
        self.alarms, self.alarms_row = 0.0, 0  # each fades over one budget
        self.doubted_row = self.raised_row = -math.inf
        self._arl, self._tick_s = arl, tick_s

    def training_over(self) -> str:
        time = f" ({format_duration(self._arl * self._tick_s)})" if self._tick_s else ""
        return f"Training is over; watching with a budget of one false alarm in {self._arl:,.0f} ticks{time}."

    def new(self, standing: list[str]) -> list[str]:
        told, self.standing = self.standing, standing
        return [note for note in standing if note not in told]

    def on_learning(self, row: int, names: Sequence[str], watched: Mask) -> Iterator[str]:
        self.unwatched_from = np.where(watched, np.nan, np.fmin(self.unwatched_from, row))
        waiting = row - self.unwatched_from >= GRACE
        for chosen, words in (
            (waiting & ~self.waiting, "Still learning, and so not watched yet"),
            (self.waiting & watched, "Learned, and watched from now on"),
        ):
            if chosen.any():
                yield f"{words}: {listed(sorted(itertools.compress(names, chosen)))}."
        self.waiting = waiting

    def on_alarm(self, row: int) -> Iterator[str]:
        self.alarms, self.alarms_row = 1 + self.alarms * math.exp((self.alarms_row - row) / self._arl), row
        if self.alarms >= _CHANCE_ALARMS + 3 * min(row / self._arl, 1) and row - self.doubted_row > self._arl:
            self.doubted_row = row
            yield (
                f"About {self.alarms:.0f} alarms have come where the budget allows one. If these were no "
                "faults, the readings change too freely for that budget to be kept yet. Calling an alarm "
                "normal helps, and so does a min_shift for the streams that it names."
            )

    def on_correction(self, row: int, factor: float) -> Iterator[str]:
        if factor > 1 and row - self.raised_row > self._arl:
            self.raised_row = row
            yield correction_note(factor)


def correction_note(factor: float) -> str:
    return (
        "The streams stray together more often than noise would, so a faint shift now needs "
        f"{factor:.2g} times the usual evidence."
    )
