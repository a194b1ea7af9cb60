"""One group: its pipeline, and what keeps a fault in that pipeline from the other groups."""

import dataclasses
import logging
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline import Baseline
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm, Event, Health, Notice, Recovery
from steinwatch_fusion.monitor.pipeline import Pipeline, Trace
from steinwatch_fusion.monitor.recent import RecentScores
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.streams import StreamSettings
from steinwatch_fusion.state.snapshot import State

log = logging.getLogger(__name__)

Moment = tuple[int, float | None]
Act = Callable[[Pipeline, list[str]], Iterable[Event]]  # something done to some streams of a pipeline

# After each further failure the group rests twice as long, so that a lasting fault cannot flood the journal.
_FIRST_REST_ROWS, _MOST_DOUBLINGS = 64, 10
_FORGIVEN_AFTER_ROWS = 100_000


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that makes a group's pipeline, but for its streams."""

    settings: DetectionSettings
    tick_s: float | None
    baseline: Baseline | None
    stream_settings: Callable[[str], StreamSettings]

    def make(self, streams: list[str]) -> Pipeline:
        return Pipeline(
            self.settings,
            tick_s=self.tick_s,
            streams=streams,
            baseline=self.baseline,
            stream_settings=self.stream_settings,
        )


class Group:
    """It shares nothing with the other groups, and takes only its own columns.

    A stream that leaves is `dropped`. It keeps its place in the pipeline and gets no more readings, so
    that the others keep all that they have learned.
    """

    def __init__(self, name: GroupName, recipe: Recipe, *, contain: bool) -> None:
        self.name, self.recipe = name, recipe
        self.streams: list[str] = []  # the pipeline's
        self.dropped: set[str] = set()
        self.active: NDArray[np.intp] = np.zeros(0, np.intp)  # the places of the others
        self.trace: Trace | None = None  # of the last run, unless it failed or rested
        self.values: Floats = np.zeros((0, 0))  # of the last run
        self.recent = RecentScores()
        self.held: list[tuple[int, GroupName]] = []  # the alarms that await a recovery, as announced
        self.withheld: list[int] = []  # the ticks of held alarms that were not announced
        self.failures = 0
        self._contain = contain
        self._pipeline: Pipeline | None = None
        self._outdated = False  # the pipeline has earlier settings than the recipe
        self._rows_since_failure = 0
        self._error = ""

    @property
    def pipeline(self) -> Pipeline:
        if self._pipeline is None:
            self._pipeline = self.recipe.make(self.streams)
        return self._pipeline

    def add_streams(self, names: list[str]) -> None:
        new = [name for name in names if name not in self.dropped]
        self.streams = self.streams + new
        self._set_dropped(self.dropped.difference(names))
        if self._pipeline:
            self._pipeline.add_streams(new)
        if self.name is not None:
            self.recent.resize(len(self.streams))

    @property
    def members(self) -> list[str]:
        return [self.streams[place] for place in self.active.tolist()]

    def drop(self, names: Collection[str], moment: Moment) -> list[Event]:
        self._set_dropped(self.dropped.union(names))
        return [] if len(self.active) else self.relearn(moment)

    def steer(self, act: Act, streams: list[str]) -> list[Event]:
        """Do something to the pipeline between two runs. Return the events that `act` gave, as announced."""
        if self._outdated:
            self._adopt(self.pipeline.state())
        return self.announce(list(act(self.pipeline, streams)))

    def set_budget(self, arl: float) -> None:
        """It takes effect with the next run, and keeps all that was learned."""
        if arl != self.recipe.settings.budget(self.recipe.tick_s):
            settings = dataclasses.replace(self.recipe.settings, arl=arl, false_alarm_every_s=None)
            self.recipe = dataclasses.replace(self.recipe, settings=settings)
            self.take_settings()

    def take_settings(self) -> None:
        """Have the pipeline read the recipe again before the next run."""
        self._outdated = self._pipeline is not None

    def run(self, ticks: NDArray[np.int64], values: Floats, times_s: Floats) -> list[Event]:
        """Take the `members`' values. Each of the events is then to be announced or withheld."""
        if self.dropped:
            given, values = values, np.full((len(ticks), len(self.streams)), np.nan)
            values[:, self.active] = given
        self.trace, self.values = None, values
        resting = self._rest_rows() > 0
        self._rows_since_failure += len(ticks)
        if resting:
            return []
        if self._rows_since_failure > _FORGIVEN_AFTER_ROWS:
            self.failures = 0
        try:
            if self._outdated:
                self._adopt(self.pipeline.state())
            events = self.pipeline.run(ticks, values, times_s)
        except Exception as error:
            if not self._contain:
                raise
            return self._fail(error, moment_of(ticks, times_s, -1))
        self.trace = self.pipeline.trace
        return [event for event in events if not (isinstance(event, Health) and event.stream in self.dropped)]

    def sums(self, rows: int) -> Floats:
        """Each row's sum of scores and their count, for the pooled test. Call it once after each run."""
        if self.trace is None:
            return self.recent.add(*np.full((2, rows, len(self.streams)), np.nan))
        return self.recent.add(self.trace.scores, self.trace.errors)

    def view(self) -> dict[str, Any]:
        """The pipeline's view, with the group's `state`: learning, watching or failed."""
        arl = self.recipe.settings.budget(self.recipe.tick_s)
        if not (rest := self._rest_rows()):
            try:
                view = self.pipeline.view()
                streams = [stream for stream in view["streams"] if stream["name"] not in self.dropped]
                state = "learning" if view["learning"] else "watching"
                return view | {"streams": streams, "state": state, "arl": arl}
            except Exception as error:
                if not self._contain:
                    raise
                note = f"The monitor cannot say how things stand ({_described(error)})."
        else:
            note = f"The monitor keeps failing ({self._error}); nothing is watched for {rest:,} more ticks."
        return {
            "state": "failed",
            "arl": arl,
            "learning": {"ticks": 0, "needed": max(rest, 1)},
            "streams": [unwatched(name) for name in self.members],
            "notes": [note],
        }

    @property
    def has_just_failed(self) -> bool:
        return self.failures > 0 and self._rows_since_failure == 0

    def start_afresh(self) -> None:
        self._pipeline, self._outdated, self.held, self.withheld = None, False, [], []

    def relearn(self, moment: Moment) -> list[Event]:
        self.failures = 0
        self.pipeline.relearn()
        return self.announce(self._recoveries(moment))

    def announce(self, events: list[Event]) -> list[Event]:
        """The events under this group's name. A recovery is left out where its alarm was."""
        told = []
        for event in events:
            name = self.name
            if isinstance(event, Alarm) and self._holds:
                self.held.append((event.tick, name))
            elif isinstance(event, Recovery):
                if event.alarm_tick in self.withheld:
                    self.withheld.remove(event.alarm_tick)
                    continue
                name = dict(self.held).get(event.alarm_tick, name)
                self.held = [alarm for alarm in self.held if alarm[0] != event.alarm_tick]
            told.append(
                event if isinstance(event, Health | Notice) else dataclasses.replace(event, group=name)
            )
        return told

    def withhold(self, alarm: Alarm) -> None:
        if self._holds:
            self.withheld.append(alarm.tick)

    def state(self) -> State:
        saved = None
        try:
            saved = self.pipeline.state()
        except Exception:
            if not self._contain:
                raise
            log.exception("cannot save %s, so a restart will learn it anew", self._title)
        return {
            "name": self.name,
            "streams": list(self.streams),
            "dropped": sorted(self.dropped),
            "pipeline": saved,
            "recent": None if self.name is None else self.recent.state(),
            "held": [{"tick": tick, "group": name} for tick, name in self.held],
            "withheld": list(self.withheld),
            "failure": {"count": self.failures, "rows": self._rows_since_failure, "error": self._error},
        }

    def restore(self, state: State) -> bool:
        """Take the streams and all that was learned. Return False if that has to be learned anew."""
        self.add_streams(list(state["streams"]))
        self._set_dropped(set(state["dropped"]))
        if state["recent"] and self.name is not None:
            self.recent.restore(state["recent"])
        self.held, self.withheld = held_alarms(state), list(state["withheld"])
        if failure := state["failure"]:
            self.failures, self._rows_since_failure = failure["count"], failure["rows"]
            self._error = failure["error"]
        return self.go_back_to(state) or bool(self.failures) or not self.streams

    def go_back_to(self, state: State) -> bool:
        """Take the pipeline of a state that has the first of these streams, if it has one that works."""
        try:
            if state["pipeline"]:
                self._adopt(state["pipeline"], len(state["streams"]))
                return True
        except Exception as error:
            # A state that a later release saved is the user's to decide on, and is not thrown away.
            if not self._contain or isinstance(error, SteinwatchError):
                raise
            log.exception("cannot restore %s", self._title)
        return False

    def _set_dropped(self, dropped: set[str]) -> None:
        self.dropped = dropped
        self.active = np.flatnonzero([name not in dropped for name in self.streams])

    def _adopt(self, saved: State, streams: int | None = None) -> None:
        pipeline = self.recipe.make(self.streams[:streams])
        pipeline.restore(saved)
        if streams is not None and streams < len(self.streams):
            pipeline.add_streams(self.streams[streams:])
        self._pipeline, self._outdated = pipeline, False

    @property
    def _holds(self) -> bool:
        return self.recipe.settings.after_alarm == "hold"

    def _recoveries(self, moment: Moment) -> list[Event]:
        return [Recovery(*moment, alarm_tick=tick) for tick in [*dict(self.held), *self.withheld]]

    def _fail(self, error: Exception, moment: Moment) -> list[Event]:
        log.exception("%s failed", self._title)
        self._pipeline, self._outdated, self._error = None, False, _described(error)
        self.failures, self._rows_since_failure = self.failures + 1, 0
        then = f"starts again after {rest:,} ticks" if (rest := self._rest_rows()) else "starts again"
        message = (
            f"The monitor failed ({self._error}) and {then}. Readings are still stored; see fusion's log."
        )
        return [Notice(*moment, message), *self._recoveries(moment)]

    def _rest_rows(self) -> int:
        rest = _FIRST_REST_ROWS << min(self.failures - 2, _MOST_DOUBLINGS) if self.failures > 1 else 0
        return max(rest - self._rows_since_failure, 0)

    @property
    def _title(self) -> str:
        return "the monitor" if self.name is None else f"the monitor of group {self.name!r}"


def moment_of(ticks: NDArray[np.int64], times_s: Floats, row: int) -> Moment:
    return int(ticks[row]), None if np.isnan(times_s[row]) else float(times_s[row])


def held_alarms(state: State) -> list[tuple[int, GroupName]]:
    return [(alarm["tick"], alarm["group"]) for alarm in state["held"]]


def unwatched(stream: str, state: str = "learning") -> dict[str, Any]:
    return {"name": stream, "value": None, "score": 0.0, "state": state}


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:200]
