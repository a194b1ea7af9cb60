"""steinwatch ack"""

import json
from pathlib import Path

import click

from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.control import send_command
from steinwatch_fusion.outputs.tail import tail


@click.command()
@click.argument("ids", nargs=-1, type=click.IntRange(1, 2**63 - 1), metavar="ID...")
@state_option
@click.option("--all", "everything", is_flag=True, help="Every incident that is not yet acknowledged.")
@click.option("--note", default="", help="What was found or done, kept with the incident.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each incident.")
def ack(ids: tuple[int, ...], state: Path, everything: bool, note: str, as_json: bool) -> None:
    """Acknowledge incidents, which closes them. Detection is not affected."""
    if bool(ids) == everything:
        raise click.UsageError("give either an incident's number, from 'steinwatch alarms', or --all")
    if everything:
        ids = tuple(
            alarm["id"] for alarm in tail(state, ("alarm",), None, False) if not alarm["acknowledged"]
        )
    for incident in dict.fromkeys(ids):
        send_command(state, {"command": "ack", "id": incident, "note": note})
        done = {"event": "ack", "alarm_id": incident, "note": note}
        click.echo(json.dumps(done) if as_json else f"Incident {incident} acknowledged.")
    if not (ids or as_json):
        click.echo("Nothing to acknowledge.", err=True)
