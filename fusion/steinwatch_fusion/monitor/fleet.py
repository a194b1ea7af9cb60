"""The core that the daemon, `detect` and `Monitor` share: ticks in, events out, with no I/O and no clock."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm, Event, Notice, Recovery
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.budget import share_budget
from steinwatch_fusion.monitor.group import Group, Moment, Recipe, held_alarms, moment_of
from steinwatch_fusion.monitor.joining import Piece, joined_events, joined_levels, joined_trace, joined_view
from steinwatch_fusion.monitor.learned_under import learned_under
from steinwatch_fusion.monitor.pipeline import Trace
from steinwatch_fusion.monitor.pooling import DETECTOR, Pooling
from steinwatch_fusion.monitor.settings import GroupName, MonitorSettings
from steinwatch_fusion.settings.groups import POOLED
from steinwatch_fusion.settings.streams import StreamTables
from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import State

Block = tuple[NDArray[np.int64], Floats, Floats]  # ticks, values and times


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
    ) -> None:
        self.settings, self.tick_s = settings.with_list_order(streams), tick_s
        self.streams: list[str] = []
        self.described: dict[str, dict[str, str]] = {}  # by stream: the unit and kind that its source states
        self.stream_settings = StreamTables(settings.stream, self.described)
        self.groups: dict[GroupName, Group] = {}
        self.last: Moment | None = None
        self.forgotten: set[str] = set()  # until they are read again
        self.unlearned: dict[GroupName, list[str]] = {}  # after `restore`: the groups, and what changed
        self._baselines, self._contain = baselines or Baselines(), contain
        self._homes: dict[str, list[GroupName]] = {}
        self._column_of: dict[str, int] = {}
        self._columns: dict[GroupName, NDArray[np.intp]] = {}
        self._waiting: list[str] = []  # the streams that join a group at their next reading
        self._pooling = Pooling(settings.detection.after_alarm == "hold") if settings.grouped else None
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
        self._waiting += [name for name in names if self._homes[name]]
        self._admit_ungrouped()

    def describe(self, streams: Mapping[str, dict[str, str]]) -> None:
        """Take what sources state of their streams. It counts where no `[[stream]]` says otherwise."""
        before = {name: self.stream_settings(name).kind for name in streams if name in self._homes}
        self.described |= streams
        for name, kind in before.items():
            if self.stream_settings(name).kind != kind:
                for home in self.groups.keys() & self._homes[name]:
                    self.groups[home].take_settings()

    def run(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats | None = None) -> list[Event]:
        """Take N rows of K values, NaN or infinite where missing. Ticks increase, and may jump."""
        times_s = np.full(len(ticks), np.nan) if times_s is None else times_s
        self._pieces, self._trace, self._pooled = [], None, np.full((2, len(ticks)), np.nan)
        if not len(ticks):
            return []
        events: list[Event] = [Notice(*moment_of(ticks, times_s, 0), note) for note in self._new_notes()]
        joining, done = self._first_readings(values), 0
        while done < len(ticks):
            self._admit(joining.pop(done, []))
            end = min(joining, default=len(ticks))
            if self._pooling:
                end = min(end, done + self._pooling.rows_left_in_span())
            rows, done = slice(done, end), end
            events += self._advance(rows, ticks[rows], values[rows], times_s[rows])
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
        view = joined_view(self.groups.values(), shown, self._notes)
        return view | {"arl": self.settings.detection.budget(self.tick_s)}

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

    def state(self) -> State:
        return {
            "format": 1,
            "streams": list(self.streams),
            "described": dict(self.described),
            "forgotten": sorted(self.forgotten),
            "last": self.last and {"tick": self.last[0], "time_s": self.last[1]},
            "notes": list(self._notes),
            "groups": [
                group.state() | {"learned_under": self._learned_under(group.recipe, group.streams)}
                for group in self.groups.values()
            ],
            "pooled": self._pooling and {"hold": self._pooling.hold, "test": self._pooling.test.state()},
        }

    def restore(self, state: State, *, relearn: bool = False) -> list[Event]:
        """In a new fleet: go on from `state`, under settings that may have changed since.

        A group keeps what it has learned if it has the same streams and learns in the same way, whatever
        its name and budget. The others are `unlearned`. Return the recoveries that end their incidents.
        """
        state = migrated(state, [], "the monitor's state")
        self.groups, self.forgotten, self._notes = {}, set(state["forgotten"]), list(state["notes"])
        self.last = state["last"] and (state["last"]["tick"], state["last"]["time_s"])
        self.described |= state.get("described", {})
        self._register(state["streams"])
        were_read = {name for group in state["groups"] for name in group["streams"]} - self.forgotten
        members = self._members([name for name in self.streams if name in were_read])
        self._waiting = [name for name, homes in self._homes.items() if homes and name not in were_read]
        ended = [
            alarm
            for old in state["groups"]
            if relearn or not self._keep(old, members)
            for alarm in held_alarms(old)
        ]
        same_groups = list(self.groups) == [old["name"] for old in state["groups"]]
        for name in members.keys() - self.groups.keys():
            self.unlearned.setdefault(name, ["set of streams"])
        self._enlist({name: streams for name, streams in members.items() if name not in self.groups})
        if pooled := state["pooled"]:
            if self._pooling and same_groups and pooled["hold"] == self._pooling.hold:
                self._pooling.test.restore(pooled["test"])
            elif pooled["hold"] and pooled["test"]["open"]:
                ended.append((pooled["test"]["open"]["tick"], POOLED))
        self._admit_ungrouped()
        return [Recovery(*(self.last or (0, None)), alarm_tick=tick, group=name) for tick, name in ended]

    def learners(self) -> list[Group]:
        """The unlearned groups that past readings can teach."""
        groups = [self.groups[name] for name in self.groups if name in self.unlearned]
        return [group for group in groups if group.recipe.settings.learns and not group.recipe.baseline]

    def learn_from(self, past: Iterable[Block]) -> list[Event]:
        """Start the learners on ticks that are over. Of their alarms, return only those that still hold."""
        groups = self.learners()
        for group in groups:
            group.start_afresh()
        alarms: list[Alarm] = []
        for ticks, values, times_s in past:
            for group in groups:
                events = group.announce(group.run(ticks, values[:, self._columns[group.name]], times_s))
                alarms += [event for event in events if isinstance(event, Alarm)]
        self.unlearned = {}
        return [alarm for alarm in alarms if (alarm.tick, alarm.group) in self.groups[alarm.group].held]

    def _recipe(self, name: GroupName) -> Recipe:
        settings = self.settings
        baseline = self._baselines.of(settings, name)
        return Recipe(settings.of_group(name), self.tick_s, baseline, self.stream_settings)

    def _learned_under(self, recipe: Recipe, streams: list[str]) -> State:
        return learned_under(recipe, streams, self._baselines.digests)

    def _keep(self, old: State, members: dict[GroupName, list[str]]) -> bool:
        """Give a saved group's learning to the group that has its streams, if it suits."""
        if not old["streams"] or old["streams"][0] in self.forgotten:
            return False
        for name in sorted(self._homes[old["streams"][0]], key=lambda name: name != old["name"]):
            if name in self.groups or set(members[name]) != set(old["streams"]):
                continue
            group = Group(name, self._recipe(name), contain=self._contain)
            then, now = old["learned_under"], self._learned_under(group.recipe, old["streams"])
            changed = sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))
            if not changed and group.restore(old):
                self.groups[name] = group
                self._columns[name] = self._columns_of(group)
                return True
            self.unlearned[name] = changed or ["release"]
        return False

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

    def _columns_of(self, group: Group) -> NDArray[np.intp]:
        return np.array([self._column_of[name] for name in group.streams], np.intp)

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
                self.groups[name] = Group(name, self._recipe(name), contain=self._contain)
            if streams:
                self.groups[name].add_streams(streams)
            self._columns[name] = self._columns_of(self.groups[name])
        if self._pooling:
            shares, pooled_arl = share_budget(self.settings, self.tick_s, self.groups)
            for name, arl in shares.items():
                self.groups[name].set_budget(arl)
            self._pooling.test.prepare(len(self.groups), pooled_arl)

    def _advance(self, rows: slice, ticks: NDArray[np.int64], values: Floats, times_s: Floats) -> list[Event]:
        groups = list(self.groups.values())
        raised = [group.run(ticks, values[:, self._columns[group.name]], times_s) for group in groups]
        for group in groups:
            if group.trace is not None:
                self._pieces.append(
                    Piece(rows, self._columns[group.name], group.pipeline.detector_names, group.trace)
                )
        if not self._pooling:
            return groups[0].announce(raised[0])
        told, statistics = self._pooling.run(groups, raised, ticks, times_s)
        self._pooled[:, rows] = (
            statistics,
            np.where(np.isnan(statistics), np.nan, self._pooling.test.threshold),
        )
        return joined_events(told)

    def _new_notes(self) -> list[str]:
        if not self._notes_due:
            return []
        told, self._notes, self._notes_due = self._notes, self.settings.notes(self.streams), False
        return [note for note in self._notes if note not in told]
