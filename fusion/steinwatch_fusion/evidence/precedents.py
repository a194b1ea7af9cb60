"""The one memory of what has happened before: each stream's episodes and alarms, by their reach."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import numpy as np

from steinwatch_fusion.baseline.facts import DAY_HOURS, WEEK_DAYS
from steinwatch_fusion.baseline.periods import Periods
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.state.columns import Chosen
from steinwatch_fusion.state.snapshot import State

Verdict = Literal["normal", "fault"]

CALLED_NORMAL = "it was called normal"
MOST_DAYS = "it happens on most days"
DAILY = "it comes at the same time each day"
EVERY_OTHER_DAY = "it comes at the same time every other day"
WEEKLY = "it comes at the same time each week"
PERIODS = {DAILY: 1, EVERY_OTHER_DAY: 2, WEEKLY: WEEK_DAYS}

_LARGER = 1.25  # times what was called normal, which is still the same thing
_LARGER_ROUTINE = 1.5  # and times what the machine does by itself
_LARGER_BANK = 3.0  # the bank's statistic says that something has moved, but hardly how far
_ALIKE = 0.5  # of a precedent's leading view, from which it has come again
_MOST_DAYS = 4  # of the last seven
_TIMES = 2  # that a thing has come on time, before it keeps to the clock
_ON_TIME_HOURS = 1.25  # since the clocks change
_EPISODES_A_DAY = 4  # that are kept of one stream
_EPISODE_DAYS = 30  # for which they are kept
KEPT_ALARMS = 100  # besides those with a verdict; nobody goes further back


@dataclass
class Precedent:
    column: int
    day: float  # when it began, in days since 1970 or since the first tick
    days: float  # that it lasted
    reach: Floats  # 2 x V: how far each average went below its centre, and above
    lead: int  # the average that was rarest
    side: int  # on which it was
    tick: int | None = None  # of its alarm. None for an episode, which owes nothing to the budget
    verdict: Verdict | None = None
    is_open: bool = False  # its stream is not back yet, so `reach` may grow

    def marked_as(self, periods: Periods) -> Verdict | None:
        kind = periods.kind(self.column, self.day, self.day + self.days)
        return None if kind == "maintenance" else kind

    def has_come_again(self, reach: Floats) -> bool:
        return bool(reach[self.side, self.lead] >= _ALIKE * self.reach[self.side, self.lead] > 0)


class Precedents:
    def __init__(self, table: Table) -> None:
        self.all: list[Precedent] = []
        self._bank = table.sudden[:, 0]

    def add(self, streams: int) -> None:
        """It keeps nothing for a stream that has done nothing."""

    def note(self, new: Precedent) -> None:
        if new.tick is None:
            oldest = new.day - _EPISODE_DAYS
            self.all = [
                each for each in self.all if each.tick is not None or each.verdict or each.day > oldest
            ]
            today = [each for each in self._episodes(new.column) if each.day // 1 == new.day // 1]
            if len(today) >= _EPISODES_A_DAY and today[-1].verdict == new.verdict:
                today[-1].reach = np.maximum(today[-1].reach, new.reach)
                return
        else:
            ticks = sorted({each.tick for each in self.all if each.tick is not None} | {new.tick})
            gone = set(ticks[:-KEPT_ALARMS])
            self.all = [each for each in self.all if each.verdict or each.tick not in gone]
        self.all.append(new)

    def close(self, chosen: Mask) -> None:
        for each in self.all:
            each.is_open = each.is_open and not chosen[each.column]

    def of_alarm(self, tick: int) -> list[Precedent]:
        return [each for each in self.all if each.tick == tick]

    def recurrence(self, column: int, reach: Floats, average: int) -> int:
        """In how many of the stream's alarms this average has gone the same way, and about as far."""
        at = int(reach[:, average].argmax()), average
        own = (each for each in self.all if each.column == column and each.tick is not None)
        return sum(
            bool(each.reach[at] >= max(_ALIKE * reach[at], _ALIKE * each.reach[:, average].max()))
            for each in own
        )

    def judged(self, column: int, verdict: Verdict) -> list[Precedent]:
        return [each for each in self.all if each.column == column and each.verdict == verdict]

    def is_known_fault(self, column: int, reach: Floats) -> bool:
        return any(each.has_come_again(reach) for each in self.judged(column, "fault"))

    def is_called_normal(self, column: int, reach: Floats) -> bool:
        return any(self._covers(each, reach, _LARGER) for each in self.judged(column, "normal"))

    def is_judged(self, column: int, reach: Floats, rare: Mask) -> bool:
        return self.is_known_fault(column, reach) or self.is_called_normal(column, reach * rare)

    def why_routine(self, column: int, day: float, reach: Floats, rare: Mask) -> str | None:
        """Of a move that began on this `day`. Only the `rare` averages need an excuse."""
        if self.is_known_fault(column, reach):
            return None
        alike = [each for each in self._episodes(column) if self._covers(each, reach * rare, _LARGER_ROUTINE)]
        for reason, period in PERIODS.items():
            if all(_came_at(alike, day - period * (n + 1)) for n in range(_TIMES)):
                return reason
        days = {int(day) - n for each in alike for n in range(int(each.day), int(each.day + each.days) + 1)}
        return (
            MOST_DAYS
            if len(alike) > _TIMES and len(days & {*range(1, WEEK_DAYS + 1)}) >= _MOST_DAYS
            else None
        )

    def is_newly_on_time(self, column: int, day: float, reason: str) -> bool:
        return reason in PERIODS and not _came_at(
            self._episodes(column), day - PERIODS[reason] * (_TIMES + 1)
        )

    def forget(self, chosen: Chosen) -> None:
        columns = np.flatnonzero(chosen) if np.asarray(chosen).dtype == bool else chosen
        self.all = [each for each in self.all if each.column not in columns]

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        places = dict(zip(np.asarray(saved_columns).tolist(), np.asarray(columns).tolist(), strict=True))
        saved = (each for each in state["all"] if each["column"] in places)
        self.all += [Precedent(**each | {"column": places[each["column"]]}) for each in saved]

    def state(self) -> State:
        return {"all": [dataclasses.asdict(each) for each in self.all]}

    def restore(self, state: State) -> None:
        self.all = [Precedent(**each | {"reach": each["reach"].copy()}) for each in state["all"]]

    def _episodes(self, column: int) -> list[Precedent]:
        return [each for each in self.all if each.column == column and each.tick is None]

    def _covers(self, precedent: Precedent, reach: Floats, factor: float) -> bool:
        return bool((reach <= np.where(self._bank, _LARGER_BANK, factor) * precedent.reach).all())


def _came_at(episodes: list[Precedent], day: float) -> bool:
    return any(abs(each.day - day) * DAY_HOURS <= _ON_TIME_HOURS for each in episodes)
