"""How a command finds the state folder of the fusion daemon that it is about."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from steinwatch_common.config import read_toml
from steinwatch_common.errors import SteinwatchError

DEFAULT_CONFIG = Path("steinwatch.toml")


def state_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --state and --config to a command, and pass it `state`."""

    @click.option(
        "--state",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help=f"Fusion's state folder. Default: $STEINWATCH_STATE, or the one in ./{DEFAULT_CONFIG}.",
    )
    @click.option(
        "--config",
        type=click.Path(path_type=Path),
        metavar="FILE",
        envvar="STEINWATCH_CONFIG",
        help="Fusion's config file, which names the state folder.",
    )
    @functools.wraps(command)
    def with_state(state: Path | None, config: Path | None, **options: Any) -> Any:
        return command(state=state or _configured_state(config), **options)

    return with_state


def _configured_state(config: Path | None) -> Path:
    """Only `state` is read, so that a slip elsewhere in the file does not hide a running daemon."""
    if from_environment := os.environ.get("STEINWATCH_STATE"):
        return Path(os.path.expanduser(from_environment))  # noqa: PTH111
    if config is None and not DEFAULT_CONFIG.exists():
        raise SteinwatchError("no state folder is named; give --state DIR or --config FILE, as for fusion")
    config = config or DEFAULT_CONFIG
    state = read_toml(config).get("state")
    if not (isinstance(state, str) and state and "\0" not in state):
        raise SteinwatchError(
            f'{config} names no state folder; add state = "DIR" at its top, or give --state'
        )
    return config.parent / os.path.expanduser(state)  # noqa: PTH111  (pathlib's raises on an unknown user)
