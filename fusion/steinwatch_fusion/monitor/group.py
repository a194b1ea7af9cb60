"""One group, as the fleet knows it: its streams, its recipe, and which of its alarms were announced."""

import dataclasses
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import TypeVar

from steinwatch_fusion.incidents.events import Alarm, Event, Health, Notice, Recovery
from steinwatch_fusion.monitor.host import Call, Host
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.monitor.runner import Described, Moment, Recipe, Runner
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.state.snapshot import State

T = TypeVar("T")

_MOST_UNANNOUNCED = 100
_FEW_DROPPED = 32


class Group:
    """Its pipeline is in a `Runner`, which it reaches through the host alone.

    A stream that leaves is `dropped`. It keeps its place in the pipeline and gets no more readings, so
    that the others go on undisturbed. Once most are dropped, the pipeline is made again without them.
    """

    def __init__(self, name: GroupName, recipe: Recipe, host: Host, *, contain: bool) -> None:
        self.name, self.recipe = name, recipe
        self.streams: list[str] = []  # the pipeline's
        self.dropped: frozenset[str] = frozenset()
        self.muted: frozenset[str] = frozenset()
        self.held: list[tuple[int, GroupName]] = []  # the alarms that await a recovery, as announced
        self.limits: set[int] = set()  # the ticks of those that are a fixed limit's, which outlast relearning
        self.withheld: list[int] = []  # the ticks of held alarms that were not announced
        self.unannounced: list[int] = []  # and of the latest others, of which one that lasts has a recovery
        self._host, self._contain = host, contain
        host.open(name, self.blank_runner())

    def blank_runner(self) -> Callable[[], Runner]:
        """What makes a runner with the present settings, which can then restore the present state."""
        recipe = self.recipe.with_described(self._described(self.streams))
        return partial(Runner, self.name, recipe, self._contain)

    def tell(self, call: Call[object]) -> None:
        self._host.tell(self.name, call)

    def ask(self, question: Call[T]) -> T:
        return self._host.ask({self.name: question})[self.name]

    def look(self, question: Callable[[Pipeline], T]) -> T:
        """Read something from the pipeline."""
        return self.ask(partial(Runner.look, question=question))

    def add_streams(self, names: list[str]) -> None:
        self._change_streams([name for name in names if name not in self.dropped], self.dropped - {*names})

    @property
    def members(self) -> list[str]:
        return [name for name in self.streams if name not in self.dropped]

    def drop(self, names: Collection[str], moment: Moment) -> list[Event]:
        self._change_streams([], self.dropped.union(names))
        retire = partial(Runner.steer, act=Pipeline.retire_streams, streams=sorted(names))
        events = self.announce(self._host.order({self.name: retire})[self.name])
        events += [] if self.members else self.relearn(moment)
        members = self.members
        crowded = len(self.dropped) > max(len(members), _FEW_DROPPED)
        if crowded and self._host.order({self.name: Runner.remove_dropped})[self.name]:
            self.streams, self.dropped = members, frozenset()
        return events

    def mute(self, streams: frozenset[str]) -> None:
        """Of its own streams, exactly those that are among these."""
        if (own := streams.intersection(self.streams)) != self.muted:
            self.muted = own
            self.tell(partial(Runner.mute, streams=own))

    def set_budget(self, arl: float) -> None:
        if arl != self.recipe.settings.budget(self.recipe.tick_s):
            settings = dataclasses.replace(self.recipe.settings, arl=arl, false_alarm_every_s=None)
            self.recipe = dataclasses.replace(self.recipe, settings=settings)
            self.take_settings()

    def take_marks(self, marks: tuple[Mark, ...]) -> None:
        if marks != self.recipe.marks:
            self.recipe = dataclasses.replace(self.recipe, marks=marks)
            self.tell(partial(Runner.take_marks, marks=marks))

    def take_settings(self, redescribed: Iterable[str] = ()) -> None:
        """Have the pipeline read the recipe again before the next run. It keeps all that was learned."""
        described = self._described(redescribed)
        self.tell(partial(Runner.change_settings, settings=self.recipe.settings, described=described))

    def start_afresh(self) -> None:
        self.held, self.withheld, self.limits = [], [], set()
        self.tell(Runner.start_afresh)

    def relearn(self, moment: Moment) -> list[Event]:
        self.tell(Runner.relearn)
        return self.announce(self.recoveries(moment, but=self.limits))

    def recoveries(self, moment: Moment, but: Collection[int] = ()) -> list[Event]:
        """To be announced when the pipeline has lost its incidents."""
        return [Recovery(*moment, tick) for tick in [*dict(self.held), *self.withheld] if tick not in but]

    def announce(self, events: list[Event]) -> list[Event]:
        """The events under this group's name. A recovery is left out where its alarm was."""
        told = []
        for event in events:
            name = self.name
            if isinstance(event, Alarm) and (self._holds or event.kind == "limit"):
                self.held.append((event.tick, name))
                if event.kind == "limit":
                    self.limits.add(event.tick)
            elif isinstance(event, Recovery):
                if event.alarm_tick in self.unannounced:
                    continue
                if event.alarm_tick in self.withheld:
                    self.withheld.remove(event.alarm_tick)
                    continue
                name = dict(self.held).get(event.alarm_tick, name)
                self.held = [alarm for alarm in self.held if alarm[0] != event.alarm_tick]
                self.limits.discard(event.alarm_tick)
            told.append(
                event if isinstance(event, Health | Notice) else dataclasses.replace(event, group=name)
            )
        return told

    def withhold(self, alarm: Alarm) -> None:
        (self.withheld if self._holds else self.unannounced).append(alarm.tick)
        del self.unannounced[:-_MOST_UNANNOUNCED]

    def state(self) -> State:
        """What is saved beside the runner's state."""
        held = [{"tick": tick, "group": name} for tick, name in self.held]
        return {
            "held": held,
            "withheld": list(self.withheld),
            "unannounced": list(self.unannounced),
            "limits": sorted(self.limits),
        }

    def restore(self, state: State) -> bool:
        """Take the streams and all that was learned. Return False if that has to be learned anew."""
        self.streams, self.dropped = list(state["streams"]), frozenset(state["dropped"])
        self.held, self.withheld = held_alarms(state), list(state["withheld"])
        self.muted, self.limits = frozenset(state.get("muted", ())), set(state.get("limits", ()))
        self.unannounced = list(state.get("unannounced", ()))
        if not self._holds:  # any longer. The daemon ends such an incident at once
            self.unannounced += [tick for tick, _ in self.held if tick not in self.limits]
            self.held = [alarm for alarm in self.held if alarm[0] in self.limits]
        self.take_settings(self.streams)
        return self._host.order({self.name: partial(Runner.restore, state=state)})[self.name]

    def go_back_to(self, state: State) -> None:
        self._host.order({self.name: partial(Runner.go_back_to, state=state)})

    def _change_streams(self, new: list[str], dropped: frozenset[str]) -> None:
        self.streams, self.dropped = self.streams + new, dropped
        self.tell(partial(Runner.change_streams, new=new, dropped=dropped, described=self._described(new)))

    def _described(self, streams: Iterable[str]) -> Described:
        described = self.recipe.stream_settings.described
        return {name: dict(described[name]) for name in streams if name in described}

    @property
    def _holds(self) -> bool:
        return self.recipe.settings.after_alarm == "hold"


def held_alarms(state: State) -> list[tuple[int, GroupName]]:
    return [(alarm["tick"], alarm["group"]) for alarm in state["held"]]
