"""The fleet, made to outlive the process: a checkpoint now and then, and a log of each step since.

A step is journalled in the same transaction as the events that it raised. A restart therefore takes
the steps again and discards their events, and raises nothing twice.
"""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.database import Damaged
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.past import past_ticks
from steinwatch_fusion.incidents.events import Alarm, Event, Notice, Recovery
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.monitor.group import held_alarms
from steinwatch_fusion.monitor.learned_under import BUDGET_KEYS
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import State

# These bound the work of a restart.
_CHECKPOINT_TICKS = 3_000
_CHECKPOINT_READINGS = 4_000_000


def _into_a_fleet(old: State) -> State:
    """Format 1 had one pipeline, for all streams."""
    pipeline = old["monitor"]
    incident = pipeline["tracker"]["open"]
    group = {
        "name": None,
        "streams": pipeline["streams"],
        "pipeline": pipeline,
        "learned_under": {key: value for key, value in old["settings"].items() if key not in BUDGET_KEYS},
        "held": [{"tick": incident["tick"], "group": None}] if incident and incident["held"] else [],
        "withheld": [],
        "recent": None,
        "failure": None,
    }
    last = None if old["tick"] is None else {"tick": old["tick"], "time_s": None}
    fleet = {"format": 1, "streams": pipeline["streams"], "forgotten": [], "last": last, "notes": []}
    fleet |= {"groups": [group], "pooled": None}
    return {"tick_ns": old["settings"]["tick"], "ticks": old["ticks"], "relearned": {}, "fleet": fleet}


_STEPS = (_into_a_fleet,)


