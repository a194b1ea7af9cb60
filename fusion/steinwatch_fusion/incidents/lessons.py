"""What the latest incidents looked like, so that one can be called normal, and that be taken back."""

from collections.abc import Iterator

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.tracker import Tracker
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.ranges import Ranges
from steinwatch_fusion.thresholds.routine import CLEARLY_LARGER, LARGER

_KEPT = 100  # incidents, besides those that were called normal; nobody goes further back
_CHANCE = (4.0, 2.0)  # standard errors of a shift: of a stream that is named besides, and of a lesson's own


class Lessons:
    """Each is a dict, as saved: `tick`, `normal`, `crowd`, `columns`, and their `sizes` and `extremes`.

    One that is normal also has `called`: the extremes at that moment. An incident that is still open then
    runs its course within the old limits, which alone can tell when it is over.
    """

    def __init__(self, ranges: Ranges | None, tracker: Tracker) -> None:
        self._ranges, self._tracker = ranges, tracker
        self._lessons: list[State] = []

    def note(self, tick: int, move: Move) -> None:
        """Of an alarm, or of a later move in its incident."""
        if not (lesson := self._find(tick)):
            lesson = {
                "tick": tick,
                "normal": False,
                "crowd": move.crowd,
                "columns": [],
                "sizes": [],
                "extremes": [],
            }
            doubtful = [each["tick"] for each in self._lessons if not each["normal"]][: 1 - _KEPT]
            self._lessons = [*(each for each in self._lessons if each["tick"] not in doubtful), lesson]
        for column, shift in zip(move.columns, move.shifts, strict=True):
            if column not in lesson["columns"]:
                for key, blank in (("columns", column), ("sizes", 0.0), ("extremes", None)):
                    lesson[key].append(blank)
            place = lesson["columns"].index(column)
            lesson["sizes"][place] = max(lesson["sizes"][place], abs(shift))

    def follow(self, only: list[int] | None = None) -> None:
        """Take in how far the views of the streams in incidents have gone."""
        outgrown = self.outgrown()
        followed = [
            each for each in self._open() if each[2] not in outgrown and (not only or each[2] in only)
        ]
        if not (self._ranges and followed):
            return
        columns = [column for _, _, column in followed]
        extremes, furthest = self._ranges.extremes(columns), self._ranges.furthest(columns).tolist()
        for n, (lesson, place, _) in enumerate(followed):
            lesson["extremes"][place] = _widest(lesson["extremes"][place], extremes[..., n].copy())
            # The bank saw only the first rows of the move.
            lesson["sizes"][place] = max(lesson["sizes"][place], furthest[n])

    def outgrown(self) -> list[int]:
        """The streams that have gone well beyond what was called normal, in that same incident."""
        found = []
        for lesson, place, column in self._open():
            called = lesson["called"][place : place + 1] if lesson["normal"] else []
            if (
                self._ranges
                and called
                and called[0] is not None
                and self._ranges.has_outgrown(column, called[0], CLEARLY_LARGER)
            ):
                found.append(column)
        return found

    def call_normal(self, tick: int, normal: bool) -> None:
        lesson = self._find(tick)
        if normal and not (lesson and any(lesson["sizes"] + [x is not None for x in lesson["extremes"]])):
            raise SteinwatchError(
                "that incident can no longer be called normal: its streams have been learned anew since, "
                f"or their group has had {_KEPT} more"
            )
        if lesson:
            self.follow()
            lesson |= {"normal": normal, "called": list(lesson["extremes"])}
            self.apply()

    def excuse(self, move: Move, deviations: Floats) -> bool:
        """Whether a move of the bank is no larger than one that was called normal, or than its way back."""
        errors = deviations / np.sqrt(move.age)
        for lesson in (each for each in self._lessons if each["normal"]):
            sizes = dict(zip(lesson["columns"], lesson["sizes"], strict=True))
            if (move.columns[0] in sizes or (move.crowd and lesson["crowd"])) and all(
                abs(shift) <= LARGER * sizes.get(column, 0) + errors[column] * _CHANCE[column in sizes]
                for column, shift in zip(move.columns, move.shifts, strict=True)
            ):
                return True
        return False

    def forget(self, chosen: Mask) -> None:
        for lesson in self._lessons:
            for place in np.flatnonzero(chosen[lesson["columns"]]).tolist():
                lesson["sizes"][place], lesson["extremes"][place] = 0.0, None
        self.apply()

    def apply(self) -> None:
        """Make the ranges reach over all that was called normal."""
        if not any("called" in lesson for lesson in self._lessons):
            return
        allowed: dict[int, Floats] = {}
        running = {(lesson["tick"], column) for lesson, _, column in self._open()}
        for lesson in (each for each in self._lessons if each["normal"]):
            for column, extremes in zip(lesson["columns"], lesson["extremes"], strict=True):
                if extremes is not None and (lesson["tick"], column) not in running:
                    allowed[column] = _widest(allowed.get(column), extremes)
        if self._ranges:
            self._ranges.allow(allowed)

    def state(self) -> State:
        return {"lessons": _copied(self._lessons)}

    def restore(self, state: State) -> None:
        self._lessons = _copied(state["lessons"])

    def _open(self) -> Iterator[tuple[State, int, int]]:
        """Each stream that is still in a lesson's incident, with its place in the lesson."""
        involved, ticks = self._tracker.involved(), self._tracker.tick
        for lesson in self._lessons:
            for place, column in enumerate(lesson["columns"]):
                if involved[column] and ticks[column] == lesson["tick"]:
                    yield lesson, place, column

    def _find(self, tick: int) -> State | None:
        return next((each for each in self._lessons if each["tick"] == tick), None)


def _widest(one: Floats | None, other: Floats) -> Floats:
    return other if one is None else np.array([np.minimum(one[0], other[0]), np.maximum(one[1], other[1])])


def _copied(lessons: list[State]) -> list[State]:
    return [
        {key: list(item) if isinstance(item, list) else item for key, item in each.items()}
        for each in lessons
    ]
