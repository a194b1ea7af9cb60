"""The incidents that are not over, and the streams that are in each."""

import copy
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from steinwatch_fusion.baseline.records import Mask
from steinwatch_fusion.state.snapshot import State


@dataclass
class Incident:
    tick: int  # of its alarm
    row: int
    age: int  # of the change, at the alarm
    named: list[int]  # the streams that its alarm named, and that are not back
    joined: list[int]
    crowd: bool = False  # more streams had moved than could be told apart
    lasted: bool = False

    @property
    def columns(self) -> list[int]:
        return self.named + self.joined

    def join(self, columns: Iterable[int]) -> None:
        self.joined += sorted(set(columns) - set(self.columns))

    def leave(self, chosen: Mask) -> None:
        self.named = [column for column in self.named if not chosen[column]]
        self.joined = [column for column in self.joined if not chosen[column]]


class Register(list[Incident]):
    """The oldest first. A stream is in several if it has moved again while one was standing."""

    def first_of(self, column: int) -> Incident | None:
        return next((incident for incident in self if column in incident.columns), None)

    def named(self, streams: int) -> Mask:
        return np.isin(np.arange(streams), [column for incident in self for column in incident.named])

    def members(self, streams: int) -> Mask:
        return np.isin(np.arange(streams), [column for incident in self for column in incident.columns])

    def take_ended(self) -> list[Incident]:
        """An incident ends with the last stream that it named."""
        ended = [incident for incident in self if not incident.named]
        self[:] = [incident for incident in self if incident.named]
        return ended

    def state(self) -> list[State]:
        return [dataclasses.asdict(incident) for incident in self]

    def restore(self, state: list[State]) -> None:
        self[:] = [Incident(**each) for each in copy.deepcopy(state)]
