"""`steinwatch-edge check`."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import click

from steinwatch_common.console import DURATION
from steinwatch_common.text import printable
from steinwatch_edge.commands.diagnosis import diagnose
from steinwatch_edge.commands.options import config_option, link_options
from steinwatch_edge.config import load_setup
from steinwatch_edge.sources.base import check_duration


@click.command()
@config_option
@link_options
@click.option("--timeout", type=DURATION, default="5s", show_default=True, help="How long to wait for each.")
@click.option("--actions", is_flag=True, help="Also run each action once, with a test alarm.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
def check(file: Path | None, timeout: float, actions: bool, as_json: bool, **link: Any) -> None:
    """Read each source once, try the link and the key, and say what to fix."""
    check_duration("--timeout", timeout)
    failures = 0
    for finding in diagnose(load_setup(file, link), file, timeout, run_actions=actions):
        failures += not finding.ok
        if as_json:
            click.echo(json.dumps({"event": "check", **dataclasses.asdict(finding)}))
        else:
            verdict = "ok  " if finding.ok else "FAIL"
            click.echo(printable(f"{verdict} {finding.part} {finding.name}: {finding.message}"))
    if failures:
        raise click.exceptions.Exit(1)
