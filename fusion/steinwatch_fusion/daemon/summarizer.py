"""The daemon's side of the dashboard's summaries.

A thread writes them, so that detection goes on whether their file is slow, full or damaged.
"""

import contextlib
import logging
import sqlite3
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.block import without
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.journal.retention import Retention
from steinwatch_fusion.journal.summaries import (
    SUMMARIES,
    SUMMARIES_FILE,
    Batch,
    SummaryWriter,
    as_scores,
    width_s,
)
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.trace import Trace

_WRITE_EVERY_S = (2.0, 60.0)  # once a bucket, within these bounds
_MOST_BATCHES = 16  # that wait for a stalled disk; the oldest are then dropped
_SHARE_OF_THE_JOURNAL = 0.1  # of its max_size, which the summaries may take besides

log = logging.getLogger(__name__)


class Summarizer:
    def __init__(self, state: Path, journal: Journal) -> None:
        self._file, self._journal = state / SUMMARIES_FILE, journal
        self._db: sqlite3.Connection | None = None
        self._writer: SummaryWriter | None = None
        self._batches: deque[Batch] = deque(maxlen=_MOST_BATCHES)
        self._thread = ThreadPoolExecutor(1)
        self._due_s = 0.0
        self._failing = False
        self._work = self._thread.submit(self._open)

    def add(self, tick_s: float, times_s: Floats, values: Floats, trace: Trace) -> None:
        if not (self._batches and self._batches[-1].takes(tick_s, values.shape[1])):
            self._batches.append(Batch(tick_s, values.shape[1]))
        watched, none = without(trace.values, np.isnan(trace.low)), np.full(values.shape[1], np.nan)
        # A trace has a reading's band one row later.
        read, watched, scores = (np.vstack([none, each]) for each in (values, watched, trace.rarities))
        low, high = (np.vstack([each, none]) for each in (trace.low, trace.high))
        times_s = np.append(times_s[0] - tick_s, times_s)
        self._batches[-1].add(times_s, read, watched, low, high, as_scores(scores, tick_s))

    def do_due(self, retention: Retention, steady_s: float) -> None:
        if self._work.done() and self._batches and (steady_s >= self._due_s or len(self._batches) > 1):
            self._work.result()
            self._due_s = steady_s + np.clip(width_s(self._batches[-1].level), *_WRITE_EVERY_S)
            span_s = self._journal.span_s()
            keep = span_s[0] if span_s else 0, int(_SHARE_OF_THE_JOURNAL * retention.max_size_bytes)
            self._work = self._thread.submit(self._write, list(self._batches), keep)
            self._batches.clear()

    def close(self) -> None:
        self._thread.shutdown()
        self._write(list(self._batches), None)
        if self._db:
            self._db.close()

    def _open(self) -> None:
        with self._contained():
            self._db = SUMMARIES.open(self._file)
            self._writer = SummaryWriter(self._db, self._journal.journal_id)
            self._db.execute("PRAGMA temp_store = MEMORY")  # the nodes may take every descriptor

    def _write(self, batches: list[Batch], keep: tuple[float, int] | None) -> None:
        if self._writer:
            with self._contained():
                for batch in batches:
                    self._writer.write(batch)
                if keep:
                    self._writer.trim(*keep)

    @contextlib.contextmanager
    def _contained(self) -> Iterator[None]:
        try:
            with SUMMARIES.explained(self._file):
                yield
        except SteinwatchError as error:
            if not self._failing:
                log.warning("the dashboard's charts will lack their expected band: %s", error)
            self._failing = True
