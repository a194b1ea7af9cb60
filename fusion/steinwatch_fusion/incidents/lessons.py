"""What the latest incidents looked like, so that one can be called normal, and that be taken back."""

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.ranges import Ranges
from steinwatch_fusion.thresholds.routine import LARGER

_KEPT = 100  # incidents, besides those that were called normal


class Lessons:
    """Each is a dict, as it is saved: `tick`, `normal`, `columns`, and their `sizes` and `extremes`."""

    def __init__(self, ranges: Ranges | None) -> None:
        self._ranges = ranges
        self._lessons: list[State] = []

    def note(self, tick: int, move: Move) -> None:
        """Of an alarm, or of a later move in its incident."""
        if not (lesson := self._find(tick)):
            lesson = {"tick": tick, "normal": False, "columns": [], "sizes": [], "extremes": []}
            doubtful = [each["tick"] for each in self._lessons if not each["normal"]][: 1 - _KEPT]
            self._lessons = [*(each for each in self._lessons if each["tick"] not in doubtful), lesson]
        for column, shift in zip(move.columns, move.shifts, strict=True):
            if column not in lesson["columns"]:
                for key, blank in (("columns", column), ("sizes", 0.0), ("extremes", None)):
                    lesson[key].append(blank)
            place = lesson["columns"].index(column)
            lesson["sizes"][place] = max(lesson["sizes"][place], abs(shift))

    def follow(self, involved: Mask, ticks: np.ndarray) -> None:
        """Take in how far the views of the streams in incidents have gone."""
        for lesson in self._lessons if self._ranges else ():
            for place, column in enumerate(lesson["columns"]):
                if self._ranges and involved[column] and ticks[column] == lesson["tick"]:
                    lesson["extremes"][place] = _widest(
                        lesson["extremes"][place], self._ranges.extremes(column)
                    )

    def call_normal(self, tick: int, normal: bool) -> None:
        lesson = self._find(tick)
        if normal and not (lesson and any(lesson["sizes"] + [x is not None for x in lesson["extremes"]])):
            raise SteinwatchError(
                "that incident can no longer be called normal: its streams have been learned anew since, "
                f"or their group has had {_KEPT} more"
            )
        if lesson:
            lesson["normal"] = normal
            self.apply()

    def excuse(self, move: Move, deviations: Floats) -> bool:
        """Whether a move of the bank is no larger than one that was called normal, or than its way back."""
        for lesson in (each for each in self._lessons if each["normal"]):
            sizes = dict(zip(lesson["columns"], lesson["sizes"], strict=True))
            if all(
                abs(shift) <= LARGER * sizes.get(column, 0) + deviations[column]
                for column, shift in zip(move.columns, move.shifts, strict=True)
            ) and (move.columns[0] in sizes or move.crowd):
                return True
        return False

    def forget(self, chosen: Mask) -> None:
        for lesson in self._lessons:
            for place in np.flatnonzero(chosen[lesson["columns"]]).tolist():
                lesson["sizes"][place], lesson["extremes"][place] = 0.0, None
        self.apply()

    def apply(self) -> None:
        """Make the ranges reach over all that was called normal."""
        allowed: dict[int, Floats] = {}
        for lesson in (each for each in self._lessons if each["normal"]):
            for column, extremes in zip(lesson["columns"], lesson["extremes"], strict=True):
                if extremes is not None:
                    allowed[column] = _widest(allowed.get(column), extremes)
        if self._ranges:
            self._ranges.allow(allowed)

    def state(self) -> State:
        return {"lessons": _copied(self._lessons)}

    def restore(self, state: State) -> None:
        self._lessons = _copied(state["lessons"])

    def _find(self, tick: int) -> State | None:
        return next((each for each in self._lessons if each["tick"] == tick), None)


def _widest(one: Floats | None, other: Floats) -> Floats:
    return other if one is None else np.stack([np.minimum(one[0], other[0]), np.maximum(one[1], other[1])])


def _copied(lessons: list[State]) -> list[State]:
    return [
        {key: list(item) if isinstance(item, list) else item for key, item in each.items()}
        for each in lessons
    ]
