"""Keyword arguments, read as the command reads its flags and its config."""

import dataclasses
import os
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import click
import numpy as np

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions
from steinwatch_common.units import parse_duration
from steinwatch_fusion.api.baselines import Baseline
from steinwatch_fusion.api.tables import as_columns, as_text, is_missing, is_path
from steinwatch_fusion.offline.flags import Choices, choose
from steinwatch_fusion.offline.marks import marks_of, read_marks
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.marks import Mark

_DETECTION_KEYS = [field.name.removesuffix("_s") for field in dataclasses.fields(DetectionSettings)]
_READER_KEYS = [field.name for field in dataclasses.fields(ReadOptions)]
_OTHER_KEYS = ["config", "tick", "group_by", "group", "stream", "train_rows"]
_LISTS = ("detectors", "streams", "column", "ignore", "missing", "time_column", "id_column")


def plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as a TOML file would hold them, with whole paths."""
    known = _DETECTION_KEYS + _OTHER_KEYS + _READER_KEYS
    for key in settings:
        if key not in known:
            raise SteinwatchError(f"unknown setting {key!r}; {config.suggest(key, known)}")
    table: dict[str, Any] = _plain("", settings)
    return table


def without_baseline(settings: Mapping[str, Any]) -> tuple[dict[str, Any], Baseline | None]:
    """The `plain` settings, and the baseline if it was given as `fit` returned it."""
    given = settings.get("baseline")
    return (
        (plain({**settings, "baseline": None}), given)
        if isinstance(given, Baseline)
        else (plain(settings), None)
    )


def read_settings(table: Mapping[str, Any], fitted: Baseline | None = None) -> tuple[Choices, ReadOptions]:
    flags = dict(table) | ({"baseline": "fitted"} if fitted else {})  # which replaces any other way to learn
    options = config.build(ReadOptions, {key: flags.pop(key) for key in _READER_KEYS if key in flags})
    file, tick = flags.pop("config", None), flags.pop("tick", None)
    if type(rows := flags.get("train_rows", 1)) is not int or rows < 1:
        raise SteinwatchError(f"train_rows is {rows!r}; give a whole number from 1")
    try:
        choices = choose(Path(file) if file else None, None if tick is None else seconds(tick), **flags)
    except click.UsageError as error:
        raise SteinwatchError(error.message.replace("--", "").replace("-", "_")) from None
    if fitted:
        detection = dataclasses.replace(choices.settings.detection, baseline=None)
        choices = dataclasses.replace(
            choices, settings=dataclasses.replace(choices.settings, detection=detection)
        )
    return choices, options


def seconds(duration: Any) -> float:
    return parse_duration(str(_plain("", duration)))


def as_marks(marks: Any, timezone: str | None) -> tuple[Mark, ...]:
    """From a file's path, a frame, a dict of columns or a list of dicts."""
    if is_path(marks):
        return tuple(read_marks(marks, timezone))
    if marks is None or (isinstance(marks, list | tuple) and not marks):
        return ()
    table = as_columns(marks)
    rows = zip(*(map(_cell, table.cells(k)) for k in range(len(table.columns))), strict=True)
    return tuple(marks_of(table.names or (), ((f"mark {n}", row) for n, row in enumerate(rows)), timezone))


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return "|".join(map(str, value))
    return "" if is_missing(value) else as_text(value)


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(name, item) for name, item in value.items() if item is not None}
    if key in ("config", "baseline") and isinstance(value, str | os.PathLike):
        return str(Path(os.path.expanduser(value)).absolute())  # noqa: PTH111  (pathlib's raises on an unknown user)
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, timedelta):
        return value.total_seconds()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain("", item) for item in value]
    # Under [[stream]], `ignore` is true or false.
    return [value] if key in _LISTS and isinstance(value, str) else value
