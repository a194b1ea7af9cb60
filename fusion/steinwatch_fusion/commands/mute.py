"""steinwatch mute and unmute"""

import json
from datetime import UTC, datetime
from pathlib import Path

import click

from steinwatch_common.console import DURATION, Parsed
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.notify.describe import describe
from steinwatch_fusion.state.control import send_command


def _parse_time_s(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise SteinwatchError(f"{text!r} is not a time; write one such as 2026-03-01T08:00+01:00") from None


@click.command()
@click.argument("pattern")
@state_option
@click.option("--for", "for_s", type=DURATION, required=True, help="How long, as 2h.")
@click.option(
    "--at", "at_s", type=Parsed("time", _parse_time_s), help="Begin then: ISO 8601, UTC by default."
)
@click.option("--note", default="", help="What is being done, kept with the mute.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def mute(pattern: str, state: Path, for_s: float, at_s: float | None, note: str, as_json: bool) -> None:
    """Keep a node, a group or some streams quiet for a while.

    What would alarm is recorded as a change, and nothing is learned from those readings.
    """
    command = {"command": "mute", "pattern": pattern, "for_s": for_s, "at_s": at_s, "note": note}
    event = send_command(state, command)
    click.echo(json.dumps(event) if as_json else describe(event))


@click.command()
@click.argument("pattern")
@state_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each mute.")
def unmute(pattern: str, state: Path, as_json: bool) -> None:
    """End the mutes of these streams, planned ones too."""
    for event in send_command(state, {"command": "unmute", "pattern": pattern})["ended"]:
        click.echo(json.dumps(event) if as_json else describe(event))
