"""`steinwatch-edge keygen`."""

from pathlib import Path

import click

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.keys import NODE_KEY, ensure_key
from steinwatch_edge.commands.options import config_option, state_option
from steinwatch_edge.config import ENV_PREFIX, EdgeConfig


@click.command()
@config_option
@state_option
def keygen(file: Path | None, state: Path | None) -> None:
    """Make this node's key, if it has none, and print the public half."""
    folder = config.load(EdgeConfig, file, ENV_PREFIX, {"state": state}).state
    if folder is None:
        raise SteinwatchError("the key needs a state folder to live in; give --state DIR or --config FILE")
    click.echo(ensure_key(folder / NODE_KEY).public_hex)
