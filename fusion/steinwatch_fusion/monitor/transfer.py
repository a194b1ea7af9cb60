"""What a recording has taught, taken into a running pipeline whose tick may be faster."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.facts import DAY_S
from steinwatch_fusion.baseline.records import Mask
from steinwatch_fusion.evidence.transfer import Pairing, transfer
from steinwatch_fusion.monitor.experience import Experience
from steinwatch_fusion.state.snapshot import State


class Taught(NamedTuple):
    streams: Sequence[str]
    tick_s: float | None
    experience: State


class Transfer:
    """`places` has each of the pipeline's streams' place among those that were taught, or None."""

    def __init__(self, new: Experience, taught: Taught, places: Sequence[int | None]) -> None:
        self._new, self._old = new, Experience(taught.tick_s, learns=True)
        self._old.restore(taught.experience)
        assert self._old.expectations
        known = ~np.isnan(self._old.expectations.held.origin)
        pairs = [(k, place) for k, place in enumerate(places) if place is not None and known[place]]
        self._columns, self._old_columns = np.array(pairs, np.intp).reshape(-1, 2).T

    def take_kinds(self) -> Mask:
        """Call it first. Return the streams that are now watched as something else, and must be forgotten."""
        return self._new.kinds.take_over(self._columns, self._old.kinds, self._old_columns)

    def take_the_rest(self) -> None:
        """The level at which a stream ended is taken for its normal one."""
        new, old, k, old_k = self._new.expectations, self._old.expectations, self._columns, self._old_columns
        assert new and old
        if not len(k):
            return
        blank = np.isnan(new.held.origin[k])
        new.held.habits[:2, k[blank]] = old.held.habits[:2, old_k[blank]]
        gain = old.held.unit[old_k] / new.held.unit[k]
        shift = (old.held.origin[old_k] - new.held.origin[k]) / new.held.unit[k]
        if new.schedule and old.schedule:
            new.schedule.take_over(k, old.schedule, old_k, gain, shift)
        shift = shift + gain * self._old.evidence.moved()[old_k]
        days = np.concatenate([old.relations.sample.rows()[0] / DAY_S, self._old.evidence.yardsticks.span()])
        pairing = Pairing(k, old_k, gain, shift, (float(np.fmin.reduce(days)), float(np.fmax.reduce(days))))
        new.relations.join(old.relations, *pairing)
        transfer(self._new.evidence, self._old.evidence, pairing)
