"""`detect` and `fit`: the commands of those names, as functions."""

import contextlib
import dataclasses
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import narwhals as nw

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_fusion.api.baselines import Baseline, baselines_for
from steinwatch_fusion.api.blas import one_blas_thread
from steinwatch_fusion.api.options import as_marks, plain, read_settings, without_baseline
from steinwatch_fusion.api.result import Result
from steinwatch_fusion.api.tables import as_columns, is_path
from steinwatch_fusion.offline.console import Kept
from steinwatch_fusion.offline.run import Run
from steinwatch_fusion.offline.training import fit_recording

_SCRATCH_PREFIX = "steinwatch-data-"
_SCRATCH = re.compile(rf"{re.escape(tempfile.gettempdir())}/{_SCRATCH_PREFIX}\w+/")  # not for a user to read


def detect(data: Any, *, train: Any = None, marks: Any = None, **settings: Any) -> Result:
    """Find the changes in recorded raw readings, exactly as `steinwatch detect` does.

    Args:
        data: A pandas or polars frame, wide or long; an array with a row for each tick; a dict of columns;
            a list of dicts; or a file's path. Times and ids are found as in a file, in a pandas index too.
        train: Healthy readings to learn from, of the same kinds. By default the first ticks serve.
        marks: Known faults, maintenance and normal periods: a file's path, a frame or a list of dicts, with
            `start`, `end`, `kind` and perhaps `streams` and `note`.
        **settings: Any key of `[detection]`, such as `false_alarm_every="30d"` or `train_ticks=400`;
            `tick`, `group_by`, and `group` and `stream` as lists of dicts; `config`, a TOML file;
            `baseline`, a file or what `fit` returned; `train_rows`; and the reader's options, such as
            `time_column` or `ignore`.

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
    table, fitted = without_baseline(settings)
    choices, options = read_settings(table | ({} if train is None else {"train": ""}), fitted)
    choices = dataclasses.replace(choices, marks=as_marks(marks, options.timezone))
    console = _Notes()
    with (
        one_blas_thread(),
        _as_file(data, "data", options) as (file, own, library),
        contextlib.ExitStack() as stack,
    ):
        if train is not None:
            healthy, options, _ = stack.enter_context(_as_file(train, "training data", options))
            choices = dataclasses.replace(choices, train=str(healthy))
        recording = stack.enter_context(open_recording(file, own, by_time=choices.tick_s is not None))
        run = Run(recording, choices, options, console, baselines_for(choices.settings, fitted))
        result = Result(run, console.notes, library, options.timezone)
    console.tell_warnings()
    return result


def fit(data: Any, *, marks: Any = None, **settings: Any) -> Baseline:
    """Learn what is normal from recorded raw readings, exactly as `steinwatch fit` does.

    Args:
        data, marks: As for `detect`. Nothing is learned from a marked fault, or from maintenance.
        **settings: As for `detect`. Of those, the tick, the cycle, the groups and the streams' tables count.

    Example:
        >>> import numpy as np
        >>> flow = 31 + 0.5 * np.random.default_rng(1).standard_normal(1100)
        >>> flow[400:500] -= 5
        >>> flow[1050:] -= 3
        >>> baseline = fit({"flow": flow[:1000]}, marks=[{"start": 400, "end": 500, "kind": "fault"}])
        >>> detect({"flow": flow[1000:]}, baseline=baseline).alarms[0].change_row
        50
    """
    choices, options = read_settings(plain(settings))
    choices, console = dataclasses.replace(choices, marks=as_marks(marks, options.timezone)), _Notes()
    with (
        one_blas_thread(),
        _as_file(data, "data", options) as (file, own, _),
        open_recording(file, own, by_time=choices.tick_s is not None) as recording,
    ):
        _, groups = fit_recording(recording, choices, console)
    console.tell_warnings()
    return Baseline(groups)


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

    def tell_warnings(self) -> None:
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)
