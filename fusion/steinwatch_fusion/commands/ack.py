"""steinwatch ack"""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.journal.incidents import why_never_normal
from steinwatch_fusion.state.control import send_command
from steinwatch_fusion.status.tail import tail

_AT_ONCE = 16  # the daemon looks for commands only a few times a second


@click.command()
@click.argument("ids", nargs=-1, type=int, metavar="ID...")
@state_option
@click.option("--all", "everything", is_flag=True, help="Every incident that is not yet acknowledged.")
@click.option("--note", default="", help="What was found or done, kept with the incident.")
@click.option(
    "--normal/--not-normal",
    default=None,
    help="It was no fault, and the same thing shall not alarm again; or take that back.",
)
@click.option("--fault", is_flag=True, help="It was a true fault, which shall never be learned as routine.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each incident.")
def ack(
    ids: tuple[int, ...],
    state: Path,
    everything: bool,
    note: str,
    normal: bool | None,
    fault: bool,
    as_json: bool,
) -> None:
    """Acknowledge incidents, which closes them. Only --normal and --fault bear on detection."""
    if bool(ids) == everything:
        raise click.UsageError("give either an incident's number, from 'steinwatch alarms', or --all")
    if fault and normal is not None:
        raise click.UsageError("give either --fault or --normal or --not-normal")
    if everything and normal is False:
        raise click.UsageError("--not-normal needs the incidents' numbers")
    before = {alarm["id"]: alarm for alarm in tail(state, ("alarm",), None, False)}
    if unknown := [incident for incident in ids if incident not in before]:
        raise SteinwatchError(f"there is no incident {unknown[0]}; 'steinwatch alarms' lists them")
    chosen = dict.fromkeys(ids or (number for number, alarm in before.items() if not alarm["acknowledged"]))
    if (normal or fault) and (
        reason := next(filter(None, (why_never_normal(before[each]) for each in chosen)), None)
    ):
        raise SteinwatchError(reason)

    def send(incident: int) -> dict[str, Any]:
        return send_command(
            state, {"command": "ack", "id": incident, "note": note, "normal": normal, "fault": fault}
        )

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for alarm in pool.map(send, chosen):
            already = before[alarm["id"]]["acknowledged"] == alarm["acknowledged"]
            result = {"event": "ack", "alarm_id": alarm["id"], **alarm["acknowledged"], "already": already}
            words = "was acknowledged before, and keeps that note" if already else "acknowledged"
            if normal is not None:
                words = "is called normal" if normal else "is no longer called normal"
            elif fault:
                words = "is called a fault"
            click.echo(json.dumps(result) if as_json else f"Incident {alarm['id']} {words}.")
    if not (chosen or as_json):
        click.echo("Nothing to acknowledge.", err=True)
