"""Frames, arrays and dicts as one kind of table. Narwhals reads the frames, so no frame library is needed."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import narwhals as nw
import numpy as np

from steinwatch_common.errors import SteinwatchError

TIME = "time"
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Columns:
    names: list[str] | None  # an array has none
    columns: list[Any]  # narwhals series, arrays or lists, all of one length
    library: nw.Implementation | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    def cells(self, column: int, rows: slice = slice(None)) -> list[Any]:
        part = self.columns[column][rows]
        if isinstance(part, nw.Series):
            return part.to_list()
        return list(part) if not isinstance(part, np.ndarray) or part.dtype.kind in "mM" else part.tolist()

    def write(self, file: Path) -> None:
        """As CSV, with every digit."""
        with file.open("w", encoding="utf-8", errors="backslashreplace", newline="") as out:
            writer = csv.writer(out, lineterminator="\n")
            writer.writerows([self.names] if self.names else [])
            for first in range(0, len(self), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                writer.writerows(
                    zip(*(map(as_text, self.cells(k, rows)) for k in range(len(self.columns))), strict=True)
                )


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def is_missing(cell: Any) -> bool:
    """None, NaN, and pandas' NA and NaT."""
    differs = cell != cell
    return cell is None or not isinstance(differs, bool | np.bool_) or bool(differs)


def as_columns(data: Any) -> Columns:
    """From a frame or series, an N x K array, a dict of columns, or a list of dicts."""
    table = _from_frame(data) or _from_containers(data)
    if not table.columns:
        raise SteinwatchError("the data has no columns; give one for each stream")
    if len(lengths := {len(column) for column in table.columns}) > 1:
        raise SteinwatchError(f"the columns have {min(lengths)} to {max(lengths)} rows; give each the same")
    return table


def _from_frame(data: Any) -> Columns | None:
    if nw.dependencies.is_pandas_like_series(data):
        data = data.to_frame("value" if data.name is None else data.name)
    try:
        if nw.dependencies.is_pandas_like_dataframe(data):
            data = _with_index_as_columns(data)
        frame = nw.from_native(data, allow_series=True, pass_through=True)
    except ValueError as error:  # such as a name that is there twice
        raise SteinwatchError(f"cannot read the frame: {' '.join(str(error).split())}") from None
    if isinstance(frame, nw.Series):
        return Columns([frame.name or "value"], [frame], frame.implementation)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    return Columns(list(frame.columns), list(frame.iter_columns()), frame.implementation)


def _with_index_as_columns(frame: Any) -> Any:
    """An index of times or of ids is data. One of whole numbers only labels the rows, unless it is `time`."""
    names = ["/".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    frame, index = frame.set_axis(names, axis=1), frame.index
    if index.nlevels == 1 and index.dtype.kind in "iu" and index.name != TIME:
        return frame
    if index.nlevels == 1 and index.name is None:
        frame = frame.rename_axis("index" if TIME in names else TIME)
    return frame.reset_index(drop=any(name in names for name in frame.index.names))


def _from_containers(data: Any) -> Columns:
    if isinstance(data, Mapping):
        for name, column in data.items():
            if isinstance(column, str) or not isinstance(column, Iterable):
                raise SteinwatchError(f"{name!r} is one value; give a column, or one tick to Monitor.update")
        return Columns([str(name) for name in data], [list(column) for column in data.values()])
    if isinstance(data, Sequence) and data and all(isinstance(row, Mapping) for row in data):
        names = list(dict.fromkeys(name for row in data for name in row))
        return Columns([str(name) for name in names], [[row.get(name) for row in data] for name in names])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return Columns(list(data.dtype.names), [data[name] for name in data.dtype.names])
    array = data if isinstance(data, np.ndarray) else np.array(data, object)
    if array.ndim not in (1, 2) or (array.ndim == 1 and len(array) and np.ndim(array[0])):
        raise SteinwatchError(
            f"cannot take this {type(data).__name__} for readings; give a frame, a path, a dict of columns, "
            "or an array with a row for each tick and a column for each stream"
        )
    return Columns(None, [array] if array.ndim == 1 else list(array.T))


def as_text(cell: Any) -> str:
    if is_missing(cell):
        return "nan"
    if isinstance(cell, np.timedelta64):
        cell = float(cell / np.timedelta64(1, "s"))
    elif isinstance(cell, timedelta):
        cell = cell.total_seconds()
    elif isinstance(cell, bool | np.bool_):
        cell = int(cell)
    elif isinstance(cell, np.floating):
        cell = float(cell)
    return cell.isoformat() if isinstance(cell, date) else str(cell)
