"""What a run leaves to be judged. Plain data, so that the verdict needs no engine."""

from dataclasses import dataclass, field
from typing import Any

Event = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Reading:
    stream: str
    value: float
    time_s: float


@dataclass(slots=True)
class Sent:
    reading: Reading
    changed: bool = False
    # False for what a node was given in its last moments before a kill, and may not have written down.
    owed: bool = True


@dataclass(frozen=True)
class Check:
    passed: bool
    text: str


@dataclass
class Evidence:
    sent: list[Sent]
    stored: list[Reading]
    alarms: list[Event]  # in fusion's journal
    heard: dict[str, list[Event]]  # the alarms that each node printed
    exit_codes: dict[str, int]
    faults: list[Check] = field(default_factory=list)  # whether each fault really acted
    offline_ticks: list[int] | None = None  # a recording's alarms with no network
