"""The part of a group that can live on another machine: its pipeline, and what contains a fault in it."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline import Baseline
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm, Event, Notice
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.monitor.recent import RecentScores
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.trace import Trace
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.streams import StreamTables
from steinwatch_fusion.state.snapshot import State

log = logging.getLogger(__name__)

T = TypeVar("T")
Moment = tuple[int, float | None]
Act = Callable[[Pipeline, list[str]], Iterable[Event]]  # something done to some streams of a pipeline
Described = Mapping[str, Mapping[str, str]]

# After each further failure the group rests twice as long, so that a lasting fault cannot flood the journal.
_FIRST_REST_ROWS, _MOST_DOUBLINGS = 64, 10
_FORGIVEN_AFTER_ROWS = 100_000


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that makes a group's pipeline, but for its streams."""

    settings: DetectionSettings
    tick_s: float | None
    baseline: Baseline | None
    stream_settings: StreamTables
    marks: tuple[Mark, ...] = ()
    trials: tuple[float, ...] = ()  # factors on the budget, whose alarms are found too

    def make(self, streams: list[str]) -> Pipeline:
        return Pipeline(
            self.settings,
            tick_s=self.tick_s,
            streams=streams,
            baseline=self.baseline,
            stream_settings=self.stream_settings,
            marks=self.marks,
            trials=self.trials,
        )

    def with_described(self, described: Described) -> "Recipe":
        return dataclasses.replace(self, stream_settings=StreamTables(self.stream_settings.tables, described))


