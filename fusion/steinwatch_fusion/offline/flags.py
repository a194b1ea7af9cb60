"""The `[detection]` table as flags, shared by `detect` and `fit`."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from steinwatch_common import config
from steinwatch_common.console import DURATION
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import parse_duration
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.marks import Mark

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_MONITOR_KEYS = {field.name for field in dataclasses.fields(MonitorSettings)}

# Ways to say one thing. A flag from a group replaces whatever the config file has from that group.
_BUDGET = ({"arl"}, {"false_alarm_every"})
_BASELINE = (
    {"train"},
    {"train_rows"},
    {"train_ticks"},
    {"baseline"},
    {"standardized"},
    {"mean", "covariance"},
)


def _together(*flags: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


FILE = click.Path(dir_okay=False, path_type=Path)

marks_flag = click.option(
    "--marks", "marks_file", type=FILE, help="A table of past faults, maintenance and normal periods."
)

learning_flags = _together(
    click.option("--config", "config_file", type=FILE, help="Take settings and groups from this TOML file."),
    click.option("--tick", type=DURATION, help="Gather rows into ticks this long; without times, a row's."),
    click.option("--group-by", type=click.Choice(["node"]), help="Watch each node as a group of its own."),
    click.option("--cycle", type=DURATION, help="Take out a cycle of this length, such as 1d."),
)

watching_flags = _together(
    click.option("--train", metavar="FILE", help="Learn the baseline from this healthy recording."),
    click.option("--train-rows", type=click.IntRange(1), metavar="N", help="Learn from the first N rows."),
    click.option("--train-ticks", type=click.IntRange(1), metavar="N", help="Learn from the first N ticks."),
    click.option("--baseline", type=FILE, help="Use a baseline that `steinwatch fit` saved."),
    click.option("--standardized", is_flag=True, help="The streams are independent N(0,1) already."),
    click.option("--mean", type=float, help="The known mean of every stream."),
    click.option("--variance", "covariance", type=float, help="The known variance of every stream."),
    click.option("--arl", type=float, metavar="TICKS", help="Mean ticks between false alarms."),
    click.option("--false-alarm-every", type=DURATION, help="The same budget as a time, such as 30d."),
    click.option("--proved", is_flag=True, help="Use the conservative, proved thresholds."),
    click.option("--detector", "detectors", multiple=True, metavar="NAME", help="Replace the default bank."),
    click.option("--window", type=int, help="The longest window, in ticks."),
    click.option("--single-window", is_flag=True, help="Run WL-CuSum with that one window only."),
    click.option("--exact", is_flag=True, help="Let SRRS keep every candidate change time."),
    click.option("--estimator", metavar="positive-part|plain", help="The form of James-Stein."),
    click.option("--target", metavar="mean|zero", help="What James-Stein shrinks toward."),
    click.option("--point", type=float, help="Shrink toward this shift, in the sensors' units."),
    click.option("--shift", type=float, help="The known shift for cusum, in the sensors' units."),
    click.option("--after-alarm", metavar="resume|hold", help="Go on from the new level, or keep the old."),
)


@dataclasses.dataclass(frozen=True)
class Choices:
    settings: MonitorSettings
    tick_s: float | None
    train: str | os.PathLike[str] | None = None
    train_rows: int | None = None
    marks: tuple[Mark, ...] = ()
    hindsight: bool = True  # otherwise the detection is told only of maintenance
    trials: bool = False  # other budgets are tried too


def choose(config_file: Path | None, tick: float | None, **flags: Any) -> Choices:
    """Lay the flags that were given over the config file's settings."""
    given = {key: value for key, value in flags.items() if value is not None and value is not False}
    given = {key: value for key, value in given.items() if value != ()}
    document = config.read_toml(config_file) if config_file else {}
    table = _detection_table(document, config_file)
    for group in (_BUDGET, _BASELINE):
        used = [sorted(way & given.keys())[0] for way in group if way & given.keys()]
        if len(used) > 1:
            first, second = (
                "--" + key.replace("_", "-").replace("covariance", "variance") for key in used[:2]
            )
            raise click.UsageError(f"{first} and {second} cannot be used together; give one of them")
        for way in group:
            if used and used[0] not in way:
                table = {key: value for key, value in table.items() if key not in way}
    train, train_rows = given.pop("train", None), given.pop("train_rows", None)
    tables = {key: document[key] for key in document.keys() & _MONITOR_KEYS}
    tables |= {key: given.pop(key) for key in given.keys() & _MONITOR_KEYS}
    table |= {key: value.absolute() if isinstance(value, Path) else value for key, value in given.items()}
    folder, where = (config_file.parent, "detection") if config_file else (Path(), "")
    if tick is None and "tick" in document:
        tick = parse_duration(str(document["tick"]))
    tables["detection"] = config.build(DetectionSettings, table, folder=folder, where=where)
    return Choices(config.build(MonitorSettings, tables, folder=folder), tick, train, train_rows)


def _detection_table(document: Mapping[str, Any], file: Path | None) -> dict[str, Any]:
    if document.keys() - {*_MONITOR_KEYS, "tick"}:
        # The daemon's own file serves here too. Its other keys are checked, so that a typo is not lost.
        from steinwatch_fusion.daemon.config import FusionConfig

        config.build(FusionConfig, {key: document[key] for key in document.keys() - _MONITOR_KEYS})
    table = document.get("detection", {})
    if not isinstance(table, dict):
        raise SteinwatchError(f"detection must be a table in {file}; write [detection]")
    return table
