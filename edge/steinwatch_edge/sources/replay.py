"""A recorded file, sent again."""

import itertools
import logging
import math
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, Recording, open_recording
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.sources.base import Sink, Streamed, check_duration
from steinwatch_edge.sources.pacing import Playback, playback_speed

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Replay(ReadOptions, Streamed):
    kind = "replay"

    file: Path
    speed: float | str = 1.0
    interval_s: float = 1.0
    clock: Literal["live", "recorded"] = "recorded"
    rows: int | None = None

    def __post_init__(self) -> None:
        Streamed.__post_init__(self)
        check_duration("interval", self.interval_s)
        if playback_speed(self.speed) == math.inf and not self.recorded:
            raise SteinwatchError("at speed 'max' the live clock puts every row in one tick; give a number")
        if not 0 <= (self.rows or 0) < 1e18:
            raise SteinwatchError(f"rows cannot be {self.rows}; give a number from 0 up")

    @property
    def recorded(self) -> bool:
        return self.clock == "recorded"

    @cached_property
    def _opened(self) -> tuple[ExitStack, Recording]:
        stack = ExitStack()
        return stack, stack.enter_context(open_recording(self.file, self))

    def prepare(self) -> None:
        _ = self._opened

    def run(self, sink: Sink) -> None:
        stack, recording = self._opened
        with stack:
            told = len(recording.notes)
            for note in recording.notes:
                log.info("%s", note)
            self._play(recording, sink)
            for note in recording.notes[told:]:
                log.info("%s", note)

    def _play(self, recording: Recording, sink: Sink) -> None:
        playback = Playback(playback_speed(self.speed), sink.stopping)
        for row, time_ns, columns, values in itertools.islice(recording, self.rows):
            if time_ns is None:
                time_ns = row * round(self.interval_s * NS_PER_S)
            if not playback.wait(time_ns):
                return
            readings = {
                recording.streams[column]: None if math.isnan(value) else value
                for column, value in zip(columns, values, strict=True)
            }
            try:
                sink.send(readings, time_ns if self.recorded else None)
            except SteinwatchError as error:
                raise SteinwatchError(f"{self.file}, row {row}: {error}") from None
