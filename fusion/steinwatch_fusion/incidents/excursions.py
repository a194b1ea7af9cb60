"""Where a stream was before it moved in a direction that does not matter. Its way back is then no alarm."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.findings import Scene
from steinwatch_fusion.state.columns import PerStream

_SIGNS = {"up": 1, "down": -1}


class Excursions(PerStream):
    level: Floats  # from which it set out
    until: Floats  # the row from which that is too long ago to say what is normal

    def __init__(self, day: float) -> None:
        super().__init__(level=0.0, until=-np.inf)
        self._day = day

    def without_returns(self, scene: Scene, move: Move, row: int) -> Move | None:
        """Take note of any move. Return the part of it that does not just undo an earlier one."""
        places = []
        for place, column in enumerate(move.columns):
            sign = 0 if move.swings else _SIGNS.get(scene.stated[column].direction or "", 0)
            level, shift, away = move.levels[place], sign * move.shifts[place], row < self.until[column]
            # How far it has ended beyond where it set out, in the direction that matters.
            beyond = sign * (level - self.level[column]) + shift
            if shift < 0 and not (away and beyond - shift < shift / 2):
                self.level[column], self.until[column] = level, row + self._day
            if not (away and shift > 0 and beyond < shift / 2):
                places.append(place)
        return move.only(places) if places and (places[0] == 0 or not move.crowd) else None
