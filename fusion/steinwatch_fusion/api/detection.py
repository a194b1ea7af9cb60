"""`detect`: the command of that name, as a function."""

import contextlib
import dataclasses
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import narwhals as nw

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_fusion.api.events import Event
from steinwatch_fusion.api.frames import events_frame
from steinwatch_fusion.api.options import plain, read_settings
from steinwatch_fusion.api.tables import as_columns, is_path
from steinwatch_fusion.offline.console import Kept
from steinwatch_fusion.offline.plot import Plot, check_plot_file
from steinwatch_fusion.offline.report import summary_words
from steinwatch_fusion.offline.run import Run

_SCRATCH_PREFIX = "steinwatch-data-"
_SCRATCH = re.compile(rf"{re.escape(tempfile.gettempdir())}/{_SCRATCH_PREFIX}\w+/")  # not for a user to read


class Result:
    """What `detect` found.

    Attributes:
        events: All that `steinwatch detect --json` prints, in order, but for its summary.
        alarms: The alarms among them.
        summary: The `rows`, the `streams` that were read, and the number of `alarms`.
        notes: What was taken for what, and which columns were not watched.
    """

    def __init__(
        self, events: list[Event], run: Run, notes: list[str], plot: Plot, library: nw.Implementation | None
    ) -> None:
        self.events, self.notes, self.summary = events, notes, Event.of(run.summary())
        self.alarms = [event for event in events if event.event == "alarm"]
        self._plot, self._tick_word, self._library = plot, run.tick_word, library

    def to_frame(self, library: str | None = None) -> Any:
        """The events as a frame, one a row, each alarm with its leading stream's name, shift and value.

        Args:
            library: "pandas" or "polars". By default that of the data, or else whichever is installed.
        """
        return events_frame(self.events, library or self._library)

    def plot(self, file: str | os.PathLike[str] | None = None) -> Any:
        """Draw the run as `--plot` does, and return the matplotlib figure. It needs the `plot` extra.

        Args:
            file: A .png, .svg or .pdf file to save it in.
        """
        require_extra("plot", "plot()", "matplotlib")
        if file is not None:
            check_plot_file(Path(file))
        return self._plot.save(
            None if file is None else Path(file), summary_words(self.summary), self._tick_word
        )

    def __repr__(self) -> str:
        return "\n".join([summary_words(self.summary), *(f"note: {note}" for note in self.notes)])


def detect(data: Any, *, train: Any = None, **settings: Any) -> Result:
    """Find the changes in recorded raw readings, exactly as `steinwatch detect` does.

    Args:
        data: A pandas or polars frame, wide or long; an array with a row for each tick; a dict of columns;
            a list of dicts; or a file's path. Times and ids are found as in a file, in a pandas index too.
        train: Healthy readings to learn from, of the same kinds. By default the first ticks serve.
        **settings: Any key of `[detection]`, such as `false_alarm_every="30d"` or `train_ticks=400`;
            `tick`, `group_by`, and `group` and `stream` as lists of dicts; `config`, a TOML file;
            `train_rows`; and the reader's options, such as `time_column` or `ignore`.

    Raises:
        SteinwatchError: The data or a setting cannot be used. The message names the cause.

    Example:
        >>> import numpy as np
        >>> noise = np.random.default_rng(1).standard_normal((2, 800))
        >>> flow, temp = 31 + 0.5 * noise[0], 58 + 0.2 * noise[1]
        >>> flow[700:] -= 3
        >>> (alarm,) = detect({"flow": flow, "temp": temp}, train_ticks=400).alarms
        >>> alarm.change_row, alarm.streams[0].name, alarm.streams[0].shift < 0
        (700, 'flow', True)
    """
    choices, options = read_settings(plain(settings) | ({} if train is None else {"train": ""}))
    console = _Notes()
    with _as_file(data, "data", options) as (file, own, library), contextlib.ExitStack() as stack:
        if train is not None:
            healthy, options, _ = stack.enter_context(_as_file(train, "training data", options))
            choices = dataclasses.replace(choices, train=str(healthy))
        recording = stack.enter_context(open_recording(file, own, by_time=choices.tick_s is not None))
        run = Run(recording, choices, options, console)
        plot = Plot(run.monitor)
        events = [Event.of(event) for event in run.events(plot.add)]
    for warning in console.warnings:
        warnings.warn(warning, stacklevel=2)
    return Result(events, run, console.notes, plot, library)


@contextlib.contextmanager
def _as_file(
    data: Any, name: str, options: ReadOptions
) -> Iterator[tuple[Path, ReadOptions, nw.Implementation | None]]:
    """Data in memory goes through a file too, so that one reader decides what each column is."""
    if is_path(data):
        yield Path(data), options, None
        return
    table = as_columns(data)
    layout: dict[str, Any] = {"separator": ",", "decimal": "point", "encoding": "utf-8"}
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX) as folder:
        table.write(file := Path(folder, f"the {name}"))
        try:
            yield (
                file,
                dataclasses.replace(options, header_line=int(bool(table.names)), **layout),
                table.library,
            )
        except SteinwatchError as error:
            raise SteinwatchError(_SCRATCH.sub("", str(error))) from None


class _Notes(Kept):
    def note(self, text: str) -> None:
        super().note(_SCRATCH.sub("", text))

    def warn(self, text: str) -> None:
        super().warn(_SCRATCH.sub("", text))
