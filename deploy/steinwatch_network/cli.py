"""python -m steinwatch_network: check, build and play."""

import signal
import sys
from pathlib import Path
from typing import NoReturn

import click

from steinwatch_common.config import suggest
from steinwatch_common.console import run_program
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import printable
from steinwatch_network.engine import connect
from steinwatch_network.images import DEPLOY, build_images
from steinwatch_network.play import play
from steinwatch_network.readings import readings_of
from steinwatch_network.scenario import Scenario, load_scenario

SCENARIOS = DEPLOY / "scenarios"


@click.group()
def group() -> None:
    """Run a Steinwatch network in containers, and break it."""


@group.command()
def build() -> None:
    """Build the images from this checkout."""
    build_images(connect())


@group.command()
@click.argument("names", metavar="[SCENARIO]...", nargs=-1)
def check(names: tuple[str, ...]) -> None:
    """Read scenarios and say what they hold. This needs no Docker."""
    for name, scenario in _load(names, None, None):
        streams = len(readings_of(scenario).streams)
        click.echo(printable(f"{name}: {scenario.nodes} nodes, {streams} streams. {scenario.description}"))


@group.command("play")
@click.argument("names", metavar="[SCENARIO]...", nargs=-1)
@click.option("--nodes", type=int, help="Use this many nodes.")
@click.option(
    "--recording", type=click.Path(path_type=Path), help="Replay this file in place of the scenario's."
)
@click.option(
    "--logs",
    type=click.Path(path_type=Path, file_okay=False),
    default="build/network",
    show_default=True,
    help="Where the logs of a failed scenario are kept.",
)
def play_command(names: tuple[str, ...], nodes: int | None, recording: Path | None, logs: Path) -> int:
    """Play scenarios, each a TOML file or the name of a shipped one. With none, play all shipped."""
    plays = [(name, scenario, readings_of(scenario)) for name, scenario in _load(names, nodes, recording)]
    client = connect()
    images = build_images(client)
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)  # so that the containers are still removed
    failed = []
    for name, scenario, readings in plays:
        click.echo(f"\n{printable(name)}: {printable(scenario.description)}")
        if not play(client, images, scenario, readings, logs / name):
            failed.append(name)
    click.echo(printable(f"failed: {', '.join(failed)}") if failed else "")
    click.echo(f"scenarios: {len(plays) - len(failed)} passed, {len(failed)} failed")
    return 1 if failed else 0


def _load(names: tuple[str, ...], nodes: int | None, recording: Path | None) -> list[tuple[str, Scenario]]:
    shipped = {file.stem: file for file in sorted(SCENARIOS.glob("*.toml"))}
    files = [shipped.get(name, Path(name)) for name in names] or list(shipped.values())
    for file in files:
        if not (file.suffix or file.exists()):
            raise SteinwatchError(f"there is no scenario {str(file)!r}; {suggest(file.name, shipped)}")
    scenarios = [(file.stem, load_scenario(file, nodes=nodes, recording=recording)) for file in files]
    if recording and not any(scenario.recording for _, scenario in scenarios):
        raise SteinwatchError("--recording needs a scenario with [recording]; play the one named recording")
    return scenarios


def main() -> NoReturn:
    run_program(group, f"{Path(sys.executable).name} -m steinwatch_network")
