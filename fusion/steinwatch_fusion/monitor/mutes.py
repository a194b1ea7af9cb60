"""Which streams are muted, and when.

A mute holds for every tick that closes while it is in force, so nobody is woken in that time. It also holds
for the ticks of its own time whenever they come: late from a node's spool, or again from the journal.

A `[[mute]]` table holds by the ticks' own times alone, so it needs no state. The daemon also begins each of
its times as a mute like any other, which can be seen and ended, and which then stands in for the table.
"""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Literal

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.monitor.settings import GroupName, MonitorSettings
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
    recurring: str = ""  # if it is one time of a `[[mute]]` table, a name for that time

    def state(self) -> State:
        return vars(self) | {"streams": sorted(self.streams)}

    @classmethod
    def of(cls, state: State) -> "Mute":
        return dataclasses.replace(cls(**state), streams=frozenset(state["streams"]))


class Mutes:
    """It has no clock, so it is told when each begins and ends."""

    def __init__(self, settings: MonitorSettings, homes: Mapping[str, list[GroupName]]) -> None:
        """`homes` has the groups of each stream, and grows as streams join."""
        self._tables, self._zone, self._homes = settings.mute, settings.zone, homes
        self._matched: dict[str, tuple[int, frozenset[str]]] = {}  # by pattern: among how many, and which
        self.current: dict[int, Mute] = {}  # planned or in force
        self._past: list[Mute] = []

    def put(self, mute: Mute) -> None:
        self.current[mute.id] = mute

    def end(
        self, number: int, streams: Collection[str], time_s: float, *, whole: bool, withdrawn: bool = False
    ) -> None:
        """For these of its streams. A replay under other groups may have given a `whole` one more.

        A recurring one that was `withdrawn`, and not ended by a person, begins again if its table says so.
        """
        mute = self.current.pop(number)
        if not whole and (rest := mute.streams.difference(streams)):
            self.put(dataclasses.replace(mute, streams=rest))
        if mute.recurring:  # its table tells as much, unless it was cut short for some of its streams
            kept = time_s < mute.until_s or any(each.recurring == mute.recurring for each in self._past)
        else:
            kept = time_s > mute.from_s
        if kept:
            mute = dataclasses.replace(mute, recurring="") if withdrawn else mute
            ended = dataclasses.replace(mute, streams=frozenset(streams), until_s=time_s, phase="over")
            self._past = [*self._past, ended][-_PAST_KEPT:]

    def shift(self, by_s: float) -> None:
        """After a step of the wall clock. One that has begun keeps its length, unless it recurs."""

        def shifted(mute: Mute) -> Mute:
            if mute.recurring or mute.phase == "planned":
                return mute
            return dataclasses.replace(mute, from_s=mute.from_s + by_s, until_s=mute.until_s + by_s)

        self.current = {number: shifted(mute) for number, mute in self.current.items()}
        self._past = list(map(shifted, self._past))

    def scheduled(self, first_s: float, last_s: float) -> dict[str, Mute]:
        """The times of the `[[mute]]` tables that reach into this stretch, by their names."""
        found = {}
        for table in self._tables:
            for from_s, until_s in table.spans(first_s, last_s, self._zone):
                if streams := self._matching(table.match):
                    name = f"{table.match} {from_s} {until_s}"
                    found[name] = Mute(0, table.match, streams, from_s, until_s, table.note, recurring=name)
        return found

    def not_begun(self, scheduled: Mapping[str, Mute]) -> list[Mute]:
        begun = scheduled and {mute.recurring for mute in (*self._past, *self.current.values())}
        return [mute for name, mute in scheduled.items() if name not in begun]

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
        scheduled = self.not_begun(self.scheduled(first_s, last_s + tick_s))
        near = [
            mute
            for mute in (*self._past, *self.current.values(), *scheduled)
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

    def _matching(self, pattern: str) -> frozenset[str]:
        if pattern not in self._matched or self._matched[pattern][0] != len(self._homes):
            found = frozenset(name for name, own in self._homes.items() if selects(pattern, name, own))
            self._matched[pattern] = len(self._homes), found
        return self._matched[pattern][1]
