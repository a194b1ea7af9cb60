"""Events and ticks as frames."""

import importlib.util
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import narwhals as nw
import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.api.events import Event
from steinwatch_fusion.baseline.records import Floats

_LIBRARIES = ("pandas", "polars")
_TEXT, _NUMBER, _TIME = nw.String(), nw.Float64(), nw.Datetime("us", "UTC")
_COLUMNS = {
    "event": _TEXT,
    "row": nw.Int64(),
    "time": _TIME,
    **dict.fromkeys(("group", "kind", "stream"), _TEXT),
    **dict.fromkeys(("shift", "value", "expected"), _NUMBER),
    "unit": _TEXT,
    "change_row": _NUMBER,  # pandas has no missing whole number
    "change_time": _TIME,
    "alarm_row": _NUMBER,
    "detector": _TEXT,
    **dict.fromkeys(("statistic", "threshold"), _NUMBER),
    **dict.fromkeys(("condition", "message"), _TEXT),
    **dict.fromkeys(("once_in_s", "recurrence"), _NUMBER),
    **dict.fromkeys(("severity", "reason"), _TEXT),
}


def events_frame(events: Sequence[Event], library: str | nw.Implementation | None) -> Any:
    rows = [_flat(event) for event in events]
    return as_frame({name: [row.get(name) for row in rows] for name in _COLUMNS}, library, _COLUMNS)


def ticks_frame(
    names: Sequence[str], table: Floats, dated: bool, library: str | nw.Implementation | None
) -> Any:
    """The table's first column has Unix times, or ticks."""
    columns: dict[str, Any] = dict(zip(names, table.T, strict=True))
    places = np.round(table[:, 0] * (1e6 if dated else 1)).astype(np.int64)
    columns[names[0]] = places.astype("datetime64[us]") if dated else places
    frame = nw.from_native(as_frame(columns, library), eager_only=True)
    return (frame.with_columns(nw.col(names[0]).dt.replace_time_zone("UTC")) if dated else frame).to_native()


def as_frame(columns: Mapping[str, Any], library: str | nw.Implementation | None, types: Any = None) -> Any:
    installed = [name for name in _LIBRARIES if importlib.util.find_spec(name)]
    if (isinstance(library, str) and library not in installed) or not (library or installed):
        raise SteinwatchError(
            f"a frame cannot be made with {library or 'any library'}; install pandas or polars"
        )
    backend: Any = library or installed[0]
    return nw.from_dict(columns, types, backend=backend).to_native()


def _flat(event: Event) -> dict[str, Any]:
    leading: dict[str, Any] = next(iter(event.get("streams", ())), {})
    row = {"stream": leading.get("name"), **leading, **event}
    return row | {key: datetime.fromisoformat(row[key]) for key in ("time", "change_time") if row.get(key)}
