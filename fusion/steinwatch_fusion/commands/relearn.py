"""steinwatch relearn"""

import json
from pathlib import Path

import click

from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.control import send_command


@click.command()
@state_option
@click.option("--group", metavar="NAME", help="Only this group; the others stay watched.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def relearn(state: Path, group: str | None, as_json: bool) -> None:
    """Learn the baseline anew, as after maintenance.

    No alarm is raised until learning ends, so do it when the plant runs normally again.
    """
    send_command(state, {"command": "relearn", "group": group})
    done = "Fusion is learning a new baseline; 'steinwatch status' shows how far it is."
    click.echo(
        json.dumps({"event": "relearn"} | ({} if group is None else {"group": group})) if as_json else done
    )