class DurableFleet:
    """Call `resume` first."""

    def __init__(self, config: FusionConfig, baselines: Baselines, journal: Journal) -> None:
        self._journal, self._tick_ns = journal, config.tick_ns
        self.fleet = Fleet(config, tick_s=config.tick_s, baselines=baselines, contain=True)
        self.ticks = self._ticks_logged = 0
        self.latest: list[tuple[float, float]] = []  # each detector's statistic and threshold
        self._peak: Floats | None = None
        # By stream: the time before which its readings are no longer normal, on fusion's clock.
        self._relearned: dict[str, int] = {}

    @property
    def tick(self) -> int | None:
        return self.fleet.last[0] if self.fleet.last else None

    def resume(
        self, closed_ns: int | None, skew_ns: int, *, relearn: bool = False, forget: Collection[str] = ()
    ) -> list[Event]:
        """Go on from the journal. A group that the checkpoint no longer suits learns from the readings."""
        fleet, events = self.fleet, list[Event]()
        try:
            saved = self._saved()
        except (SteinwatchError, Damaged):
            if not relearn:
                raise
            saved = None
        if saved:
            self.ticks, self._relearned = saved["ticks"], saved["relearned"]
            state = saved["fleet"] | {"forgotten": [*saved["fleet"]["forgotten"], *forget]}
            events = fleet.restore(state, relearn=relearn)
            for step in self._journal.steps():
                if "described" in step:
                    fleet.describe(step["described"])
                elif saved["tick_ns"] == self._tick_ns and not relearn:
                    self._take(step)
                else:
                    fleet.add_streams(step["joined"])
                    self.ticks += len(step["ticks"])
            if saved["tick_ns"] != self._tick_ns:
                fleet.last = None
        if relearn and closed_ns is not None:
            self._relearned = dict.fromkeys(fleet.streams, closed_ns)
        elif closed_ns is not None and fleet.unlearned:
            events = self._learn_from_the_past(events, closed_ns, skew_ns)
        self.checkpoint()
        return events

    def run(
        self, streams: list[str], ticks: NDArray[np.int64], values: Floats, times_s: Floats
    ) -> list[Event]:
        step = {
            "joined": streams[len(self.fleet.streams) :],
            "ticks": ticks,
            "values": values,
            "times_s": times_s,
        }
        self._journal.add_step(step)
        events = self._take(step)
        if failed := [group for group in self.fleet.groups.values() if group.has_just_failed]:
            saved = self._saved()
            before = {group["name"]: group for group in saved["fleet"]["groups"]} if saved else {}
            for group in failed:
                # Once may be chance, and need not cost what was learned. Again, and that may be the cause.
                if group.failures == 1 and group.name in before and not held_alarms(before[group.name]):
                    group.go_back_to(before[group.name])
            self.checkpoint()  # so that no restart takes this step again
        return events

    def describe(self, streams: dict[str, dict[str, str]]) -> None:
        if news := {
            name: said for name, said in streams.items() if said != self.fleet.described.get(name, {})
        }:
            self._journal.add_step({"described": news})
            self._ticks_logged += 1
            self.fleet.describe(news)

    def take_peak(self) -> list[float | None] | None:
        """Each detector's largest statistic since the last call, or None if no tick has closed."""
        peak, self._peak = self._peak, None
        return None if peak is None else [finite(value) for value in peak.tolist()]

    def relearn(self, group: str | None) -> list[Event]:
        events = self.fleet.relearn(group)
        if self.tick is not None:
            streams = self.fleet.streams if group is None else self.fleet.group(group).streams
            self._relearned |= dict.fromkeys(streams, (self.tick + 1) * self._tick_ns)
        self.latest = []
        self.checkpoint()
        return events

    @property
    def checkpoint_due(self) -> bool:
        ticks = self._ticks_logged
        return ticks >= _CHECKPOINT_TICKS or ticks * len(self.fleet.streams) >= _CHECKPOINT_READINGS

    def checkpoint(self) -> None:
        own = {"tick_ns": self._tick_ns, "ticks": self.ticks, "relearned": self._relearned}
        self._journal.put_checkpoint({"format": len(_STEPS) + 1, **own, "fleet": self.fleet.state()})
        self._ticks_logged = 0

    def _saved(self) -> State | None:
        saved = self._journal.checkpoint()
        return saved and migrated({"format": 1} | saved, _STEPS, "the journal's checkpoint")

    def _take(self, step: State) -> list[Event]:
        if step["joined"]:
            self.fleet.add_streams(step["joined"])
        events = self.fleet.run(step["ticks"], step["values"], step["times_s"])
        self.ticks += len(step["ticks"])
        self._ticks_logged += len(step["ticks"])
        statistics, thresholds = self.fleet.levels
        self.latest = list(zip(statistics[-1].tolist(), thresholds[-1].tolist(), strict=True))
        peak = np.fmax.reduce(statistics, axis=0)
        self._peak = peak if self._peak is None else np.fmax(self._peak, peak)
        return events

    def _learn_from_the_past(self, ended: list[Event], closed_ns: int, skew_ns: int) -> list[Event]:
        fleet, learners = self.fleet, self.fleet.learners()
        if not learners:
            return ended
        causes = sorted({cause for group in learners for cause in fleet.unlearned[group.name]})
        since = {name: self._relearned.get(name, -(2**62)) for group in learners for name in group.streams}
        least = max(group.recipe.settings.training_ticks(fleet.tick_s) for group in learners)
        past = past_ticks(self._journal, since, self._tick_ns, closed_ns, skew_ns, least, len(fleet.streams))
        held = fleet.learn_from(past)
        # An incident that the readings show again goes on, and is neither ended nor announced twice.
        going_on = {_incident(event) for event in ended} & {_incident(event) for event in held}
        whose = "" if None in fleet.groups else f" of {listed([str(group.name) for group in learners])}"
        message = (
            f"the baseline{whose} was learned anew from the stored readings, for another {', '.join(causes)}"
        )
        return [
            *(event for event in ended + held if _incident(event) not in going_on),
            Notice(closed_ns // self._tick_ns, None, message),
        ]


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _incident(event: Event) -> tuple[int, str | None]:
    assert isinstance(event, Alarm | Recovery)
    return event.tick if isinstance(event, Alarm) else event.alarm_tick, event.group
