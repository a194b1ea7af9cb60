"""Turns crossings into alarms and recoveries, and tells the baseline what to do after each."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from steinwatch_fusion.baseline.block import Model
from steinwatch_fusion.incidents.attribution import explain, is_hollow
from steinwatch_fusion.incidents.events import Alarm, Recovery, StreamShift
from steinwatch_fusion.incidents.history import History
from steinwatch_fusion.incidents.incident import Incident
from steinwatch_fusion.state.snapshot import State

Moment = tuple[int, float | None]


class Crossing(NamedTuple):
    detector: str
    statistic: float
    threshold: float
    age: int
    oldest: int


class Tracker:
    def __init__(self, model: Model, hold: bool) -> None:
        self.history = History()
        self._model, self._hold = model, hold
        self._open: Incident | None = None

    def cross(self, moment: Moment, crossing: Crossing, streams: Sequence[str]) -> list[Alarm]:
        model, row = self._model, self._model.rows
        if is_hollow(self.history, crossing.threshold, crossing.oldest):
            return []
        if self._open and self._open.held:
            self._open.last_crossing_row = row
            return []
        deviations = model.deviations()
        change = explain(self.history, deviations, crossing.age, crossing.oldest)
        if self._hold:
            model.hold(change.age)
        elif self._open and self._open.absorbs(row, change, deviations):
            model.restart(change.columns, change.age, first=False)
            return []
        else:
            model.restart(change.columns, change.age, first=True)
        tick, time_s = moment
        self._open = Incident.open(tick, row, change, deviations, self._hold)
        ticks_ago, began_s = self.history.start_of(change.age)
        moved = zip(change.columns, change.shifts, strict=True)
        alarm = Alarm(
            tick,
            time_s,
            tick - ticks_ago,
            None if math.isnan(began_s) else began_s,
            crossing.detector,
            _rounded(crossing.statistic),
            _rounded(crossing.threshold),
            tuple(StreamShift(streams[column], _rounded(shift)) for column, shift in moved),
        )
        return [alarm]

    def review(self, moment: Moment) -> list[Recovery]:
        """Close the incident if it is over."""
        incident, model = self._open, self._model
        if incident and incident.is_settled(model.rows):
            self._open = None
        elif (
            incident
            and incident.held
            and incident.has_recovered(model.rows, self.history, model.deviations())
        ):
            self._open = None
            model.learn = True
            return [Recovery(*moment, incident.tick)]
        return []

    def moved(self) -> list[int]:
        return self._open.columns if self._open else []

    def state(self) -> State:
        return {"history": self.history.state(), "open": self._open and dataclasses.asdict(self._open)}

    def restore(self, state: State) -> None:
        self.history.restore(state["history"])
        self._open = Incident(**state["open"]) if state["open"] else None


def _rounded(value: float) -> float:
    """Further figures depend on the order of sums, and so on the order of the streams."""
    return float(f"{value:.6g}")
