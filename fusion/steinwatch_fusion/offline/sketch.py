"""A run as a chart can show it: each stream's readings, expected values and band, and the score."""

import collections
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.offline.course import Stretch
from steinwatch_fusion.offline.outline import Outline

_LEAST_CONTEXT_TICKS = 60


class Axes(NamedTuple):
    """What a chart must know of a run besides its numbers."""

    units: dict[str, str | None]  # by stream, in the order of their columns
    dated: bool
    tick_word: str  # what the places count, where they are no dates
    tick_s: float | None
    budgets: list[float]  # the rarities beyond which the groups alarm

    def place(self, tick: int, time_s: float | None) -> float:
        return time_s if self.dated and time_s is not None else tick


class Lines(NamedTuple):
    """Of one stream, for each bucket of rows."""

    least: Floats
    most: Floats
    expected: Floats
    low: Floats
    high: Floats


class Sketch:
    def __init__(self, buckets: int) -> None:
        self._outlines = {
            name: Outline(0, buckets) for name in ("places", "scores", "values", "expected", "low", "high")
        }

    def add(self, stretch: Stretch, scores: Floats) -> None:
        fields = stretch._asdict() | {"places": stretch.places[:, None], "scores": scores[:, None]}
        for name, outline in self._outlines.items():
            outline.add(fields[name])

    @property
    def places(self) -> Floats:
        return self._outlines["places"].low.ravel()

    @property
    def scores(self) -> Floats:
        return self._outlines["scores"].high.ravel()

    def stream(self, column: int) -> Lines:
        values, expected, low, high = (self._outlines[name] for name in ("values", "expected", "low", "high"))
        middle = (expected.low[:, column] + expected.high[:, column]) / 2
        return Lines(
            values.low[:, column], values.high[:, column], middle, low.low[:, column], high.high[:, column]
        )


def blame_order(streams: Sequence[str], alarms: Iterable[Alarm]) -> list[int]:
    """The streams' columns, those that alarms named most first."""
    blame: collections.defaultdict[str, float] = collections.defaultdict(float)
    for alarm in alarms:
        for rank, stream in enumerate(alarm.streams, 1):
            blame[stream.name] += 1 / rank**2
    return sorted(range(len(streams)), key=lambda column: -blame[streams[column]])


def around(alarm: Alarm, axes: Axes) -> tuple[float, float]:
    """From well before its change to somewhat after it."""
    began, at = axes.place(alarm.change_tick, alarm.change_time_s), axes.place(alarm.tick, alarm.time_s)
    context = max(at - began, _LEAST_CONTEXT_TICKS * ((axes.dated and axes.tick_s) or 1))
    return began - 1.5 * context, at + context
