"""Alarms held against marks, for each of several budgets."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinwatch_common.text import iso_time
from steinwatch_common.units import format_duration, parse_duration
from steinwatch_fusion.incidents.events import Alarm, Event
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.offline.ticks import Block
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.names import POOLED

Json = dict[str, Any]

_MONTH_S = parse_duration("30d")
# Each budget, and the fewest ticks that it must have to be worth a look.
_BUDGETS = {"1h": 1000, "1d": 1000, "7d": 100, "30d": 100, "90d": 100, "1y": 100, "10y": 100}
_ARLS = (1e3, 1e4, 1e5, 1e6, 1e7)
_NAMED = 3  # of an alarm's streams, among which a fault's must be


def trial_factors(settings: MonitorSettings, tick_s: float | None) -> list[float]:
    """The other budgets to try, over the chosen one. On a known baseline the bank depends on it: none."""
    if not all(settings.of_group(name).learns for name in (None, *settings.tables)):
        return []
    arls = (
        [arl for name, least in _BUDGETS.items() if (arl := parse_duration(name) / tick_s) >= least]
        if tick_s
        else _ARLS
    )
    own = settings.detection.budget(tick_s)
    return [arl / own for arl in arls if abs(arl / own - 1) > 0.01]


class Tally:
    """It follows a run, and keeps what an evaluation needs."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._alarms = fleet, list[Alarm]()
        self._ticks, self._first, self._last = 0, np.inf, -np.inf  # that were watched

    def add(self, block: Block, events: Iterable[Event]) -> None:
        self._alarms += [event for event in events if isinstance(event, Alarm)]
        if len(watched := block.places[np.isfinite(self._fleet.trace.rarities).any(axis=1)]):
            self._ticks += len(watched)
            self._first, self._last = min(self._first, watched.min()), max(self._last, watched.max())

    def evaluate(self, marks: Sequence[Mark], factors: Sequence[float], early_s: float = 0) -> list[Json]:
        """One object for each budget, the loosest first. An alarm `early_s` before a fault finds it."""
        fleet, tried = self._fleet, self._fleet.tried()
        arl, rows = fleet.settings.detection.budget(fleet.tick_s), []
        for factor in sorted([1, *factors]):
            alarms = self._alarms
            if factor != 1:  # a limit has no budget, and a pooled alarm has only its rarity
                alarms = [each for own, each in tried if own == factor]
                alarms += [
                    each for each in self._alarms if _would_stay(each, arl * factor * (fleet.tick_s or 0))
                ]
            judge = _Judge(sorted(alarms, key=_place), marks, fleet, early_s)
            faults = [judge.fault(mark, self._first, self._last) for mark in marks if mark.kind == "fault"]
            rows.append(self._row(arl * factor, factor == 1, len(alarms), judge.count_false(), faults))
        return rows

    def _row(self, arl: float, chosen: bool, alarms: int, false: int, faults: list[Json]) -> Json:
        tick_s, outcomes = self._fleet.tick_s, [each["outcome"] for each in faults]
        delays = [each["delay"] for each in faults if each["outcome"] == "found"]
        months = self._ticks * (tick_s or 0) / _MONTH_S
        return {
            "event": "evaluation",
            "arl": float(f"{arl:.6g}"),
            "budget_s": tick_s and float(f"{arl * tick_s:.6g}"),
            "chosen": chosen,
            "alarms": alarms,
            **{word: outcomes.count(word) for word in ("found", "missed", "unwatched")},
            "median_delay": statistics.median(delays) if delays else None,
            "false": false,
            "false_a_month": float(f"{false / months:.3g}") if months else None,
            "faults": faults,
        }


@dataclass
class _Judge:
    alarms: Sequence[Alarm]
    marks: Sequence[Mark]
    fleet: Fleet
    early_s: float

    def fault(self, mark: Mark, first: float, last: float) -> Json:
        """Its delay is in seconds, or in rows for a mark of rows."""
        if alarm := next((each for each in self.alarms if self._is_of(each, mark)), None):
            at = _place(alarm)
            return mark.told() | {
                "outcome": "found",
                "alarm": iso_time(at) if mark.dated else at,
                "delay": at - mark.start,
            }
        outcome = "missed" if first <= mark.end and mark.start <= last else "unwatched"
        return mark.told() | {"outcome": outcome, "alarm": None, "delay": None}

    def count_false(self) -> int:
        excusing = [mark for mark in self.marks if mark.kind != "normal"]
        return sum(not any(self._is_of(alarm, mark) for mark in excusing) for alarm in self.alarms)

    def _is_of(self, alarm: Alarm, mark: Mark) -> bool:
        early = (mark.kind == "fault") * self.early_s / (1 if mark.dated else self.fleet.tick_s or 1)
        return mark.start - early <= _place(alarm) <= mark.end and any(
            mark.concerns(each.name, self.fleet.settings.groups_of(each.name))
            for each in alarm.streams[:_NAMED]
        )


def budget_table(rows: Sequence[Json], *, marked: bool, dated: bool) -> list[list[str]]:
    """In words, with a header. Without marks, nothing is known to be false."""
    head = ["budget", "alarms", *(["found", "missed", "median delay", "false"] if marked else [])]
    table = [head + [f"{'false' if marked else 'alarms'} a month"] * (rows[0]["false_a_month"] is not None)]
    for row in rows:
        budget = format_duration(row["budget_s"]) if row["budget_s"] else f"{row['arl']:,.0f} ticks"
        cells = [budget + " (chosen)" * row["chosen"], f"{row['alarms']:,}"]
        if marked:
            delay = "-" if row["median_delay"] is None else delay_words(row["median_delay"], dated)
            cells += [f"{row['found']:,}", f"{row['missed']:,}", delay, f"{row['false']:,}"]
        table.append(cells + ([] if row["false_a_month"] is None else [f"{row['false_a_month']:,.2f}"]))
    return table


def outcome_words(fault: Json) -> str:
    if fault["outcome"] != "found":
        return {
            "missed": "missed",
            "unwatched": "not watched: it lies in the training or outside the recording",
        }[fault["outcome"]]
    delay = delay_words(abs(fault["delay"]), isinstance(fault["start"], str))
    return f"found {delay} {'before' if fault['delay'] < 0 else 'after'} its start"


def delay_words(delay: float, dated: bool) -> str:
    return "-" * (delay < 0) + (format_duration(abs(delay)) if dated else f"{abs(delay):,.0f} rows")


def _place(alarm: Alarm) -> float:
    return alarm.tick if alarm.time_s is None else alarm.time_s


def _would_stay(alarm: Alarm, budget_s: float) -> bool:
    return alarm.kind == "limit" or (alarm.group == POOLED and (alarm.once_in_s or np.inf) >= budget_s)
