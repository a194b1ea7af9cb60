"""steinwatch forget"""

import json
from pathlib import Path

import click

from steinwatch_common.text import printable
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.control import send_command


@click.command()
@click.argument("name", metavar="NODE_OR_STREAM")
@state_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def forget(name: str, state: Path, as_json: bool) -> None:
    """Retire a node, or the streams that match a pattern.

    It leaves the status, metrics, thresholds and limits. Its readings stay in the journal, and it is
    learned anew if it sends again.
    """
    answer = send_command(state, {"command": "forget", "name": name})
    result = {"event": "forget", "node": answer["node"], "streams": answer["streams"]}
    words = f"Fusion {answer['message']}. The readings stay, and whatever sends again is learned anew."
    click.echo(json.dumps(result) if as_json else printable(words))
