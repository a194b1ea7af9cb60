"""steinwatch status"""

import json
import time
from pathlib import Path

import click

from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.condition import DOWN
from steinwatch_fusion.status.overview import read_overview
from steinwatch_fusion.status.report import report_json, report_text

EXIT_DOWN = 3  # as for `systemctl status`


@click.command()
@state_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(state: Path, as_json: bool) -> int:
    """Show what fusion is doing, and how its nodes are.

    The exit code is 3 if fusion has stopped or does not respond.
    """
    overview = read_overview(state)
    click.echo(json.dumps(report_json(overview)) if as_json else report_text(overview, time.time()))
    return EXIT_DOWN if overview["condition"] in DOWN else 0
