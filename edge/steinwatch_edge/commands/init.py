"""`steinwatch-edge init`."""

import shlex
from pathlib import Path
from typing import Any

import click

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained, make_folder, write_whole
from steinwatch_common.keys import NODE_KEY, ensure_key
from steinwatch_edge.commands.options import DEFAULT_CONFIG, link_options
from steinwatch_edge.commands.starter import SYSFS, find_sensors, starter_config
from steinwatch_edge.config import ENV_PREFIX
from steinwatch_edge.delivery.settings import LinkSettings


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default=DEFAULT_CONFIG)
@link_options
@click.option(
    "--sysfs",
    type=click.Path(path_type=Path, exists=True, file_okay=False),
    envvar=f"{ENV_PREFIX}_SYSFS",
    help="Look for sensors here in place of /sys.",
)
def init(file: Path, sysfs: Path | None, state: Path | None, **flags: Any) -> None:
    """Write a short commented config, with the probes that are plugged in. FILE defaults to edge.toml."""
    with explained(f"write {file}"):
        if file.exists():
            raise SteinwatchError(f"{file} exists already; edit it, or give another name")
    given = {key: value for key, value in flags.items() if value is not None}
    link = config.build(LinkSettings, given | {"state": state.absolute() if state else "edge-state"})
    sensors = find_sensors(sysfs.absolute() if sysfs else SYSFS)
    make_folder(file.parent)
    key = ensure_key(file.parent / str(link.state) / NODE_KEY) if link.fusion_key else None
    write_whole(file, starter_config(link, sensors), replace=False)
    found = ", ".join(sensor.what for sensor in sensors) or "no sensor, so add a [[source]] to it"
    click.echo(f"Wrote {file}. Found {found}.")
    if key:
        click.echo(f"At fusion, run: steinwatch enrol {shlex.quote(link.node)} {key.public_hex}")
    click.echo(f"Next: steinwatch-edge check --config {shlex.quote(str(file))}")
