"""One run of `detect`."""

import bisect
import collections
import dataclasses
import functools
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, Recording, open_recording
from steinwatch_fusion.incidents.events import Alarm, Event
from steinwatch_fusion.monitor.baselines import Baselines, ByGroup
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.evaluation import trial_factors
from steinwatch_fusion.offline.flags import Choices
from steinwatch_fusion.offline.report import locate
from steinwatch_fusion.offline.rowmap import RowMap
from steinwatch_fusion.offline.sketch import Axes
from steinwatch_fusion.offline.ticks import Block, Ticks
from steinwatch_fusion.offline.training import gather, matched, report_of, ticks_in_rows
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.names import listed

Observer = Callable[[Block, list[Event]], None]

_FEWEST_TRAINING_TICKS = 50


class Run:
    """Sets the monitor up for a recording. `events()` then watches it."""

    def __init__(
        self,
        recording: Recording,
        choices: Choices,
        options: ReadOptions,
        console: Console,
        baselines: Baselines | None = None,
    ) -> None:
        self._recording, self._console = recording, console
        self.alarms = 0
        self.interrupted = False
        self.unwatched: str | None = None  # at the end: what never got through its training
        settings = choices.settings.detection
        baselines = baselines or Baselines.load(choices.settings)
        fitted_tick_s = baselines.tick_s if recording.long else None
        self.ticks = Ticks(
            recording,
            fitted_tick_s if choices.tick_s is None else choices.tick_s,
            choices.settings.stream_settings,
        )
        console.notes_of(recording)
        self.dated, self.marks = (
            recording.clock == "date",
            self.ticks.places().checked(choices.marks, choices.settings),
        )
        self._known = [mark for mark in self.marks if choices.hindsight or mark.kind == "maintenance"]
        self._blocks = iter(self.ticks)
        self._read_ahead: collections.deque[Block] = collections.deque()
        if choices.train is not None:
            learned = self._learn(choices.train, choices, options)
            baselines = dataclasses.replace(baselines, by_file={**baselines.by_file, None: learned})
        elif choices.train_rows is not None:
            settings = dataclasses.replace(settings, train_ticks=self._ticks_for_rows(choices.train_rows))
        elif not (baselines.by_file.get(settings.baseline) or recording.following):
            settings = self._fitted_to_a_short_file(settings)
        whole, tick_s = dataclasses.replace(choices.settings, detection=settings), self.ticks.tick_s
        self.factors = trial_factors(whole, tick_s) if choices.trials else []
        self.new_monitor = functools.partial(
            Fleet,
            whole,
            tick_s=tick_s,
            streams=list(recording.streams),
            baselines=baselines,
            marks=self._known,
        )
        self.monitor = self.new_monitor(trials=self.factors)

    def axes(self) -> Axes:
        monitor, tick_s = self.monitor, self.ticks.tick_s
        budgets = sorted(
            {math.log(group.recipe.settings.budget(tick_s)) for group in monitor.groups.values()}
        )
        units = {name: monitor.unit(name) for name in monitor.streams}
        return Axes(units, self.dated, self.tick_word, tick_s, budgets)

    def _peek(self) -> Iterator[Block]:
        for block in self._blocks:
            self._read_ahead.append(block)
            yield block

    def _all_blocks(self) -> Iterator[Block]:
        while self._read_ahead:
            yield self._read_ahead.popleft()
        yield from self._blocks

    def _ticks_for_rows(self, rows: int) -> int:
        total = self._recording.total_rows
        if total is not None and total < rows:
            raise SteinwatchError(
                f"{self._recording.name} has only {total:,} rows, so it cannot train on {rows:,}; give a "
                "smaller --train-rows"
            )
        ticks = ticks_in_rows(self._peek(), rows) if self.ticks.aligned else rows
        if ticks != rows:
            self._console.note(f"the first {rows:,} rows in time make {ticks:,} ticks (see --train-ticks)")
        return max(1, ticks)

    def _fitted_to_a_short_file(self, settings: DetectionSettings) -> DetectionSettings:
        """The default training would use all of a short file up. Half of it is better than no answer."""
        known = settings.standardized or settings.mean is not None or settings.covariance is not None
        if known or settings.train_ticks is not None:
            return settings
        needed, ticks = settings.training_ticks(self.ticks.tick_s), 0
        for block in self._peek():
            if (ticks := ticks + len(block.ticks)) > needed:
                return settings
        if ticks // 2 < _FEWEST_TRAINING_TICKS or settings.cycle_s:
            return settings
        self._console.note(f"there are only {ticks:,} ticks, so the first {ticks // 2:,} are the training")
        return dataclasses.replace(settings, train_ticks=ticks // 2)

    def _learn(self, file: str | os.PathLike[str], choices: Choices, options: ReadOptions) -> ByGroup:
        by_time = self.ticks.aligned and self._recording.clock in ("date", "elapsed")
        tick_s = self.ticks.tick_s if by_time else choices.tick_s
        with open_recording(
            file, options, by_time=tick_s is not None, check_names=False, progress=self._console.progress
        ) as source:
            training = gather(Ticks(source, tick_s, choices.settings.stream_settings), self._console)
        source.notes[:] = [note for note in source.notes if note not in self._recording.notes]
        self._console.notes_of(source, f"{source.name}: ")
        marks = [mark for mark in self._known if mark.dated and source.clock == "date"]
        training = matched(training, source, self.ticks, self._console)
        baselines = training.fit(choices.settings, self._console, marks)
        for line in report_of(baselines, brief=True):
            self._console.note(line)
        return baselines

    def events(self, *observers: Observer) -> Iterator[dict[str, Any]]:
        """Each event as its JSON object. Ctrl-C is the usual end of a live pipe, so it ends this too."""
        self.monitor.traced = bool(observers)
        with tempfile.TemporaryFile() as scratch:
            rows = RowMap(scratch)
            try:
                for block in self._all_blocks():
                    rows.add(block)
                    for event in self._watch(block, observers):
                        self.alarms += isinstance(event, Alarm)
                        yield locate(event, self.monitor.streams, rows, with_ticks=self.ticks.aligned)
            except KeyboardInterrupt:
                if not self._recording.following:
                    raise
                self.interrupted = True
        self._console.notes_of(self._recording)
        self._warn_if_nothing_was_watched()

    def _watch(self, block: Block, observers: tuple[Observer, ...]) -> list[Event]:
        recording, monitor = self._recording, self.monitor
        self._console.notes_of(recording)
        if joined := recording.streams[len(monitor.streams) : block.values.shape[1]]:
            monitor.add_streams(joined)
        events = monitor.run(block.ticks, block.widened(len(monitor.streams)), block.times_s)
        for notice in self.ticks.per_tick.hidden.take_notices(block.ticks, block.times_s):
            bisect.insort(events, notice, key=attrgetter("tick"))
        for observe in observers:
            observe(block, events)
        if not recording.following:
            self._console.progress("watching", recording.rows, recording.share_read)
        return events

    def _warn_if_nothing_was_watched(self) -> None:
        view = self.monitor.view()
        if not self.alarms and (learning := view["learning"]):
            self.unwatched = "all streams"
            self._console.warn(
                f"nothing was watched: {self._recording.name} ended after {learning['ticks']:,} of the "
                f"{learning['needed']:,} ticks of training; give a smaller --train-rows, or --train FILE"
            )
        elif unwatched := [group["name"] for group in view["groups"] if group["learning"]]:
            self.unwatched = listed(unwatched, most=3)
            self._console.warn(f"not watched, since the training never ended: {listed(unwatched)}")

    @property
    def tick_word(self) -> str:
        """What a plot's axis counts, where the rows have no dates."""
        return "tick" if self.ticks.aligned or self._recording.reordered else "row"

    def summary(self) -> dict[str, Any]:
        rows, streams = self._recording.rows, self._recording.streams
        return {"event": "summary", "rows": rows, "streams": streams, "alarms": self.alarms}
