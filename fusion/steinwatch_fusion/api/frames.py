"""Events as a frame."""

import importlib.util
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import narwhals as nw

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.api.events import Event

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
}


def events_frame(events: Sequence[Event], library: str | nw.Implementation | None) -> Any:
    installed = [name for name in _LIBRARIES if importlib.util.find_spec(name)]
    if (isinstance(library, str) and library not in installed) or not (library or installed):
        raise SteinwatchError(f"to_frame() cannot use {library or 'any library'}; install pandas or polars")
    rows = [_flat(event) for event in events]
    columns = {name: [row.get(name) for row in rows] for name in _COLUMNS}
    backend: Any = library or installed[0]
    return nw.from_dict(columns, _COLUMNS, backend=backend).to_native()


def _flat(event: Event) -> dict[str, Any]:
    leading: dict[str, Any] = next(iter(event.get("streams", ())), {})
    row = {"stream": leading.get("name"), **leading, **event}
    return row | {key: datetime.fromisoformat(row[key]) for key in ("time", "change_time") if row.get(key)}
