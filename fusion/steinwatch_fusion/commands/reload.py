"""steinwatch reload"""

import json
from pathlib import Path

import click

from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.control import send_command

_ANSWER_WITHIN_S = 300  # it may have to learn from the journal


@click.command()
@state_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def reload(state: Path, as_json: bool) -> None:
    """Have fusion read its config again, as SIGHUP does, and say whether it took it."""
    answer = send_command(state, {"command": "reload"}, _ANSWER_WITHIN_S)
    result = {"event": "reload", "changed": answer["changed"]}
    click.echo(json.dumps(result) if as_json else f"Fusion {answer['message']}.")
