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
from steinwatch_fusion.offline.flags import Choices, choose
from steinwatch_fusion.settings.detection import DetectionSettings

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


def read_settings(table: Mapping[str, Any]) -> tuple[Choices, ReadOptions]:
    flags = dict(table)
    options = config.build(ReadOptions, {key: flags.pop(key) for key in _READER_KEYS if key in flags})
    file, tick = flags.pop("config", None), flags.pop("tick", None)
    if type(rows := flags.get("train_rows", 1)) is not int or rows < 1:
        raise SteinwatchError(f"train_rows is {rows!r}; give a whole number from 1")
    try:
        return choose(
            file and Path(file), None if tick is None else parse_duration(str(tick)), **flags
        ), options
    except click.UsageError as error:
        raise SteinwatchError(error.message.replace("--", "").replace("-", "_")) from None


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
