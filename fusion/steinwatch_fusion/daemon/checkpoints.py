"""The fleet, made to outlive the process: a checkpoint now and then, and a log of each step since.

A step is some ticks, or an operator's order. It is journalled in the same transaction as the events that
it raised. A restart therefore takes the steps again, and tells only what the journal does not yet hold.
While a step waits for a cluster or goes through many groups, readings are committed and the step with them,
so it is marked unfinished.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.database import Damaged
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.cluster.roster import Roster
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.formats import FORMAT, upgraded
from steinwatch_fusion.daemon.past import past_ticks
from steinwatch_fusion.daemon.reconcile import Told, holding, judge_again
from steinwatch_fusion.daemon.spread import Spread
from steinwatch_fusion.incidents.events import Event, Notice
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.monitor.group import held_alarms
from steinwatch_fusion.monitor.host import Host
from steinwatch_fusion.monitor.orders import UNLEARNING, obey
from steinwatch_fusion.monitor.runner import Runner
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.state.snapshot import Packed, State, borrowing

# These bound the work of a restart. A large checkpoint waits for more readings, to spread its cost.
_CHECKPOINT_TICKS = 3_000
_CHECKPOINT_READINGS = 4_000_000
_CHECKPOINT_BYTES_PER_READING = 8
_REPLAY_READINGS = 500_000  # at once
_LONG_AGO = -(2**62)
_CHECKPOINT_DAMAGED = (
    "the journal's checkpoint was damaged, so the baseline is learned anew and any mutes have ended; "
    "readings and alarms are kept. Check the disk"
)
_STEPS_DAMAGED = (
    "the journal's latest steps were damaged, so detection goes on from before them; readings and alarms "
    "are kept. Give any recent mute again, and check the disk"
)


def _packed(runner: Runner) -> State:
    """On its worker, which leaves less to send and less for the daemon to do."""
    with borrowing():
        return {key: Packed.of(value) for key, value in runner.state().items()}


def _merged(steps: Iterable[State]) -> Iterator[State]:
    """The same with many ticks to a step, since a call costs a group far more than a row does."""

    def width(step: State) -> int | None:
        return step["values"].shape[1] if len(step.get("ticks", ())) and not step["joined"] else None

    def joined(parts: list[State]) -> State:
        keys = ("ticks", "values", "times_s")
        return {"joined": [], **{key: np.concatenate([step[key] for step in parts]) for key in keys}}

    for streams, alike in itertools.groupby(steps, width):
        if streams is None:
            yield from alike
            continue
        parts, readings = [], 0
        for step in alike:
            parts.append(step)
            if (readings := readings + step["values"].size) >= _REPLAY_READINGS:
                yield joined(parts)
                parts, readings = [], 0
        if parts:
            yield joined(parts)


class DurableFleet:
    """Call `resume` first."""

    def __init__(
        self, config: FusionConfig, baselines: Baselines, journal: Journal, roster: Roster | None = None
    ) -> None:
        self._journal, self._tick_ns = journal, config.tick_ns
        self._compressed = config.journal.is_tight
        self.spread = Spread(roster, self._saved_groups) if roster else None
        self._host = self.spread or Host()
        self.fleet = Fleet(config, tick_s=config.tick_s, baselines=baselines, contain=True, host=self._host)
        self.ticks = self._ticks_logged = 0
        self.latest: list[tuple[float, float]] = []  # each detector's statistic and threshold
        self._peak: Floats | None = None
        # By stream: the time before which its readings are no longer normal, on fusion's clock.
        self.relearned: dict[str, int] = {}

    @property
    def tick(self) -> int | None:
        return self.fleet.last[0] if self.fleet.last else None

    def resume(self, closed_ns: int | None, skew_ns: int, *, relearn: bool = False) -> list[Event]:
        """Go on from the journal. A group that the checkpoint no longer suits learns from the readings."""
        saved, events = None, list[Event]()
        try:
            saved = self._saved()
        except Damaged:
            events = self._start_without_checkpoint(closed_ns, skew_ns, relearn)
        except SteinwatchError:
            if not relearn:
                raise
        if saved:
            events = self._restore(saved, closed_ns, skew_ns, relearn)
        if relearn and closed_ns is not None:
            self.relearned = {name: closed_ns for _, name in self._journal.streams()}
        self._mark_unfinished(False)
        self.checkpoint()
        return events

    def run(
        self,
        streams: list[str],
        ticks: NDArray[np.int64],
        values: Floats,
        times_s: Floats,
        meanwhile: Callable[[], object] | None,
    ) -> list[Event]:
        """`meanwhile` is called between two groups, and may commit."""
        step = {
            "joined": streams[len(self.fleet.streams) :],
            "ticks": ticks,
            "values": values,
            "times_s": times_s,
        }
        self._journal.add_step(step)
        if may_commit := self.spread or self.fleet.settings.grouped:
            self._mark_unfinished(True)
        with self._host.between_groups(meanwhile):
            events = self._take(step)
        if self.fleet.failures:
            before = self._saved_groups()
            for name, count in self.fleet.failures.items():
                # Once may be chance, and need not cost what was learned. Again, and that may be the cause.
                if count == 1 and name in before and not held_alarms(before[name]):
                    self.fleet.groups[name].go_back_to(before[name])
            self.checkpoint()  # so that no restart takes this step again
        if may_commit:
            self._mark_unfinished(False)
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

    def order(self, streams: list[str], order: State, closed_ns: int | None) -> list[Event]:
        """Carry out one of `monitor/orders.py`. If that refuses it, it is not journalled."""
        if joined := streams[len(self.fleet.streams) :]:  # the order may name them, though no tick has yet
            self.fleet.add_streams(joined)
            self._journal.add_step({"joined": joined, "ticks": ()})
        events = self._obey(
            step := {"order": order, "clock_ns": _LONG_AGO if closed_ns is None else closed_ns}
        )
        self._journal.add_step(step)
        return events

    def upkeep(self) -> None:
        """Go on with the checkpoint that is being written, or begin one if that is due."""
        checkpoint, ticks = self._journal.checkpoint, self._ticks_logged
        readings = max(_CHECKPOINT_READINGS, checkpoint.bytes // _CHECKPOINT_BYTES_PER_READING)
        if self.spread and self.spread.wants_checkpoint:
            self.checkpoint()
        elif checkpoint.is_unfinished:
            checkpoint.write_some()
        elif ticks >= _CHECKPOINT_TICKS or ticks * len(self.fleet.streams) >= readings:
            self.checkpoint(gradually=not self._compressed)

    def checkpoint(self, *, gradually: bool = False) -> None:
        own: State = {"format": FORMAT, "tick_ns": self._tick_ns, "ticks": self.ticks}
        own |= {"relearned": self.relearned, "holding": holding(self.fleet.settings)}
        # The release of format 1 reads only this key, and so refuses with advice where it would crash.
        own["settings"] = {"tick": self._tick_ns, "release": "later"}
        with borrowing():
            # Waiting for a cluster commits, which must not happen halfway through a checkpoint.
            own["fleet"] = self.fleet.state(_packed) if self.spread else self.fleet.state(lazily=True)
            if gradually:
                self._journal.checkpoint.put_gradually(own)
            else:
                self._journal.checkpoint.put(own, compressed=self._compressed)
        self._ticks_logged = 0
        if self.spread:
            self.spread.checkpointed({name: each.blank_runner() for name, each in self.fleet.groups.items()})

    def _mark_unfinished(self, unfinished: bool) -> None:
        self._journal.put("last step", {"unfinished": unfinished})

    def _saved_groups(self) -> dict[GroupName, State]:
        saved = self._saved()
        return {group["name"]: group for group in saved["fleet"]["groups"]} if saved else {}

    def _saved(self) -> State | None:
        saved = self._journal.checkpoint.read()
        return saved and upgraded(saved)

    def _restore(self, saved: State, closed_ns: int | None, skew_ns: int, relearn: bool) -> list[Event]:
        fleet, same_tick = self.fleet, saved["tick_ns"] == self._tick_ns
        self.ticks, self.relearned = saved["ticks"], saved["relearned"]
        fleet.restore(saved["fleet"], relearn=relearn)
        told, replayed = Told(saved["fleet"], saved["holding"], fleet), list[Event]()
        cut_short = self._journal.drop_damaged_steps()
        steps, comparable = self._journal.steps(), same_tick and not relearn
        unfinished = (self._journal.get("last step") or {}).get("unfinished")
        # Nothing of such a step was told. A group that learns anew meets its ticks among the past ones.
        fresh = bool(unfinished and comparable and not cut_short and not fleet.learners())
        finished = itertools.islice(steps, max(self._journal.count_steps() - fresh, 0))
        # A group's rest after failures ends between two steps, so then they are taken as they were.
        rests = any((group["failure"] or {}).get("count", 0) > 1 for group in saved["fleet"]["groups"])
        fleet.traced = False
        for step in finished if rests else _merged(finished):
            told.cover(step.get("ticks", ()))
            replayed += self._take_again(step, comparable=comparable)
        last = list(steps)
        if not same_tick:
            fleet.last = None
        learned, notices, tick = list[Event](), list[Event](), (closed_ns or 0) // self._tick_ns
        if closed_ns is not None and not relearn and fleet.learners():
            learned, notices = self._learn_from_the_past(closed_ns, skew_ns)
        if cut_short:
            self._take_streams()
            told.cover([tick])
            notices.append(Notice(tick, None, _STEPS_DAMAGED))
        events = told.untold(self._journal, replayed, learned, tick) + notices
        return events + [event for step in last for event in self._take(step)]

    def _start_without_checkpoint(self, closed_ns: int | None, skew_ns: int, relearn: bool) -> list[Event]:
        fleet, tick, learned = self.fleet, (closed_ns or 0) // self._tick_ns, list[Event]()
        told = Told(fleet.state(), holding(fleet.settings), fleet)
        told.cover([_LONG_AGO, tick])
        self._take_streams()
        fleet.admit(set(fleet.streams) - fleet.forgotten)
        fleet.unlearned, fleet.traced = {name: ["checkpoint"] for name in fleet.groups}, False
        if closed_ns is not None and not relearn and fleet.learners():
            learned, _ = self._learn_from_the_past(closed_ns, skew_ns)
        return [*told.untold(self._journal, [], learned, tick), Notice(tick, None, _CHECKPOINT_DAMAGED)]

    def _take_streams(self) -> None:
        """Those that have joined or were forgotten, where the steps that told of them are lost."""
        self.fleet.add_streams([name for _, name in self._journal.streams()][len(self.fleet.streams) :])
        self.fleet.forget((self._journal.get("forgotten") or {}).get("streams", ()))

    def _take_again(self, step: State, *, comparable: bool) -> list[Event]:
        """Ticks of another length, or from before a new start, only count."""
        if "order" in step:
            with contextlib.suppress(SteinwatchError):  # it names a group that the settings no longer have
                return self._obey(step)
        elif "described" in step:
            self.fleet.describe(step["described"])
        elif comparable and len(step["ticks"]):
            return self._take(step)
        else:
            self.fleet.add_streams(step["joined"])
            if len(step["ticks"]):
                self.fleet.pass_over(step["values"])
                self.ticks += len(step["ticks"])
        return []

    def _obey(self, step: State) -> list[Event]:
        events = obey(self.fleet, order := step["order"])
        if order["do"] in UNLEARNING:
            self.relearned |= dict.fromkeys(order["streams"], step["clock_ns"])
            self.latest = []
        return events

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

    def _learn_from_the_past(self, closed_ns: int, skew_ns: int) -> tuple[list[Event], list[Event]]:
        """The events of the past readings, and a notice."""
        fleet, learners = self.fleet, self.fleet.learners()
        causes = ", ".join(sorted({cause for group in learners for cause in fleet.unlearned[group.name]}))
        since = {name: self.relearned.get(name, _LONG_AGO) for group in learners for name in group.members}
        least = max(group.recipe.settings.training_ticks(fleet.tick_s) for group in learners)
        past = past_ticks(
            self._journal,
            since,
            self._tick_ns,
            closed_ns,
            skew_ns,
            least,
            len(fleet.streams),
            fleet.stream_settings,
        )
        whose = "" if None in fleet.groups else f" of {listed([str(group.name) for group in learners])}"
        message = f"the baseline{whose} was learned anew from the stored readings, for another {causes}"
        learned = fleet.learn_from(past)
        judge_again(self._journal, fleet, learned)
        return learned, [Notice(closed_ns // self._tick_ns, None, message)]


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
