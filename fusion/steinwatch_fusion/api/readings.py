"""What `Monitor` is given, checked and made into arrays before any state is touched."""

import contextlib
import dataclasses
import math
import numbers
import tempfile
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_common.recording.clocks import find_zone
from steinwatch_common.recording.naming import LABEL_NAMES, plain
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.api.tables import TIME, Columns, as_columns, is_missing, is_path
from steinwatch_fusion.baseline.records import Floats

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ROWS_TO_JUDGE, _ROWS_JUDGED = 50, 5_000


class Readings(NamedTuple):
    names: list[str] | None  # an array has none
    values: Floats  # N x K
    times_ns: list[int] | None
    long_step_ns: int | None = None  # of a long table, whose rows have to be gathered


def one_tick(readings: Any, time: Any, options: ReadOptions) -> Readings:
    if nw.dependencies.is_pandas_like_series(readings):  # a frame's row
        time = readings.name if time is None and isinstance(readings.name, date) else time
        readings = readings.to_dict()
    if isinstance(readings, Mapping):
        table = Columns([str(name) for name in readings], [[value] for value in readings.values()])
    elif isinstance(readings, numbers.Real) or (
        isinstance(readings, list | tuple | np.ndarray) and _is_flat(readings)
    ):
        table = Columns(None, [[value] for value in np.array(readings, object, ndmin=1)])
    elif is_path(readings) or len(table := as_columns(readings)) != 1:
        raise SteinwatchError("update takes one tick, such as {'flow': 31.2}; give many rows to run")
    if time is not None and not set(options.time_column) & set(table.names or ()):
        options = dataclasses.replace(options, time_column=())
    found = _from_table(table, options)
    return found if time is None else found._replace(times_ns=[_time_ns(time, _zone(options))])


def many_ticks(data: Any, options: ReadOptions, by_time: bool) -> Readings:
    return (
        _from_file(Path(data), options, by_time) if is_path(data) else _from_table(as_columns(data), options)
    )


def _is_flat(readings: Any) -> bool:
    return not any(np.ndim(value) or isinstance(value, Mapping) for value in readings)


def _from_file(file: Path, options: ReadOptions, by_time: bool) -> Readings:
    with open_recording(file, options, by_time=by_time) as recording:
        rows = list(recording)
    values = np.full((len(rows), len(recording.streams)), np.nan)
    for into, (_, _, columns, readings) in zip(values, rows, strict=True):
        into[list(columns)] = readings
    times_ns = (
        [row[1] or 0 for row in rows] if recording.long or recording.clock in ("date", "elapsed") else None
    )
    long_step_ns = (recording.step_ns or NS_PER_S) if recording.long else None
    return Readings(list(recording.streams), values, times_ns, long_step_ns)


def _from_table(table: Columns, options: ReadOptions) -> Readings:
    labels = table.names or [f"column {k + 1}" for k in range(len(table.columns))]
    cells = [table.cells(k) for k in range(len(labels))]
    clock = _time_column(labels, cells, options)
    streams = [
        k
        for k, name in enumerate(labels)
        if k != clock and name not in options.ignore and (name in options.column or not options.column)
    ]
    values = np.array([[_number(cell, labels[k]) for cell in cells[k]] for k in streams], np.float64)
    zone = _zone(options)
    return Readings(
        None if table.names is None else [labels[k] for k in streams],
        values.reshape(len(streams), len(cells[0]) if cells else 1).T,
        None if clock is None else [_time_ns(cell, zone) for cell in cells[clock]],
    )


def _time_column(labels: list[str], cells: Sequence[list[Any]], options: ReadOptions) -> int | None:
    """The one that was named, or is called `time` or `timestamp`, or holds dates."""
    if named := options.time_column[:1]:
        if named[0] not in (*labels, "none"):
            raise SteinwatchError(f"time_column: there is no {named[0]!r}; {suggest(named[0], labels)}")
        return labels.index(named[0]) if named[0] in labels else None
    called = (k for k, label in enumerate(labels) if plain(label) in (TIME, "timestamp"))
    dated = (k for k, column in enumerate(cells) if column and isinstance(column[0], date | np.datetime64))
    return next(called, next(dated, None))


def _number(cell: Any, name: str) -> float:
    if isinstance(cell, numbers.Real | np.bool_ | Decimal) and not isinstance(cell, np.timedelta64):
        try:
            return float(cell)
        except OverflowError:
            return math.nan
    if np.ndim(cell) == 0 and is_missing(cell):
        return math.nan
    raise SteinwatchError(f"{name} is {cell!r:.50}, which is no number; give None for a missing reading")


def unix_s(time: Any, timezone: str | None) -> float:
    return _time_ns(time, _zone(ReadOptions(timezone=timezone))) / NS_PER_S


def no_sensors(readings: Readings) -> list[str]:
    """The columns that `detect` would not watch, such as labels. In a few rows, only names tell."""
    if not readings.names:
        return []
    columns = dict(zip(readings.names, readings.values.T, strict=True))
    whole = (name for name, own in columns.items() if (np.nan_to_num(own) % 1 == 0).all())
    found = [name for name in whole if plain(name) in LABEL_NAMES]
    if len(readings.values) >= _ROWS_TO_JUDGE:
        times = [np.array(readings.times_ns, "datetime64[ns]")] if readings.times_ns else []
        table = Columns(
            [TIME] * len(times) + readings.names,
            [each[:_ROWS_JUDGED] for each in (*times, *columns.values())],
        )
        options = ReadOptions(header_line=1, separator=",", decimal="point", id_column=("none",))
        with tempfile.TemporaryDirectory() as folder, contextlib.suppress(SteinwatchError):
            table.write(file := Path(folder, "rows"))
            with open_recording(file, options, by_time=False) as recording:
                watched = set(map(plain, recording.streams))
            # A column that has not varied yet may still be a sensor.
            varied = (
                name
                for name, own in columns.items()
                if np.fmax.reduce(own[:_ROWS_JUDGED]) > np.fmin.reduce(own[:_ROWS_JUDGED])
            )
            found += [name for name in varied if plain(name) not in watched]
    return list(dict.fromkeys(found)) if len(set(found)) < len(columns) else []


def _zone(options: ReadOptions) -> tzinfo:
    return find_zone(options.timezone) if options.timezone else UTC


def _time_ns(time: Any, zone: tzinfo) -> int:
    found = None
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
        if isinstance(moment, np.datetime64):
            moment = moment.astype("datetime64[us]").item()
        if isinstance(moment, date) and not is_missing(moment):
            if not isinstance(moment, datetime):
                moment = datetime(moment.year, moment.month, moment.day)
            moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
            found = (moment - _EPOCH) // timedelta(microseconds=1) * 1000
        elif isinstance(moment, numbers.Real) and not isinstance(moment, bool):
            found = round(Decimal(repr(float(moment))) * NS_PER_S)
    except (ValueError, ArithmeticError):
        pass
    if found is None or abs(found) >= 2**63:
        raise SteinwatchError(
            f"the time {time!r:.50} cannot be used; give a datetime, ISO 8601 or Unix seconds"
        )
    return int(found)
