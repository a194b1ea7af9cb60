"""steinwatch relearn"""

import json
from pathlib import Path

import click

from steinwatch_common.text import printable
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.control import send_command


@click.command()
@state_option
@click.option("--stream", metavar="PATTERN", help="Only these streams, as after a sensor is swapped.")
@click.option("--group", metavar="NAME", help="Only this group; the others stay watched.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def relearn(state: Path, stream: str | None, group: str | None, as_json: bool) -> None:
    """Learn the baseline anew, as after maintenance.

    No alarm is raised until learning ends, so do it when the plant runs normally again.
    """
    answer = send_command(state, {"command": "relearn", "stream": stream, "group": group})
    result = {"event": "relearn"} | ({} if group is None else {"group": group})
    done = "Fusion is learning a new baseline; 'steinwatch status' shows how far it is."
    if stream is not None:
        result["streams"], done = answer["streams"], f"Fusion is {answer['message']}. The rest stays watched."
    click.echo(json.dumps(result) if as_json else printable(done))