class Runner:
    """It shares nothing with the fleet or with other runners, and changes nothing that it is given.

    Its recipe, its `state` and the calls since then must decide all that it does, since that is what a
    runner is rebuilt from when its machine is lost.
    """

    def __init__(self, name: GroupName, recipe: Recipe, contain: bool) -> None:
        self._described = dict(recipe.stream_settings.described)
        self.name, self.recipe = name, recipe.with_described(self._described)
        self.streams: list[str] = []
        self.dropped: frozenset[str] = frozenset()
        self.muted: frozenset[str] = frozenset()
        self.active: NDArray[np.intp] = np.zeros(0, np.intp)  # the places of the other streams
        self.recent = RecentScores()
        self.failures = 0
        self.tried: list[tuple[float, Alarm]] = []  # see `Recipe.trials`
        self._values: Floats = np.zeros((0, 0))  # of the last run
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

    def change_streams(self, new: list[str], dropped: frozenset[str], described: Described) -> None:
        self._described |= described
        self.streams, self.dropped = self.streams + new, dropped
        self.active = np.flatnonzero([name not in dropped for name in self.streams])
        if new and self._pipeline:
            self._pipeline.add_streams(new)
        if new and self.name is not None:
            self.recent.resize(len(self.streams))

    def remove_dropped(self) -> bool:
        """Return whether the pipeline could do without them now."""
        kept = [name for name in self.streams if name not in self.dropped]
        if state := self.pipeline.narrowed(kept):
            self.streams, self.recent, self._pipeline = [], RecentScores(), None
            self.change_streams(kept, frozenset(), {})
            self._adopt(state)
        return bool(state)

    def change_settings(self, settings: DetectionSettings, described: Described) -> None:
        """They take effect with the next run, and keep all that was learned."""
        self._described |= described
        self.recipe = dataclasses.replace(self.recipe, settings=settings)
        self._outdated = self._pipeline is not None

    def take_marks(self, marks: tuple[Mark, ...]) -> None:
        self.pipeline.take_marks(marks)
        self.recipe = dataclasses.replace(self.recipe, marks=marks)

    def mute(self, streams: frozenset[str]) -> None:
        self.muted = streams

    def steer(self, act: Act, streams: list[str]) -> list[Event]:
        if self._outdated:
            self._adopt(self.pipeline.state())
        return list(act(self.pipeline, list(streams)))

    def look(self, question: Callable[[Pipeline], T]) -> T:
        return question(self.pipeline)

    def run(
        self, ticks: NDArray[np.int64], values: Floats, times_s: Floats, traced: bool
    ) -> tuple[list[Event], Trace]:
        """Take the values of the streams that are not dropped."""
        if self.dropped:
            given, values = values, np.full((len(ticks), len(self.streams)), np.nan)
            values[:, self.active] = given
        self._values = values
        resting = self.rest_rows() > 0
        self._rows_since_failure += len(ticks)
        if resting:
            return [], self._blank(len(ticks))
        if self._rows_since_failure > _FORGIVEN_AFTER_ROWS:
            self.failures = 0
        try:
            if self._outdated:
                self._adopt(self.pipeline.state())
            # A dropped stream is muted too, so that it explains no other and nothing is said of it.
            self.pipeline.mute(self.muted | self.dropped)
            self.pipeline.traced, self.pipeline.pooled = traced, self.name is not None
            events = self.pipeline.run(ticks, values, times_s)
        except Exception as error:
            if not self._contain:
                raise
            return [Notice(*moment_of(ticks, times_s, -1), self._fail(error))], self._blank(len(ticks))
        if trials := self.pipeline.stages.trials:
            self.tried, trials.alarms = self.tried + trials.alarms, []
        return events, self.pipeline.trace

    def moves(self, rows: int, skip: int) -> tuple[Floats, Floats, Floats]:
        """As `RecentScores.moves`, and the readings of the row in question."""
        return *self.recent.moves(rows, skip), self._values[-1 - skip]

    def is_explained_by(self, shift: float, rows: int, skip: int) -> bool:
        return self.recent.are_explained_by(shift, rows, skip)

    def view(self) -> dict[str, Any]:
        """The pipeline's view, with the group's `state`: learning, watching, muted or failed."""
        arl = self.recipe.settings.budget(self.recipe.tick_s)
        if not (rest := self.rest_rows()):
            try:
                self.pipeline.mute(self.muted | self.dropped)
                view = self.pipeline.view()
                streams = [stream for stream in view["streams"] if stream["name"] not in self.dropped]
                rarities = self.pipeline.rarities()
                for stream in streams:
                    stream["rarity"] = rarities.get(stream["name"])
                if recast := self.pipeline.recast():
                    streams = [
                        each | {"watched_as": recast[each["name"]]} if each["name"] in recast else each
                        for each in streams
                    ]
                state = "learning" if view["learning"] else "watching"
                if self.muted and all(
                    each["name"] in self.muted or self.recipe.stream_settings(each["name"]).input
                    for each in streams
                ):
                    state = "muted"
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
            "streams": [unwatched(name) for name in self.streams if name not in self.dropped],
            "notes": [note],
        }

    @property
    def has_just_failed(self) -> bool:
        return self.failures > 0 and self._rows_since_failure == 0

    def rest_rows(self) -> int:
        rest = _FIRST_REST_ROWS << min(self.failures - 2, _MOST_DOUBLINGS) if self.failures > 1 else 0
        return max(rest - self._rows_since_failure, 0)

    def start_afresh(self) -> None:
        self._pipeline, self._outdated = None, False

    def relearn(self) -> None:
        self.failures = 0
        self.pipeline.relearn()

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
            "muted": sorted(self.muted),
            "pipeline": saved,
            "recent": None if self.name is None else self.recent.state(),
            "failure": {"count": self.failures, "rows": self._rows_since_failure, "error": self._error},
        }

    def restore(self, state: State) -> bool:
        """In a new runner. Return False if what was learned has to be learned anew."""
        self.change_streams(state["streams"], frozenset(state["dropped"]), {})
        self.muted = frozenset(state.get("muted", ()))
        if state["recent"] and self.name is not None:
            self.recent.restore(state["recent"])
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

    def _adopt(self, saved: State, streams: int | None = None) -> None:
        pipeline = self.recipe.make(self.streams[:streams])
        pipeline.restore(saved)
        if streams is not None and streams < len(self.streams):
            pipeline.add_streams(self.streams[streams:])
        self._pipeline, self._outdated = pipeline, False

    def _blank(self, rows: int) -> Trace:
        return Trace.blank(rows, len(self.recipe.settings.detectors), len(self.streams))

    def _fail(self, error: Exception) -> str:
        log.exception("%s failed", self._title)
        self._pipeline, self._outdated, self._error = None, False, _described(error)
        self.failures, self._rows_since_failure = self.failures + 1, 0
        then = f"starts again after {rest:,} ticks" if (rest := self.rest_rows()) else "starts again"
        return f"The monitor failed ({self._error}) and {then}. Readings are still stored; see its log."

    @property
    def _title(self) -> str:
        return "the monitor" if self.name is None else f"the monitor of group {self.name!r}"


def moment_of(ticks: NDArray[np.int64], times_s: Floats, row: int) -> Moment:
    return int(ticks[row]), None if np.isnan(times_s[row]) else float(times_s[row])


def unwatched(stream: str, state: str = "learning") -> dict[str, Any]:
    return {"name": stream, "value": None, "score": 0.0, "state": state}


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:200]
