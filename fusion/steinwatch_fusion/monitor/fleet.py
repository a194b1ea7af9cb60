"""The core that the daemon, `detect` and `Monitor` share: ticks in, events out, with no I/O and no clock."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm, Event, Notice
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.budget import share_budget
from steinwatch_fusion.monitor.group import Group, held_alarms
from steinwatch_fusion.monitor.host import Call, Columns, Host, Share
from steinwatch_fusion.monitor.joining import Piece, joined_events, joined_levels, joined_trace, joined_view
from steinwatch_fusion.monitor.learned_under import differences, learned_under
from steinwatch_fusion.monitor.mutes import Mutes
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.monitor.pooling import DETECTOR, Pooling
from steinwatch_fusion.monitor.recent import MOST_AT_ONCE
from steinwatch_fusion.monitor.runner import Act, Moment, Recipe, Runner, moment_of
from steinwatch_fusion.monitor.settings import GroupName, MonitorSettings
from steinwatch_fusion.monitor.stepping import Block
from steinwatch_fusion.monitor.trace import Trace
from steinwatch_fusion.monitor.transfer import Taught
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.names import POOLED
from steinwatch_fusion.settings.streams import StreamTables
from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import LazyList, State


class Fleet:
    """One pipeline for each group, and the pooled test over them.

    A stream joins its group, and a group takes its share of the budget, at its first reading. The events
    therefore do not depend on how the rows are cut into calls. With `contain`, an exception in a
    pipeline becomes a notice and stops no other.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        *,
        tick_s: float | None,
        streams: Sequence[str] = (),
        baselines: Baselines | None = None,
        contain: bool = False,
        host: Host | None = None,
        marks: Sequence[Mark] = (),
        trials: Sequence[float] = (),
    ) -> None:
        self.marks, self._trials = tuple(marks), tuple(trials)
        self.settings, self.tick_s = settings.with_list_order(streams), tick_s
        self.streams: list[str] = []
        self.described: dict[str, dict[str, str]] = {}  # by stream: the unit and kind that its source states
        self.stream_settings = StreamTables(settings.stream, self.described)
        self.groups: dict[GroupName, Group] = {}
        self.last: Moment | None = None
        self.forgotten: set[str] = set()  # until they are read again
        self.unlearned: dict[GroupName, list[str]] = {}  # after `restore`: the groups, and what changed
        self.failures: dict[GroupName, int] = {}  # the groups that failed in the last run: how often so far
        self.traced = True  # otherwise `trace` has only the levels
        self._muted: frozenset[str] = frozenset()  # as the groups have it
        self._baselines, self._contain, self._host = baselines or Baselines(), contain, host or Host()
        self._homes: dict[str, list[GroupName]] = {}
        self.mutes = Mutes(settings, self._homes)
        self._column_of: dict[str, int] = {}
        self._columns: Columns = {}
        self._waiting: list[str] = []  # the streams that join a group at their next reading
        hold = settings.detection.after_alarm == "hold"
        self._pooling = Pooling(hold, self._host) if settings.grouped else None
        self._notes: list[str] = []
        self._notes_due = True
        self._pieces: list[Piece] = []
        self._trace: Trace | None = None
        self._pooled: Floats = np.zeros((2, 0))  # statistics and thresholds
        # Making a pipeline for each table refuses bad settings now, and not at a group's first reading.
        unnamed = self.settings.detection.lists() and not self.settings.detection.streams
        made = [self._recipe(name).make([*streams] if unnamed else []) for name in (None, *settings.tables)]
        self._detectors = list(dict.fromkeys(name for each in made for name in each.detector_names))
        self.add_streams(streams)

    def add_streams(self, names: Sequence[str]) -> None:
        self._register(names)
        self.mutes.take_in({name: self._homes[name] for name in names})
        self._waiting += [name for name in names if self._homes[name]]
        self._admit_ungrouped()

    def describe(self, streams: Mapping[str, dict[str, str]]) -> None:
        """Take what sources state of their streams. It counts where no `[[stream]]` says otherwise."""
        before = {name: self.stream_settings(name) for name in streams if name in self._homes}
        self.described |= streams
        changed: dict[GroupName, list[str]] = {}
        for name, stated in before.items():
            if self.stream_settings(name) != stated:
                for home in self.groups.keys() & self._homes[name]:
                    changed.setdefault(home, []).append(name)
        for home, names in changed.items():
            self.groups[home].take_settings(names)

    def run(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None = None) -> list[Event]:
        """Take N rows of K values, NaN or infinite where missing. Ticks increase, and may jump."""
        times_s = np.full(len(ticks), np.nan) if times_s is None else times_s
        self._pieces, self._trace, self._pooled = [], None, np.full((2, len(ticks)), np.nan)
        self.failures = {}
        if not len(ticks):
            return []
        events: list[Event] = [Notice(*moment_of(ticks, times_s, 0), note) for note in self._new_notes()]
        joining, done = self._first_readings(values), 0
        muted, in_force = dict(self.mutes.changes(times_s, self.tick_s or 0)), self.mutes.in_force()
        while done < len(ticks):
            self._admit(joining.pop(done, []))
            if done in muted:
                self._mute(muted.pop(done) | in_force)
            end = min([*joining, *muted], default=len(ticks))
            if self._pooling:
                end = min(end, done + MOST_AT_ONCE)
            rows, done = slice(done, end), end
            events += self._advance(rows, Block(ticks, values, times_s).part(rows))
        self.last = moment_of(ticks, times_s, -1)
        return events

    @property
    def detector_names(self) -> list[str]:
        return self._detectors + [DETECTOR] * bool(self._pooling)

    @property
    def levels(self) -> tuple[Floats, Floats]:
        """For the rows of the last run: each detector's statistic and threshold, where it came closest."""
        statistics, thresholds = joined_levels(self._pieces, self._pooled.shape[1], self.detector_names)
        if self._pooling:
            statistics[:, -1], thresholds[:, -1] = self._pooled
        return statistics, thresholds

    @property
    def trace(self) -> Trace:
        """The last run, as one pipeline of all the streams would have traced it."""
        if self._trace is None:
            self._trace = joined_trace(self._pieces, *self.levels, len(self.streams))
        return self._trace

    def view(self) -> dict[str, Any]:
        """How things stand, ready for JSON."""
        shown = {name: homes for name, homes in self._homes.items() if name not in self.forgotten}
        view = joined_view(self._host.ask(dict.fromkeys(self.groups, Runner.view)), shown, self._notes)
        return view | {"arl": self.settings.detection.budget(self.tick_s)}

    def unit(self, stream: str) -> str | None:
        for group, _ in self._groups_of([stream]):
            unit: str | None = self._host.ask({group.name: lambda it: it.pipeline.unit(stream)})[group.name]
            return unit
        return self.stream_settings(stream).unit

    def group(self, name: str) -> Group:
        if name not in self.groups:
            names = [each for each in self.groups if each is not None]
            advice = suggest(name, names) if names else "there are no groups so far"
            raise SteinwatchError(f"there is no group {name!r} with readings; {advice}")
        return self.groups[name]

    def relearn(self, group: str | None = None) -> list[Event]:
        """Forget what one group or all have learned, a saved baseline too, and end their incidents."""
        chosen = list(self.groups.values()) if group is None else [self.group(group)]
        moment = self.last or (0, None)
        events = [event for each in chosen for event in each.relearn(moment)]
        if self._pooling and group is None:
            events += self._pooling.end_incident(moment)
        elif self._pooling:
            self._pooling.test.leave_out(list(self.groups).index(group))
        return events

    def forget(self, streams: Collection[str]) -> list[Event]:
        """Until they are read again, these streams are in no group and no view. An empty group goes."""
        fresh = [name for name in streams if name in self._homes and name not in self.forgotten]
        self.forgotten.update(fresh)
        self._waiting = list(dict.fromkeys(self._waiting + fresh))
        events: list[Event] = []
        for group, own in self._groups_of(fresh):
            events += group.drop(own, self.last or (0, None))
            if self._pooling and not group.members:
                self._pooling.test.remove(list(self.groups).index(group.name))
                del self.groups[group.name]
                self._host.close(group.name)
        self._enlist({name: [] for name in self.groups})
        self._notes_due = True
        return events

    def take_mutes(self) -> None:
        """After a change to `mutes`, so that the view shows it before the next tick."""
        self._mute(self.mutes.in_force())

    def take_marks(self, marks: Sequence[Mark]) -> None:
        """In place of the earlier ones."""
        self.marks = tuple(marks)
        for name, group in self.groups.items():
            group.take_marks(self._recipe(name).marks)

    def admit(self, streams: Collection[str]) -> None:
        """Have these join their groups without a reading."""
        self._admit([name for name in self._waiting if name in streams])

    def teach(self, name: GroupName, taught: Taught) -> list[Event]:
        """Give a group, if it is still there, what a recording of its streams has taught."""
        if name not in self.groups or not self.groups[name].recipe.settings.learns:
            return []
        call = partial(Runner.steer, act=partial(_take_past, taught=taught), streams=[])
        return self.groups[name].announce(self._host.order({name: call})[name])

    def tried(self) -> list[tuple[float, Alarm]]:
        """The alarms that each of the `trials`, a factor on the budget, would have given in the groups."""
        found = self._host.ask(dict.fromkeys(self.groups, attrgetter("tried")))
        return [(factor, replace(alarm, group=name)) for name in found for factor, alarm in found[name]]

    def steer(self, streams: Collection[str], act: Act) -> list[Event]:
        """Call `act` with each pipeline that watches any of these streams, and with those that it watches."""
        calls = {
            group.name: partial(Runner.steer, act=act, streams=own) for group, own in self._groups_of(streams)
        }
        answers = self._host.order(calls)
        return [event for name, events in answers.items() for event in self.groups[name].announce(events)]

    @property
    def held(self) -> set[tuple[int, GroupName]]:
        """The alarms that await a recovery: their ticks, and the groups that they were announced for."""
        pooled = self._pooling.test.open if self._pooling and self._pooling.hold else None
        own = {alarm for group in self.groups.values() for alarm in group.held}
        return own | ({(pooled.tick, POOLED)} if pooled else set())

    def state(self, of_runner: Call[State] = Runner.state, *, lazily: bool = False) -> State:
        """`lazily` is for `pack_in_parts`, and holds one group's state at a time."""
        asked = {} if lazily else self._host.ask(dict.fromkeys(self.groups, of_runner))
        groups = (
            (asked.get(group.name) or group.ask(of_runner))
            | group.state()
            | {"learned_under": self._learned_under(group.recipe, group.streams)}
            for group in self.groups.values()
        )
        return {
            "format": 1,
            "streams": list(self.streams),
            "described": dict(self.described),
            "forgotten": sorted(self.forgotten),
            "last": self.last and {"tick": self.last[0], "time_s": self.last[1]},
            "notes": list(self._notes),
            "mutes": self.mutes.state(),
            "marks": [mark.state() for mark in self.marks],
            "groups": LazyList(len(self.groups), groups) if lazily else list(groups),
            "pooled": self._pooling and {"hold": self._pooling.hold, "test": self._pooling.test.state()},
        }

    def restore(self, state: State, *, relearn: bool = False) -> None:
        """In a new fleet: go on from `state`, under settings that may have changed since.

        A group takes over a saved one that learned in the same way, and whose streams it has most of and
        no others, whatever its name and budget. The other groups are `unlearned`.
        """
        state = migrated(state, [], "the monitor's state")
        for name in self.groups:
            self._host.close(name)
        self._columns = {}
        self.groups, self.forgotten, self._notes = {}, set(state["forgotten"]), list(state["notes"])
        self.last = state["last"] and (state["last"]["tick"], state["last"]["time_s"])
        self.described |= state.get("described", {})
        self._register(state["streams"])
        self.mutes.restore(state.get("mutes", []))
        self._muted, self.marks = self.mutes.in_force(), tuple(map(Mark.of, state.get("marks", ())))
        were_read = {name for old in state["groups"] for name in _members_of(old)}
        members = self._members([name for name in self.streams if name in were_read])
        self._waiting = [
            name
            for name, homes in self._homes.items()
            if name in self.forgotten or (homes and name not in were_read)
        ]
        for old in () if relearn else state["groups"]:
            self._keep(old, members)
        same_groups = list(self.groups) == [old["name"] for old in state["groups"]]
        fresh = {name: streams for name, streams in members.items() if name not in self.groups}
        self.unlearned = {name: self.unlearned.get(name, ["set of streams"]) for name in fresh}
        pooled = state["pooled"]
        if pooled and self._pooling and same_groups and pooled["hold"] == self._pooling.hold:
            self._pooling.test.restore(pooled["test"])
        self._enlist({name: [] for name in self.groups} | fresh)
        self._admit_ungrouped()

    def pass_over(self, values: Floats) -> None:
        """After `restore`: take note of ticks of another length. Their streams join, and are unlearned."""
        self._admit([name for names in self._first_readings(values).values() for name in names])
        self.unlearned = {name: ["tick"] for name in self.groups} | self.unlearned

    def learners(self) -> list[Group]:
        """The unlearned groups that past readings can teach."""
        groups = [self.groups[name] for name in self.groups if name in self.unlearned]
        return [group for group in groups if group.recipe.settings.learns and not group.recipe.baseline]

    def learn_from(self, past: Iterable[Block]) -> list[Event]:
        """Start the learners on ticks that are over, and return the events of those."""
        groups, events = self.learners(), list[Event]()
        for group in groups:
            group.start_afresh()
        columns = {group.name: self._columns[group.name] for group in groups}
        for whole in past:
            muted = dict(self.mutes.changes(whole.times_s, self.tick_s or 0))
            for first, end in pairwise([*muted, len(whole.ticks)]):
                self._mute(muted[first])
                block = whole.part(slice(first, end))
                raised = self._raised(self._host.run(columns, block, traced=False), block)
                events += [event for group in groups for event in group.announce(raised.get(group.name, []))]
        self.take_mutes()
        self.unlearned = {}
        return events

    def _recipe(self, name: GroupName) -> Recipe:
        settings = self.settings
        baseline, marks = self._baselines.of(settings, name), tuple(mark.within(name) for mark in self.marks)
        return Recipe(
            settings.of_group(name), self.tick_s, baseline, self.stream_settings, marks, self._trials
        )

    def _learned_under(self, recipe: Recipe, streams: list[str]) -> State:
        return learned_under(recipe, streams, self._baselines.digests)

    def _keep(self, old: State, members: dict[GroupName, list[str]]) -> None:
        """Give a saved group's learning to the group that has its streams, if it suits."""
        had = _members_of(old)
        watched = sum(bool(self._homes[stream]) for stream in had)
        heirs = self._members([name for name in old["streams"] if name in had])
        for name in sorted(heirs, key=lambda name: (name != old["name"], -len(heirs[name]))):
            if name in self.groups or not had >= set(members[name]) or 2 * len(heirs[name]) < watched:
                continue
            recipe = self._recipe(name)
            changed = differences(old["learned_under"], self._learned_under(recipe, old["streams"]))
            if not changed:
                if (group := Group(name, recipe, self._host, contain=self._contain)).restore(old):
                    if left := had.difference(members[name]):
                        group.drop(left, self.last or (0, None))
                    self.groups[name] = group
                    return
                self._host.close(name)
            self.unlearned[name] = changed or ["release"]

    def _register(self, names: Sequence[str]) -> None:
        for name in names:
            self._column_of[name], self._homes[name] = len(self.streams), self.settings.groups_of(name)
            self.streams.append(name)
        self._notes_due = True

    def _members(self, streams: list[str]) -> dict[GroupName, list[str]]:
        members: dict[GroupName, list[str]] = {}
        for stream in streams:
            for name in self._homes[stream]:
                members.setdefault(name, []).append(stream)
        return members

    def _groups_of(self, streams: Collection[str]) -> list[tuple[Group, list[str]]]:
        wanted = set(streams)
        found = [
            (group, [name for name in group.members if name in wanted]) for group in self.groups.values()
        ]
        return [(group, own) for group, own in found if own]

    def _columns_of(self, group: Group) -> NDArray[np.intp]:
        return np.array([self._column_of[name] for name in group.members], np.intp)

    def _first_readings(self, values: Floats) -> dict[int, list[str]]:
        joining: dict[int, list[str]] = {}
        if self._waiting:
            read = np.isfinite(values[:, [self._column_of[name] for name in self._waiting]])
            for place in np.flatnonzero(read.any(axis=0)).tolist():
                joining.setdefault(int(read[:, place].argmax()), []).append(self._waiting[place])
        return joining

    def _admit_ungrouped(self) -> None:
        """Without groups there is no budget to share, and a stream is shown as soon as it is known."""
        if not self.settings.grouped:
            self._enlist({None: []})
            self._admit([name for name in self._waiting if name not in self.forgotten])

    def _admit(self, streams: list[str]) -> None:
        if admitted := set(streams):
            self._waiting = [name for name in self._waiting if name not in admitted]
            self.forgotten -= admitted
            self._enlist(self._members(streams))

    def _enlist(self, members: dict[GroupName, list[str]]) -> None:
        for name, streams in members.items():
            if name not in self.groups:
                self.groups[name] = Group(name, self._recipe(name), self._host, contain=self._contain)
            if streams:
                self.groups[name].add_streams(streams)
            self.groups[name].mute(self._muted)
        self._columns = {
            name: self._columns_of(group) if name in members else self._columns[name]
            for name, group in self.groups.items()
        }
        if self._pooling:
            shares, pooled_arl = share_budget(self.settings, self.tick_s, self.groups)
            for name, arl in shares.items():
                self.groups[name].set_budget(arl)
            self._pooling.test.prepare(len(self.groups), pooled_arl)

    def _mute(self, streams: frozenset[str]) -> None:
        if streams != self._muted:
            self._muted = streams
            for group in self.groups.values():
                group.mute(streams)

    def _advance(self, rows: slice, block: Block) -> list[Event]:
        shares = self._host.run(self._columns, block, self.traced)
        self._pieces += [Piece(rows, share) for share in shares]
        raised = self._raised(shares, block)
        if not self._pooling:
            return self.groups[None].announce(raised.get(None, []))
        numbers = {name: number for number, name in enumerate(self.groups)}
        sums = np.zeros((len(block.ticks), 2, len(numbers)))
        for share in shares:
            sums[:, :, [numbers[name] for name in share.groups]] = share.stepped.sums
        groups = list(self.groups.values())
        told, statistics = self._pooling.run(groups, raised, sums, block.ticks, block.times_s)
        self._pooled[:, rows] = (
            statistics,
            np.where(np.isnan(statistics), np.nan, self._pooling.test.threshold),
        )
        return joined_events(told)

    def _raised(self, shares: list[Share], block: Block) -> dict[GroupName, list[Event]]:
        """Each of these events is then to be announced or withheld."""
        raised: dict[GroupName, list[Event]] = {}
        for share in shares:
            raised |= share.stepped.events
            self.failures |= share.stepped.failures
            for name in share.stepped.failures:
                raised[name] += self.groups[name].recoveries(moment_of(block.ticks, block.times_s, -1))
        return raised

    def _new_notes(self) -> list[str]:
        if not self._notes_due:
            return []
        streams = [name for name in self.streams if name not in self.forgotten]
        told, self._notes, self._notes_due = self._notes, self.settings.notes(streams), False
        return [note for note in self._notes if note not in told]


def held_in(state: State) -> set[tuple[int, GroupName]]:
    """What `Fleet.held` was when this state was saved."""
    held = {alarm for group in state["groups"] for alarm in held_alarms(group)}
    if (pooled := state["pooled"]) and pooled["hold"] and pooled["test"]["open"]:
        held.add((pooled["test"]["open"]["tick"], POOLED))
    return held


def _take_past(pipeline: Pipeline, _streams: list[str], taught: Taught) -> list[Event]:
    return pipeline.take_past(taught)


def _members_of(group: State) -> set[str]:
    return set(group["streams"]).difference(group["dropped"])
