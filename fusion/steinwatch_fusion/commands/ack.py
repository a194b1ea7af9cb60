"""steinwatch ack"""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.control import send_command
from steinwatch_fusion.status.tail import tail

_AT_ONCE = 16  # the daemon looks for commands only a few times a second


@click.command()
@click.argument("ids", nargs=-1, type=int, metavar="ID...")
@state_option
@click.option("--all", "everything", is_flag=True, help="Every incident that is not yet acknowledged.")
@click.option("--note", default="", help="What was found or done, kept with the incident.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each incident.")
def ack(ids: tuple[int, ...], state: Path, everything: bool, note: str, as_json: bool) -> None:
    """Acknowledge incidents, which closes them. Detection is not affected."""
    if bool(ids) == everything:
        raise click.UsageError("give either an incident's number, from 'steinwatch alarms', or --all")
    before = {alarm["id"]: bool(alarm["acknowledged"]) for alarm in tail(state, ("alarm",), None, False)}
    if unknown := [incident for incident in ids if incident not in before]:
        raise SteinwatchError(f"there is no incident {unknown[0]}; 'steinwatch alarms' lists them")
    chosen = dict.fromkeys(ids or (incident for incident, done in before.items() if not done))

    def send(incident: int) -> dict[str, Any]:
        return send_command(state, {"command": "ack", "id": incident, "note": note})

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for alarm in pool.map(send, chosen):
            already = before[alarm["id"]]
            result = {"event": "ack", "alarm_id": alarm["id"], **alarm["acknowledged"], "already": already}
            words = "was acknowledged before, and keeps that note" if already else "acknowledged"
            click.echo(json.dumps(result) if as_json else f"Incident {alarm['id']} {words}.")
    if not (chosen or as_json):
        click.echo("Nothing to acknowledge.", err=True)
