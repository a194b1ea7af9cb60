"""One run of `detect`."""

import dataclasses
import itertools
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, Recording, open_recording
from steinwatch_fusion.baseline import Baseline, load_baseline
from steinwatch_fusion.events import Alarm, Event
from steinwatch_fusion.monitor import Monitor
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.flags import Choices
from steinwatch_fusion.offline.report import locate
from steinwatch_fusion.offline.rowmap import RowMap
from steinwatch_fusion.offline.ticks import Block, Ticks
from steinwatch_fusion.offline.training import gather, matched, ticks_in_rows
from steinwatch_fusion.settings import DetectionSettings

Observer = Callable[[Block, Monitor, list[Event]], None]


class Run:
    """Sets the monitor up for a recording. `events()` then watches it."""

    def __init__(
        self, recording: Recording, choices: Choices, options: ReadOptions, console: Console
    ) -> None:
        self._recording, self._console = recording, console
        self.ticks = Ticks(recording, choices.tick_s)
        console.notes_of(recording)
        self._blocks = iter(self.ticks)
        self.alarms = 0
        settings = choices.settings
        if choices.train_rows is not None:
            settings = self._training_on_rows(settings, choices.train_rows)
        baseline = load_baseline(settings.baseline) if settings.baseline else None
        if choices.train is not None:
            baseline = self._learn(choices.train, choices, options)
        self.monitor = Monitor(
            settings, tick_s=self.ticks.tick_s, streams=recording.streams, baseline=baseline
        )

    def _training_on_rows(self, settings: DetectionSettings, rows: int) -> DetectionSettings:
        total = self._recording.total_rows
        if total is not None and total <= rows:
            raise SteinwatchError(
                f"{self._recording.name} has {total:,} rows, so training on {rows:,} leaves none to watch; "
                "give a smaller --train-rows"
            )
        if not self.ticks.aligned:
            return dataclasses.replace(settings, train_ticks=rows)
        ahead, self._blocks = itertools.tee(self._blocks)
        ticks = ticks_in_rows(ahead, rows) or rows
        if ticks != rows:
            self._console.note(f"the first {rows:,} rows in time make {ticks:,} ticks (see --train-ticks)")
        return dataclasses.replace(settings, train_ticks=ticks)

    def _learn(self, file: str, choices: Choices, options: ReadOptions) -> Baseline:
        by_time = self.ticks.aligned and self._recording.clock in ("date", "elapsed")
        tick_s = self.ticks.tick_s if by_time else choices.tick_s
        with open_recording(
            file, options, by_time=tick_s is not None, check_names=False, progress=self._console.progress
        ) as source:
            training = gather(Ticks(source, tick_s), self._console)
        source.notes[:] = [note for note in source.notes if note not in self._recording.notes]
        self._console.notes_of(source, f"{source.name}: ")
        baseline = matched(training, source, self.ticks, self._console).fit(choices.settings)
        for line in baseline.report:
            self._console.note(line)
        return baseline

    def events(self, observe: Observer | None = None) -> Iterator[dict[str, Any]]:
        recording, monitor = self._recording, self.monitor
        with tempfile.TemporaryFile() as scratch:
            rows = RowMap(scratch)
            for block in self._blocks:
                self._console.notes_of(recording)
                if joined := recording.streams[len(monitor.streams) : block.values.shape[1]]:
                    monitor.add_streams(joined)
                rows.add(block)
                events = monitor.run(block.ticks, block.widened(len(monitor.streams)), block.times_s)
                if observe:
                    observe(block, monitor, events)
                for event in events:
                    self.alarms += isinstance(event, Alarm)
                    yield locate(event, monitor.streams, rows, with_ticks=self.ticks.aligned)
                if not recording.following:
                    self._console.progress("watching", recording.rows, recording.share_read)
        self._console.notes_of(recording)

    def summary(self) -> dict[str, Any]:
        recording = self._recording
        return {
            "event": "summary",
            "rows": recording.rows,
            "streams": recording.streams,
            "alarms": self.alarms,
        }

    def unfinished_training(self) -> str | None:
        """Why "no alarms" means nothing, if the recording ended before anything was watched."""
        if self.alarms or not (learning := self.monitor.view()["learning"]):
            return None
        return (
            f"nothing was watched: {self._recording.name} ended after {learning['ticks']:,} of the "
            f"{learning['needed']:,} ticks of training; give a smaller --train-rows, or --train FILE"
        )
