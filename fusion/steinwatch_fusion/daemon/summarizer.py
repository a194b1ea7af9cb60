"""The daemon's side of the dashboard's summaries. Whatever becomes of their file, detection goes on."""

import contextlib
import logging
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.journal.summaries import SUMMARIES, SUMMARIES_FILE, SummaryWriter
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.pipeline import Trace

_FLUSH_EVERY_S = 2.0
_SHARE_OF_THE_JOURNAL = 0.1  # of its max_size, which the summaries may take besides

log = logging.getLogger(__name__)


class Summarizer:
    def __init__(self, state: Path, journal: Journal) -> None:
        self._file, self._journal = state / SUMMARIES_FILE, journal
        self._db: sqlite3.Connection | None = None
        self._writer: SummaryWriter | None = None
        self._due_s = 0.0
        self._failing = False
        with self._contained():
            self._db = SUMMARIES.open(self._file)
            self._writer = SummaryWriter(self._db, journal.journal_id)
            self._db.execute("PRAGMA temp_store = MEMORY")  # the nodes may take every descriptor

    def add(self, tick_s: float, times_s: Floats, values: Floats, trace: Trace) -> None:
        if self._writer:
            with self._contained():
                none = np.full(values.shape, np.nan)
                self._writer.add(tick_s, times_s, values, values, (none, none))

    def do_due(self, config: FusionConfig, steady_s: float) -> None:
        if self._writer and steady_s >= self._due_s:
            self._due_s = steady_s + max(_FLUSH_EVERY_S, min(self._writer.finest_s, 60))
            span_s = self._journal.span_s()
            most_bytes = int(_SHARE_OF_THE_JOURNAL * config.journal.max_size_bytes)
            with self._contained():
                self._writer.flush()
                self._writer.trim(span_s[0] if span_s else 0, most_bytes)

    def close(self) -> None:
        if self._writer:
            with self._contained():
                self._writer.flush()
        if self._db:
            self._db.close()

    @contextlib.contextmanager
    def _contained(self) -> Iterator[None]:
        try:
            with SUMMARIES.explained(self._file):
                yield
        except SteinwatchError as error:
            if not self._failing:
                log.warning("the dashboard's charts will lack their expected band: %s", error)
            self._failing = True
