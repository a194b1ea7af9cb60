"""What `detect` returns."""

import os
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import narwhals as nw
import numpy as np

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.recording.naming import distinct
from steinwatch_common.text import printable
from steinwatch_fusion.api.blas import one_blas_thread
from steinwatch_fusion.api.events import Event
from steinwatch_fusion.api.frames import as_frame, events_frame, ticks_frame
from steinwatch_fusion.api.options import as_marks, seconds
from steinwatch_fusion.api.readings import unix_s
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents import events as core
from steinwatch_fusion.offline import story
from steinwatch_fusion.offline.course import Course, Stretch
from steinwatch_fusion.offline.evaluation import Tally, trial_factors
from steinwatch_fusion.offline.plot import BUCKETS, MOST_PANELS, Drawing, check_plot_file
from steinwatch_fusion.offline.report import summary_words
from steinwatch_fusion.offline.run import Run
from steinwatch_fusion.offline.sketch import Sketch, around, blame_order
from steinwatch_fusion.offline.ticks import Block
from steinwatch_fusion.settings.names import selects

_ALARMS_SHOWN = 20
_MOST_CHOSEN = 40  # streams in one plot


class Result:
    """What `detect` found.

    Attributes:
        events: All that `steinwatch detect --json` prints, in order, but for its summary.
        alarms: The alarms among them.
        summary: The `rows`, the `streams` that were read, and the number of `alarms`.
        notes: What was taken for what, and which columns were not watched.
    """

    def __init__(
        self, run: Run, notes: list[str], library: nw.Implementation | None, timezone: str | None
    ) -> None:
        self._course, self._alarms = Course(), list[core.Alarm]()

        def observe(block: Block, events: list[core.Event]) -> None:
            self._course.add(block, run.monitor.trace)
            self._alarms += [event for event in events if isinstance(event, core.Alarm)]

        self.events = [Event.of(event) for event in run.events(observe)]
        self.alarms = [event for event in self.events if event.event == "alarm"]
        self.notes, self.summary = notes, Event.of(run.summary())
        self._axes, self._new_monitor, self._places = (
            run.axes(),
            run.new_monitor,
            run.ticks.places()._replace(name="the data"),
        )
        self._settings, self._library, self._timezone = run.monitor.settings, library, timezone

    def to_frame(self, library: str | None = None) -> Any:
        """The events as a frame, one a row, each alarm with its leading stream's name, shift and value.

        Args:
            library: "pandas" or "polars". By default that of the data, or else whichever is installed.
        """
        return events_frame(self.events, library or self._library)

    def scores(self, library: str | None = None) -> Any:
        """A frame with a row for each tick: its `time`, the highest `score`, and each stream's own.

        A score is the log of the ticks that one waits for such a value, and is missing while a stream is
        learned. Without dates, `time` counts the ticks.
        """
        names = ["score", *self._axes.units]
        return self._frame(names, lambda each: np.column_stack([each.scores(), each.rarities]), library)

    def expected(self, library: str | None = None) -> Any:
        """The same rows: `time`, and what was expected of each stream: `flow`, `flow_low`, `flow_high`."""
        names = [name + end for name in self._axes.units for end in ("", "_low", "_high")]

        def columns(each: Stretch) -> Floats:
            return np.stack([each.expected, each.low, each.high], axis=2).reshape(len(each.places), -1)

        return self._frame(names, columns, library)

    @one_blas_thread()
    def evaluate(self, marks: Any, *, early: Any = None, library: str | None = None) -> Any:
        """A frame with a row for each of several budgets, as `steinwatch evaluate` prints it.

        It takes one more pass over the readings, which knows only the marks that `detect` was given.

        Args:
            marks: A file's path, a frame or a list of dicts, as for `detect`.
            early: An alarm so long before a fault has found it, as "7d".
        """
        checked = self._places.checked(as_marks(marks, self._timezone), self._settings)
        monitor = self._new_monitor(trials=(factors := trial_factors(self._settings, self._axes.tick_s)))
        tally, streams = Tally(monitor), list(self._axes.units)
        for block in self._course.blocks():
            if joined := streams[len(monitor.streams) : block.values.shape[1]]:
                monitor.add_streams(joined)
            tally.add(block, monitor.run(block.ticks, block.widened(len(monitor.streams)), block.times_s))
        rows = tally.evaluate(checked, factors, seconds(early or 0))
        keys = [key for key in rows[0] if key not in ("event", "faults")]
        columns = {key: [np.nan if row[key] is None else row[key] for row in rows] for key in keys}
        return as_frame({key: np.array(column) for key, column in columns.items()}, library or self._library)

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        streams: str | Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        alarm: int | Event | None = None,
    ) -> Any:
        """Draw the run as `--plot` does, and return the matplotlib figure. It needs the `plot` extra.

        Args:
            file: A .png, .svg or .pdf file to save it in.
            streams: Names or patterns. By default up to eight, of those that the alarms named most.
            start, end: A datetime, ISO 8601 text or Unix seconds; or a tick, where there are no dates.
            alarm: One of `alarms`, or its place among them. It chooses the streams and the period.
        """
        require_extra("plot", "plot()", "matplotlib")
        if file is not None:
            check_plot_file(Path(file))
        axes, names, title = self._axes, list(self._axes.units), summary_words(self.summary)
        first, last, shown = -np.inf, np.inf, None
        if alarm is not None:
            chosen = self._alarm(alarm)
            (first, last), title = around(chosen, axes), story.headline(chosen)
            shown = [names.index(each.name) for each in chosen.streams[:MOST_PANELS]]
        first, last = (
            own if given is None else self._place(given) for given, own in ((start, first), (end, last))
        )
        alarms = [each for each in self._alarms if first <= axes.place(each.tick, each.time_s) <= last]
        shown = (
            self._columns(streams) if streams else shown or sorted(blame_order(names, alarms)[:MOST_PANELS])
        )
        sketch = Sketch(BUCKETS)
        for stretch in self._course.stretches(first, last):
            sketch.add(stretch.only(shown), stretch.scores())
        if not len(sketch.places):
            span = (story.place_words(each, axes) for each in self._course.span)
            raise SteinwatchError(f"no reading lies in that period; they run from {' to '.join(span)}")
        panels = {names[column]: place for place, column in enumerate(shown)}
        drawing = Drawing(sketch, panels, alarms, axes, close=alarm is not None)
        return drawing.save(None if file is None else Path(file), title)

    def __repr__(self) -> str:
        return "\n".join([summary_words(self.summary), *(f"note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        def cell(text: object) -> str:
            # A notebook would take what lies between dollar signs for a formula.
            return escape(printable(str(text))).replace("$", "<span>$</span>")

        def row(*cells: object, tag: str = "td") -> str:
            inner = "".join(f'<{tag} style="text-align:left">{cell(each)}</{tag}>' for each in cells)
            return f"<tr>{inner}</tr>"

        rows = [
            row(
                number,
                story.place_words(self._axes.place(each.tick, each.time_s), self._axes),
                story.headline(each),
                " ".join(story.sentences(each, self._axes.dated)[:1]),
            )
            for number, each in enumerate(self._alarms[:_ALARMS_SHOWN])
        ]
        table = f"<table>{row('alarm', 'when', 'what', 'reading', tag='th')}{''.join(rows)}</table>" * bool(
            rows
        )
        more = len(self._alarms) - len(rows)
        notes = [f"And {more:,} more alarms: see to_frame()."] * (more > 0) + self.notes
        listed = "".join(f"<br><small>{cell(note)}</small>" for note in notes)
        return f"<div><b>{cell(summary_words(self.summary))}</b>{table}{listed}</div>"

    def _frame(self, names: list[str], columns: Callable[[Stretch], Floats], library: str | None) -> Any:
        stretches = (each.only(range(len(self._axes.units))) for each in self._course.stretches())
        table = np.vstack([np.column_stack([each.places, columns(each)]) for each in stretches])
        return ticks_frame(distinct(["time", *names]), table, self._axes.dated, library or self._library)

    def _alarm(self, alarm: int | Event) -> core.Alarm:
        if isinstance(alarm, dict) and alarm in self.alarms:
            return self._alarms[self.alarms.index(alarm)]
        if isinstance(alarm, int | np.integer) and -len(self.alarms) <= alarm < len(self.alarms):
            return self._alarms[alarm]
        raise SteinwatchError(
            f"{alarm!r:.40} is none of the {len(self.alarms)} alarms; give one, or its place from 0"
        )

    def _place(self, given: Any) -> float:
        if self._axes.dated:
            return unix_s(given, self._timezone)
        if not isinstance(given, int | float | np.number):
            raise SteinwatchError(
                f"the readings have no dates, so {given!r:.40} is no place in them; give a tick"
            )
        return float(given)

    def _columns(self, streams: str | Sequence[str]) -> list[int]:
        names, columns = list(self._axes.units), list[int]()
        for pattern in [streams] if isinstance(streams, str) else map(str, streams):
            found = [
                k for k, name in enumerate(names) if selects(pattern, name, self._settings.groups_of(name))
            ]
            if not found:
                raise SteinwatchError(f"no stream matches {pattern!r}; {suggest(pattern, names[:60])}")
            columns += [names.index(pattern)] if pattern in names else found
        if len(columns := list(dict.fromkeys(columns))) > _MOST_CHOSEN:
            raise SteinwatchError(
                f"{len(columns):,} streams are too many for one plot; choose up to {_MOST_CHOSEN}"
            )
        return columns
