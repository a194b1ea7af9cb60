"""steinwatch alarms"""

import contextlib
import json
from pathlib import Path

import click

from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.notify.describe import acknowledgement, describe, short_time
from steinwatch_fusion.status.tail import tail


@click.command()
@state_option
@click.option("-f", "--follow", is_flag=True, help="Keep printing events as they come, until Ctrl-C.")
@click.option("--last", type=click.IntRange(0, 10**9), metavar="N", help="Start with the latest N events.")
@click.option("--all", "everything", is_flag=True, help="Add health events, notices and acknowledgements.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
def alarms(state: Path, follow: bool, last: int | None, everything: bool, as_json: bool) -> None:
    """List past alarms and recoveries, oldest first."""
    event = None
    with contextlib.suppress(*([KeyboardInterrupt] if follow else [])):
        for event in tail(state, None if everything else ("alarm", "recovery"), last, follow):
            when = short_time(event)
            click.echo(json.dumps(event) if as_json else f"{when}  {describe(event)}{acknowledgement(event)}")
    if event is None and not (follow or as_json):
        click.echo("No events." if everything else "No alarms.", err=True)
