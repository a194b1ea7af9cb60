"""What `detect` prints for several recordings."""

from collections.abc import Sequence

import click

from steinwatch_common.text import printable
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.job import Outcome
from steinwatch_fusion.offline.report import print_json, print_words

_HEAD = ("FILE", "ROWS", "STREAMS", "ALARMS", "FIRST ALARM")


def print_outcome(outcome: Outcome, console: Console, *, as_json: bool) -> None:
    for note in outcome.notes:
        console.note(f"{outcome.file}: {note}")
    for warning in outcome.warnings:
        console.warn(f"{outcome.file}: {warning}")
    console.clear()
    if as_json:
        last = outcome.summary or {"event": "error", "message": outcome.error}
        for event in (*outcome.events, last):
            print_json(event | {"file": outcome.file})
    elif outcome.events:
        click.echo(f"==> {printable(outcome.file)} <==")
        for event in outcome.events:
            print_words(event)
        click.echo()
    if outcome.error:
        named = "" if outcome.file in outcome.error else f"{outcome.file}: "
        click.echo(f"error: {printable(named + outcome.error)}", err=True)


def table_row(outcome: Outcome) -> tuple[str, ...]:
    if not (summary := outcome.summary):
        return outcome.file, "-", "-", "-", f"FAILED: {outcome.error}"
    remarks = []
    if first := next((event for event in outcome.events if event["event"] == "alarm"), None):
        where = first["time"] or f"row {first['row']}"
        remarks.append(", ".join([where, *(stream["name"] for stream in first["streams"][:1])]))
    if outcome.unwatched:
        remarks.append(f"{outcome.unwatched} NOT WATCHED")
    counts = (summary["rows"], len(summary["streams"]), summary["alarms"])
    return outcome.file, *(f"{count:,}" for count in counts), "; ".join(remarks)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    cells = [[printable(cell) for cell in row] for row in (_HEAD, *rows)]
    first, *widths, _ = (max(map(len, column)) for column in zip(*cells, strict=True))
    for file, *counts, remark in cells:
        click.echo("  ".join([file.ljust(first), *map(str.rjust, counts, widths), remark]).rstrip())
