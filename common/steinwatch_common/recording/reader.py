"""A recording: the passes over a file, from its layout to its rows in order."""

import collections
import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Sequence

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import naming
from steinwatch_common.recording.batches import Batch, ReadNumbers, Row
from steinwatch_common.recording.clocks import ClockKind, find_zone
from steinwatch_common.recording.faults import Faults
from steinwatch_common.recording.layout import Layout
from steinwatch_common.recording.numbers import Missing
from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.order import Sorted, has_misplaced_block, usual_step
from steinwatch_common.recording.rows import Parser, picker
from steinwatch_common.recording.sample import Column, Sample, steps
from steinwatch_common.recording.source import Source
from steinwatch_common.recording.table import open_table
from steinwatch_common.recording.values import Values

# Told the stage, the rows so far, and the share of the file if that is known.
Progress = Callable[[str, int, float | None], None]

_CELLS_FOR_STEP = 20_000


class Recording:
    """Rows of readings. See `open_recording`."""

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        by_time: bool,
        progress: Progress,
        stack: contextlib.ExitStack,
    ) -> None:
        self.name = source.name
        self.rows = 0  # data rows read so far, usable or not
        self.share_read: float | None = None
        self._source, self._options, self._progress, self._stack = source, options, progress, stack
        self._survey(by_time)
        if source.live and not source.paused and self._needs_whole_file():
            source.save_all(lambda lines: progress("waiting for the end, to sort", lines, None))
            self._survey(by_time)
        while source.live and self.long and self.step_ns is None:
            source.save_more()
            self._survey(by_time)

    def _survey(self, by_time: bool) -> None:
        source, options, missing = self._source, self._options, Missing(self._options.missing)
        self._table = table = open_table(source, options, missing)
        self._sample = sample = Sample(table, missing, lambda rows: self._tell("surveying", rows))
        self._layout = layout = Layout(sample, options)
        self.following, self.headed = source.live, table.header.line is not None
        self.total_rows = None if source.live else sample.total_rows
        if not source.live:
            self._drop_what_never_changes()
        self.long = bool(layout.ids)
        self.clock: ClockKind | None = layout.clock.kind if layout.clock else "count" if self.long else None
        values = Values(table, layout.values, options.decimal, missing)
        self._parser = Parser(table, layout, values, options)
        self.streams = self._parser.streams
        self.notes = source.notes + table.describe() + layout.describe() + values.describe()
        self._late_notes = values.notes
        self._sorted: Sorted | None = None
        self._checked = False
        if self.long or (layout.clock and (by_time or self._is_shuffled())) or not self.streams:
            self._check_and_sort()
        self.reordered = self._sorted is not None
        rows = itertools.chain.from_iterable(
            self._sorted.batches() if self._sorted else self._pass(quiet=True)
        )
        enough = max(_CELLS_FOR_STEP, 10 * len(self.streams)) if self.long else 400
        self.step_ns = usual_step(itertools.islice(rows, enough), self.long) if self.clock else None

    def _tell(self, stage: str, rows: int) -> None:
        self._progress(stage, rows, self._source.share_read)

    def _drop_what_never_changes(self) -> None:
        """The sample can only suggest that a column is constant, so the whole file is asked."""
        layout = self._layout
        named_values = not any(column.plain in naming.VALUE_NAMES for column in layout.values)
        one_id = layout.ids and named_values and len(self._sample.groups(layout.ids)) == 1
        if one_id and not self._options.id_column and self._fixed(layout.ids, []) == layout.ids:
            layout.unwatched |= dict.fromkeys(layout.ids, "always the same")
            layout.ids = []
        suspects = [(layout.fixed_by_id(), layout.ids, "fixed for each id")]
        for columns, ids, reason in [*suspects, (layout.details(), [], "always the same")]:
            for column in self._fixed(columns, ids, blanks=not ids):
                layout.values.remove(column)
                layout.unwatched[column] = reason

    def _fixed(self, columns: list[Column], ids: Sequence[Column], *, blanks: bool = False) -> list[Column]:
        key_of = picker([column.index for column in ids])
        first: dict[tuple[str, ...], list[str]] = {}
        rows = 0
        blank = "" if blanks else None
        for records in self._table.batches(Faults(self.name)) if columns else ():
            pairs = [(cells, first.setdefault(key_of(cells), cells)) for _, cells in records if cells]
            columns = [c for c in columns if all(a[c.index] in (b[c.index], blank) for a, b in pairs)]
            self._tell("comparing", rows := rows + len(records))
        return columns

    def _is_shuffled(self) -> bool:
        """A few steps back may be a clock's doing, and then the rows are in the order of their reading."""
        layout, sample = self._layout, self._sample
        moves = [move for move in steps(layout.times(), sample.pairs(layout.ids)) if move]
        back = sum(move < 0 for move in moves)
        if back > len(moves) / 2 or back > max(2, len(moves) / 10):
            return True
        dated = self.clock == "date" and not self.long
        return dated and back > 0 and has_misplaced_block(sample.positions, layout.times())

    def _needs_whole_file(self) -> bool:
        """Is this the start of an export, newest first or one id after another?"""
        times = [time for time in self._layout.times() if time is not None]
        back = max((a - b for a, b in itertools.pairwise(times)), default=0)
        grouped = (
            len(self._sample.groups(self._layout.ids)) == 1
            or not times
            or back > (max(times) - min(times)) / 4
        )
        return (self.long and grouped) or (bool(times) and self._is_shuffled())

    def _pass(
        self,
        *,
        quiet: bool,
        follow: bool = False,
        stage: str | None = None,
        read_numbers: ReadNumbers | None = None,
    ) -> Iterator[Batch]:
        faults = Faults(self.name, None if quiet else self.notes)
        for batch in self._parser.batches(faults, follow, read_numbers):
            self.notes += [note for note in self._source.notes + self._late_notes if note not in self.notes]
            if stage:
                self._tell(stage, self._parser.rows)
            yield batch
        faults.sum_up()

    def _check_and_sort(self) -> None:
        """Find every stream, and sort the rows unless they are in time order."""
        parser = self._parser
        self._checked = not self.following
        if self.following:
            collections.deque(self._pass(quiet=True), maxlen=0)
        elif not self._is_in_order():
            self._sorted = Sorted(self._pass(quiet=False, stage="sorting"), self._stack)
            self._sorted.sort(newest_first := parser.steps_back > parser.steps_forward)
            self.notes.append(
                f"the rows are {'newest first' if newest_first else 'not in time order'}, so they are sorted"
            )
        if self.long and parser.repeats > parser.rows / 5:
            self.notes.append(
                "readings of one stream share their time, and are averaged; if another column tells them "
                "apart, give each as --id-column"
            )
        if alike := parser.lookalike_ids():
            self.notes.append(f"the ids {naming.listing(alike)} look alike, but are taken as two sensors")
        if self._checked:
            self._note_empty()

    def _is_in_order(self) -> bool:
        noted, latest = len(self.notes), list[int]()
        for batch in self._pass(quiet=False, stage="checking"):
            times = latest + [row[1] or 0 for row in batch]
            if times != sorted(times):
                del self.notes[noted:]  # the sorting pass will meet the same faults
                return False
            latest = times[-1:]
        return True

    def _note_empty(self) -> None:
        if empty := self._parser.without_numbers():
            self.notes.append(f"no numbers, so not watched: {naming.listing(empty)}")

    def check(self, *, names: bool) -> None:
        """Refuse a recording with nothing to watch and, for `names`, options that name nothing in it."""
        parts = (("--sheet", self._options.sheet, "spreadsheet"), ("--member", self._options.member, "zip"))
        for flag, part, kind in parts if names else ():
            if part is not None and kind not in self._source.formats:
                raise SteinwatchError(f"{flag}: {self.name} is not a {kind} file; leave the option out")
        known = self._parser.known_names() if self._options.column or self._options.ignore else []
        for flag, given in (("--column", self._options.column), ("--ignore", self._options.ignore)):
            for name in given if names and not (self.following and self.long) else ():
                if not naming.same_names(name, known):
                    raise SteinwatchError(
                        f"{flag}: {self.name} has no column {name!r}; {suggest(name, known[:60])}"
                    )
        if not self.streams and not (self.following and self.long):
            found = "; ".join(
                note for note in self.notes if note.startswith(("time:", "not watched", "no num"))
            )
            raise SteinwatchError(
                f"{self.name} has no readings to watch ({found}); name a column with --column"
            )

    def batches(self, read_numbers: ReadNumbers | None = None) -> Iterator[Batch]:
        """The rows, some thousands at a time; from a live pipe, as they come."""
        if self._sorted and self.total_rows:
            for rows in self._sorted.batches():
                self.rows += len(rows)
                self.share_read = self.rows / self.total_rows
                yield rows
            self.rows = self.total_rows
            return
        for batch in self._pass(quiet=self._checked, follow=True, read_numbers=read_numbers):
            self.rows, self.share_read = self._parser.rows, self._source.share_read
            yield batch
        self.rows = self._parser.rows
        if not self._checked:
            self._note_empty()

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain.from_iterable(self.batches())


@contextlib.contextmanager
def open_recording(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    by_time: bool = True,
    check_names: bool = True,
    progress: Progress = lambda stage, rows, share: None,
) -> Iterator[Recording]:
    """Open a table of readings; "-" is standard input.

    The recording gives `(row, time_ns, columns, values)`, where `columns` are places in its `streams`.
    Its `notes` say what was taken for what. Both lists can grow while it is read. The rows of a file
    come in time order. Without `by_time`, a wide table whose clock only slipped keeps its own order.
    """
    options = options or ReadOptions()
    if options.timezone is not None:
        find_zone(options.timezone)
    with contextlib.ExitStack() as stack:
        recording = Recording(Source(path, options, stack), options, by_time, progress, stack)
        recording.check(names=check_names)
        yield recording
