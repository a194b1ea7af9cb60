"""The passes of limits that fusion knows of, from when one is seen until its incident is over."""

import dataclasses
from collections.abc import Collection, Iterable
from typing import Any, Literal

from steinwatch_fusion.daemon.clock import FusionClock
from steinwatch_fusion.state.snapshot import State

Key = tuple[int, str | None]  # of an alarm of the ticks: its tick and group

_SILENCED_KEPT = 1_000


@dataclasses.dataclass
class Pass:
    """Its times are on fusion's clock."""

    origin: Literal["ticks", "node", "late"]
    id: Any  # the tick and group of the ticks' alarm, or the node's number for it
    stream: str
    value: float
    limit: float
    unit: str | None
    since_ns: int
    passed_ns: int
    last_ns: int  # of the latest reading that is known to be beyond the limit
    ended_ns: int | None = None
    reason: str | None = None  # why it has ended, where the stream may not be back
    noted: bool = False  # as a change, since it is muted
    leads: bool = False  # the alarm was raised for it
    alarm: tuple[int, str | None, int] | None = None  # once told: its key, and its id or 0 for the ticks'

    def __post_init__(self) -> None:
        """The journal gives tuples back as lists."""
        self.id, self.alarm = (tuple(x) if isinstance(x, list) else x for x in (self.id, self.alarm))

    @property
    def node(self) -> str:
        return self.stream.partition("/")[0]

    def told_by(self) -> dict[str, str]:
        return {"origin": self.origin, "node": self.node}

    def meets(self, other: "Pass", slack_ns: int) -> bool:
        """Whether the other's alarm tells of this one too."""
        above = self.value > self.limit
        return (
            (self.stream, above) == (other.stream, other.value > other.limit)
            and (self.limit <= other.limit if above else self.limit >= other.limit)
            and other.since_ns <= self.last_ns + slack_ns
            and (other.ended_ns is None or self.since_ns <= other.ended_ns + slack_ns)
        )


class KnownPasses:
    def __init__(self, saved: State, clock: FusionClock) -> None:
        self._clock = clock
        self.all = [Pass(**each) for each in saved.get("passes", ())]
        # The ticks' alarms that have met another pass, so that their recoveries are not told.
        self.silenced: dict[Key, None] = dict.fromkeys(map(tuple, saved.get("silenced", ())))
        self.changed = False  # since it was saved
        self.has_news = False  # a pass has begun or ended since the last review

    def state(self) -> State:
        return {"passes": list(map(vars, self.all)), "silenced": list(self.silenced)}

    def open(self, origin: str, streams: Collection[str] | None = None) -> list[Pass]:
        return [
            each
            for each in self.all
            if each.origin == origin and each.ended_ns is None and (streams is None or each.stream in streams)
        ]

    def add(self, new: Pass) -> None:
        self.all.append(new)
        self.changed = self.has_news = True

    def end(self, passes: Iterable[Pass], reason: str | None, time_ns: int | None = None) -> None:
        for each in passes:
            each.ended_ns, each.reason = self._clock.now_ns if time_ns is None else time_ns, reason
            self.changed = self.has_news = True

    def drop(self, passes: list[Pass]) -> None:
        if gone := set(map(id, passes)):
            self.all, self.changed = [each for each in self.all if id(each) not in gone], True

    def silence(self, key: Key) -> None:
        """It is kept beyond its end, since a restart may come to that recovery again."""
        self.silenced[key] = None
        needed = {each.id for each in self.all}
        for old in set(list(self.silenced)[:-_SILENCED_KEPT]) - needed:
            del self.silenced[old]
