"""steinwatch backup"""

import json
import logging
import shlex
from pathlib import Path

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import is_locked
from steinwatch_common.text import printable
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.control import PROGRAM, send_command
from steinwatch_fusion.status.backup import back_up

log = logging.getLogger(__name__)


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
@state_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def backup(folder: Path, state: Path, as_json: bool) -> None:
    """Copy fusion's state, keys included, to a new FOLDER. Fusion may be running.

    FOLDER is a state folder of its own. Keep it as private as the original.
    """
    size = back_up(state, folder)
    try:
        if is_locked(state, PROGRAM):
            send_command(state, {"command": "backup", "folder": printable(str(folder.absolute()))})
    except SteinwatchError as error:
        log.warning("the backup is whole, but fusion has not recorded it: %s", error)
    done = f"Wrote {size / 1e6:,.1f} MB. To use it: steinwatch fusion --state {shlex.quote(str(folder))}"
    result = {"event": "backup", "folder": str(folder.absolute()), "bytes": size}
    click.echo(json.dumps(result) if as_json else printable(done))
