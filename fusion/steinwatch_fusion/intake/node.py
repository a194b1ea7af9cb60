"""What fusion knows of one node. Every time here is on fusion's clock."""

import math
from dataclasses import dataclass, field
from typing import Any

from steinwatch_fusion.intake.holder import Holder
from steinwatch_fusion.intake.layouts import Layouts
from steinwatch_fusion.intake.sequence import Sequence
from steinwatch_fusion.state.snapshot import State

NEVER = -(2**63)
# An agent finishes one boot before it starts the next, so only the latest few can be heard again.
_BOOTS_KEPT = 16
_SAVED = (
    *("name", "number", "stored", "late", "lost", "duplicates", "refused", "backlog"),
    *("seen_ns", "frontier_ns", "finished", "resends", "clock_offset_ns", "problems", "reported"),
)


@dataclass(slots=True, eq=False)
class Node:
    name: str
    number: int
    columns: dict[str, int] = field(default_factory=dict)  # by sensor
    boots: dict[str, Sequence] = field(default_factory=dict)
    described: dict[str, dict[str, str]] = field(default_factory=dict)  # of sensors with no reading yet
    holder: Holder = field(default_factory=Holder)
    layouts: Layouts = field(default_factory=Layouts)
    forgotten: set[int] = field(default_factory=set)  # columns, which a layout may still list

    stored: int = 0
    late: int = 0
    lost: int = 0
    duplicates: int = 0
    refused: int = 0
    backlog: int = 0
    clock_offset_ns: int | None = None
    problems: dict[str, str] = field(default_factory=dict)
    reported: dict[str, Any] = field(default_factory=dict)  # what the journal's events last said
    refusal: str | None = None  # for the next reply

    seen_ns: int = NEVER
    frontier_ns: int = NEVER  # it will send nothing earlier than this
    finished: bool = False
    resends: bool = False  # it sends statuses, so its gaps will be filled or given up
    advanced_ns: int = NEVER
    least_lag_ns: float = math.inf
    awaited_until_ns: int = NEVER

    spent_ns: int = NEVER  # it has used up its rate until this time

    def sequence(self, boot: str) -> Sequence:
        if (sequence := self.boots.pop(boot, None)) is None:
            sequence = Sequence()
            if len(self.boots) >= _BOOTS_KEPT:
                del self.boots[next(iter(self.boots))]
        self.boots[boot] = sequence
        return sequence

    def state(self) -> State:
        """Spelled out, since each commit asks every node."""
        return {
            "name": self.name,
            "number": self.number,
            "stored": self.stored,
            "late": self.late,
            "lost": self.lost,
            "duplicates": self.duplicates,
            "refused": self.refused,
            "backlog": self.backlog,
            "seen_ns": self.seen_ns,
            "frontier_ns": self.frontier_ns,
            "finished": self.finished,
            "resends": self.resends,
            "clock_offset_ns": self.clock_offset_ns,
            "problems": self.problems,
            "reported": self.reported,
            "boots": {boot: sequence.state() for boot, sequence in self.boots.items()},
            "holder": self.holder.state(),
        }

    @classmethod
    def restored(cls, state: State) -> "Node":
        boots = {boot: Sequence.restored(saved) for boot, saved in state["boots"].items()}
        holder = Holder.restored(state.get("holder"))
        return cls(boots=boots, holder=holder, **{name: state[name] for name in _SAVED})
