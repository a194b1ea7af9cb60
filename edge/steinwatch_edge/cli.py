"""The `steinwatch-edge` command."""

import click

from steinwatch_common import __version__
from steinwatch_common.console import LazyGroup, run_program


@click.group(
    cls=LazyGroup,
    table={name: f"steinwatch_edge.commands.{name}:{name}" for name in ("init", "keygen", "check", "run")},
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def steinwatch_edge() -> None:
    """Read this node's sensors, send the readings to fusion, and act on its alarms."""


def main() -> None:
    run_program(steinwatch_edge, "steinwatch-edge")
