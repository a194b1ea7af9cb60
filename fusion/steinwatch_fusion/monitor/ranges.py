"""What format 2 had learned, as today's experience.

It had a range for each mean of a stream's level and of its relation's errors, and no rarities. Each range
becomes a yardstick, so these watch at once. The other views join as they learn.
"""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.view import RATIO
from steinwatch_fusion.monitor.bank import CEILING
from steinwatch_fusion.monitor.experience import Experience
from steinwatch_fusion.state.snapshot import State

_COUNT, _LEAST, _MOST = 0, 3, 4  # of a range's record
_SAMPLE_CELL = 4  # a level, two averages of it, and whether it was read
_SWINGS_A_MEAN = 3  # a range had at most so many views for each mean
_ROUTINE_CROSSINGS = 1.0  # of the bank, from which a stream's forecasts do not fit


def from_ranges(old: State, tick_s: float | None) -> State:
    ranges, streams = old["ranges"], len(old["kinds"]["kind"])
    new = Experience(tick_s, learns=True)
    new.add(streams)
    assert new.expectations
    new.kinds.restore(new.kinds.state() | old["kinds"])
    new.overlap.restore(old["overlap"])
    new.expectations.held.restore(ranges["held"])
    if new.expectations.schedule and "courses" in ranges:
        new.expectations.schedule.restore(ranges["courses"])
    if (cells := ranges["relations"]["sample"]["rows"]).size:
        levels, lagged, _, seen = np.moveaxis(cells.reshape(len(cells), streams, _SAMPLE_CELL), 2, 0)
        since = ranges["relations"]["rows"]["rows"] >= ranges["relations"]["since"]
        new.expectations.relations.take_over(np.where(since & (seen > 0), levels, np.nan), lagged)
    for view in ("level", "relation"):
        envelope = ranges[view]
        for power in range((len(envelope["centre"]) + _SWINGS_A_MEAN) // _SWINGS_A_MEAN):
            rows = envelope["history"][:, _COUNT, power].sum(axis=0)
            new.evidence.take_over(
                view, RATIO**power, envelope["centre"][power], _ends(envelope, power), rows
            )
    rows, misfit = ranges["level"]["views"]["count"], old["routine"]["excused"] >= _ROUTINE_CROSSINGS
    new.evidence.take_over("bank", 1, np.zeros(streams), np.outer([0, CEILING], misfit), rows)
    state, jumps = new.state(), old["jumps"]
    known = np.isfinite(jumps["usual"])
    state["evidence"]["jump"]["usual"][known] = jumps["usual"][known] / jumps["deviation"][known]
    return state


def _ends(envelope: State, place: int) -> Floats:
    """2 x K: the least and most that a mean has shown, or that was called normal."""
    history, allowed = envelope["history"][:, :, place], envelope["allowed"][:, place]
    return np.array(
        [np.min([*history[:, _LEAST], allowed[0]], 0), np.max([*history[:, _MOST], allowed[1]], 0)]
    )
