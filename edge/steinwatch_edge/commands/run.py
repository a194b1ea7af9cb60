"""`steinwatch-edge run`."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

import click

from steinwatch_common.console import Parsed
from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.commands.display import show_json, show_words
from steinwatch_edge.commands.options import LINK_KEYS, config_option, link_options
from steinwatch_edge.config import load_setup
from steinwatch_edge.node import RunningNode
from steinwatch_edge.sources import source_class


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _sensors(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() and len(text) < 10 else [name.strip() for name in text.split(",")]


def _per_sensor(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = (item.rsplit("=", 1) for item in text.split(","))
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise SteinwatchError(f"{text!r} is neither a number nor a list such as s1=0.5,s2=-1") from None


_VALUES = Parsed("values", _per_sensor)


def _check_flags(source: str | None, given: Collection[str]) -> None:
    for key in given:
        flag = f"--{key.replace('_', '-')}"
        if source is None:
            raise click.UsageError(f"{flag} sets up a source; add --source simulate or --source replay")
        if not {key, f"{key}_s"} & {field.name for field in dataclasses.fields(source_class(source))}:
            raise click.UsageError(f"{flag} does not apply to --source {source}; remove it")
    if source == "replay" and "file" not in given:
        raise click.UsageError("--source replay needs a recording; add --file FILE")


class _WithReaderFlags(click.Command):
    """Offers the file reader's flags, and so loads the reader, only for a replay and for the help."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if {"replay", "--source=replay", *ctx.help_option_names} & set(args):
            from steinwatch_common.recording.flags import reader_flags

            for flag in click.command()(reader_flags(lambda: None)).params:
                if isinstance(flag, click.Option) and flag.name not in {known.name for known in self.params}:
                    flag.help = f"replay: {flag.help}"
                    self.params.append(flag)
        return super().parse_args(ctx, args)


@click.command(cls=_WithReaderFlags)
@config_option
@link_options
@click.option("--status-file", type=click.Path(path_type=Path), help="Keep the link's state here, as JSON.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON event a line.")
@click.option(
    "--source",
    type=click.Choice(["stdin", "simulate", "replay"]),
    help="Read this in place of the config's sources.",
)
@click.option("--interval", metavar="DURATION", help="simulate, replay: time between rows.  [default: 1s]")
@click.option("--rows", type=int, help="simulate, replay: stop after this many rows.")
@click.option(
    "--clock",
    type=click.Choice(["live", "recorded"]),
    help="simulate, replay: stamp rows now, or with their own times.",
)
@click.option(
    "--speed",
    type=Parsed("x|max", _number_or_word),
    help="simulate, replay: how fast recorded time passes.  [default: 1]",
)
@click.option("--sensors", type=Parsed("n|a,b,..", _sensors), help="simulate: how many, or their names.")
@click.option("--seed", type=int, help="simulate: the same seed gives the same values.")
@click.option("--mean", type=_VALUES, help="simulate: one number, or s1=20,s2=5.  [default: 0]")
@click.option("--noise", type=_VALUES, help="simulate: standard deviation, likewise.  [default: 1]")
@click.option("--shift", type=_VALUES, help="simulate: change of the mean, likewise. SIGUSR1 begins it.")
@click.option("--shift-row", type=int, help="simulate: begin the shift at this row.")
@click.option("--shift-time", type=float, help="simulate: begin the shift at this Unix time.")
@click.option("--start", type=float, help="simulate: Unix time of the first recorded row.  [default: 0]")
@click.option("--file", "recording", type=click.Path(path_type=Path), help="replay: the recording.")
def run(file: Path | None, as_json: bool, source: str | None, recording: Path | None, **flags: Any) -> None:
    """Send readings to fusion, and print the alarms that come back."""
    link = {key: flags.pop(key) for key in (*LINK_KEYS, "status_file")}
    given = {key: value for key, value in (flags | {"file": recording}).items() if value not in (None, ())}
    _check_flags(source, given)
    setup = load_setup(file, link, {"type": source, **given} if source else None)
    RunningNode(setup, show_json if as_json else show_words).run()
