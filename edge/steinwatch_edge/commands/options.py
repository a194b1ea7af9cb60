"""Options that several subcommands take."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from steinwatch_edge.config import ENV_PREFIX

F = TypeVar("F", bound=Callable[..., Any])

DEFAULT_CONFIG = Path("edge.toml")
LINK_KEYS = ("node", "fusion", "state", "fusion_key")

config_option = click.option(
    "--config",
    "file",
    type=click.Path(path_type=Path),
    metavar="FILE",
    envvar=f"{ENV_PREFIX}_CONFIG",
    default=lambda: DEFAULT_CONFIG if os.path.lexists(DEFAULT_CONFIG) else None,
    help=f"The node's TOML file.  [default: ./{DEFAULT_CONFIG}, if there is one]",
)
state_option = click.option(
    "--state", type=click.Path(path_type=Path), metavar="DIR", help="Folder for the spool and the node's key."
)
_LINK_OPTIONS = (
    click.option("--node", metavar="NAME", help="This node's name.  [default: the host name]"),
    click.option("--fusion", metavar="HOST:PORT", help="Where fusion listens.  [default: 127.0.0.1:5570]"),
    state_option,
    click.option("--fusion-key", metavar="HEX", help="Fusion's public key; turns encryption on."),
)


def link_options(command: F) -> F:
    for option in reversed(_LINK_OPTIONS):
        command = option(command)
    return command
