"""steinwatch mark, unmark and marks"""

import json
from pathlib import Path

import click

from steinwatch_common.text import printable
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.journal.archive import reading_archive
from steinwatch_fusion.journal.stored import stored_streams
from steinwatch_fusion.offline.flags import marks_flag
from steinwatch_fusion.offline.marks import read_marks
from steinwatch_fusion.settings.marks import MARK_KINDS, Mark, parse_mark
from steinwatch_fusion.status.marking import add_marks, remove_marks

_json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each mark.")


@click.command()
@click.argument("pattern", required=False)
@state_option
@click.option("--from", "start", metavar="TIME", help="When it began, as 2026-03-01T08:00.")
@click.option("--to", "end", metavar="TIME", help="When it ended. A date alone includes that day.")
@click.option("--as", "kind", type=click.Choice(MARK_KINDS), help="What it was.")
@click.option("--note", default="", help="Kept with the mark.")
@marks_flag
@click.option("--timezone", metavar="ZONE", help="Of times that state none.  [default: UTC]")
@_json_flag
def mark(
    pattern: str | None,
    state: Path,
    start: str | None,
    end: str | None,
    kind: str | None,
    note: str,
    marks_file: Path | None,
    timezone: str | None,
    as_json: bool,
) -> None:
    """Say what a past period of some streams, a node or a group was.

    Nothing is learned from a fault or from maintenance, and a fault never becomes routine. What was
    normal raises no alarm when it comes again.
    """
    if marks_file and not (pattern or start or end or kind or note):
        marks = read_marks(marks_file, timezone)
    elif pattern and start and end and kind and not marks_file:
        marks = [parse_mark(start, end, kind, [pattern], note, timezone)]
    else:
        raise click.UsageError("give PATTERN with --from, --to and --as; or give --marks FILE alone")
    _print(add_marks(state, marks), "Mark", as_json)


@click.command()
@click.argument("ids", metavar="ID...", type=int, nargs=-1, required=True)
@state_option
@_json_flag
def unmark(ids: tuple[int, ...], state: Path, as_json: bool) -> None:
    """Take marks back."""
    _print(remove_marks(state, ids), "Took back mark", as_json)


@click.command()
@state_option
@_json_flag
def marks(state: Path, as_json: bool) -> None:
    """List the marks."""
    stored_streams(state)  # refuses a folder that is no fusion's
    with reading_archive(state) as archive:
        _print(archive.marks(), "Mark", as_json)


def _print(marks: dict[int, Mark], title: str, as_json: bool) -> None:
    for number, each in marks.items():
        words = f"{title} {number}: {each.words()}" + f": {each.note}" * bool(each.note)
        click.echo(
            json.dumps({"event": "mark", "id": number, **each.told()}) if as_json else printable(words)
        )
    if not (marks or as_json):
        click.echo("No marks.", err=True)
