"""Which streams are muted, and when.

A mute holds for every tick that closes while it is in force, so nobody is woken in that time. It also holds
for the ticks of its own time whenever they come: late from a node's spool, or again from the journal.
"""

import dataclasses
from collections.abc import Collection, Iterator
from typing import Literal

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.settings.names import selects
from steinwatch_fusion.state.snapshot import State

_PAST_KEPT = 200  # mutes that are over, for a group that learns anew from the journal


@dataclasses.dataclass(frozen=True)
class Mute:
    id: int  # of its event
    pattern: str
    streams: frozenset[str]
    from_s: float  # Unix time
    until_s: float
    note: str
    phase: Literal["planned", "in force", "over"] = "planned"

    def state(self) -> State:
        return vars(self) | {"streams": sorted(self.streams)}

    @classmethod
    def of(cls, state: State) -> "Mute":
        return dataclasses.replace(cls(**state), streams=frozenset(state["streams"]))


class Mutes:
    """It has no clock, so it is told when each begins and ends."""

    def __init__(self) -> None:
        self.current: dict[int, Mute] = {}  # planned or in force
        self._past: list[Mute] = []

    def put(self, mute: Mute) -> None:
        self.current[mute.id] = mute

    def end(self, number: int, streams: Collection[str], time_s: float, *, whole: bool) -> None:
        """For these of its streams. A replay under other groups may have given a `whole` one more."""
        mute = self.current.pop(number)
        if not whole and (rest := mute.streams.difference(streams)):
            self.put(dataclasses.replace(mute, streams=rest))
        if time_s > mute.from_s:
            ended = dataclasses.replace(mute, streams=frozenset(streams), until_s=time_s, phase="over")
            self._past = [*self._past, ended][-_PAST_KEPT:]

    def take_in(self, homes: dict[str, list[GroupName]]) -> None:
        """A sensor that is fitted during maintenance is muted with its node or group."""
        for mute in list(self.current.values()):
            if new := [name for name, own in homes.items() if selects(mute.pattern, name, own)]:
                self.put(dataclasses.replace(mute, streams=mute.streams.union(new)))

    def in_force(self) -> frozenset[str]:
        return frozenset().union(
            *(mute.streams for mute in self.current.values() if mute.phase == "in force")
        )

    def changes(self, times_s: Floats, tick_s: float) -> Iterator[tuple[int, frozenset[str]]]:
        """By these ticks' own times: the first row and each at which the muted streams change, with those."""
        first_s, last_s = float(times_s.min()), float(times_s.max())
        near = [
            mute
            for mute in (*self._past, *self.current.values())
            if mute.until_s > first_s and mute.from_s < last_s + tick_s
        ]
        if not near:
            yield 0, frozenset()
            return
        holds = np.array([(times_s + tick_s > mute.from_s) & (times_s < mute.until_s) for mute in near])
        for row in [0, *(np.flatnonzero(np.diff(holds).any(axis=0)) + 1).tolist()]:
            yield row, frozenset().union(*(near[k].streams for k in np.flatnonzero(holds[:, row])))

    def state(self) -> list[State]:
        return [mute.state() for mute in (*self._past, *self.current.values())]

    def restore(self, state: list[State]) -> None:
        mutes = list(map(Mute.of, state))
        self.current = {mute.id: mute for mute in mutes if mute.phase != "over"}
        self._past = [mute for mute in mutes if mute.phase == "over"]
