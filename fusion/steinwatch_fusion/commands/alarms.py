"""steinwatch alarms"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.describe import acknowledgement, describe, short_time
from steinwatch_fusion.status.tail import tail


@click.command()
@state_option
@click.option("-f", "--follow", is_flag=True, help="Keep printing events as they come, until Ctrl-C.")
@click.option("--last", type=click.IntRange(0, 10**9), metavar="N", help="Start with the latest N events.")
@click.option("--all", "everything", is_flag=True, help="Add health events, notices and acknowledgements.")
@click.option("--past", is_flag=True, help="List the alarms in the imported readings instead.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
def alarms(state: Path, follow: bool, last: int | None, everything: bool, past: bool, as_json: bool) -> None:
    """List alarms and recoveries, oldest first."""
    if past and (follow or everything):
        raise click.UsageError("--past goes with neither --follow nor --all")
    event = None
    events = (
        _past(state, last)
        if past
        else tail(state, None if everything else ("alarm", "recovery"), last, follow)
    )
    with contextlib.suppress(*([KeyboardInterrupt] if follow else [])):
        for event in events:
            when = short_time(event)
            click.echo(json.dumps(event) if as_json else f"{when}  {describe(event)}{acknowledgement(event)}")
    if event is None and not (follow or as_json):
        click.echo("No events." if everything else "No alarms.", err=True)


def _past(state: Path, last: int | None) -> Iterator[dict[str, Any]]:
    from steinwatch_fusion.journal.archive import reading_archive  # it needs NumPy
    from steinwatch_fusion.journal.stored import is_only_imported

    if is_only_imported(state):
        raise SteinwatchError("fusion has yet to learn from the imported readings; start it")
    with JournalReader(state), reading_archive(state) as archive:
        found = archive.alarms()
    yield from found[0 if last is None else max(len(found) - last, 0) :]
