"""`steinwatch evaluate`."""

import collections
import dataclasses
from pathlib import Path
from typing import Any

import click

from steinwatch_common.console import DURATION
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_common.recording.flags import reader_flags
from steinwatch_common.text import printable
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.evaluation import Tally, budget_table, outcome_words
from steinwatch_fusion.offline.flags import FILE, choose, learning_flags, watching_flags
from steinwatch_fusion.offline.marks import read_marks
from steinwatch_fusion.offline.report import print_json
from steinwatch_fusion.offline.run import Run


@click.command()
@click.argument("file")
@click.option("--marks", "marks_file", type=FILE, required=True, help="The table of known faults.")
@click.option("--early", "early_s", type=DURATION, help="An alarm so long before a fault has found it.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each budget.")
@watching_flags
@learning_flags
@reader_flags
def evaluate(
    file: str, marks_file: Path, early_s: float | None, as_json: bool, read_options: ReadOptions, **flags: Any
) -> None:
    """Hold a recording's alarms against known faults, for a range of budgets.

    The detection is told of maintenance only, so that it has no hindsight.
    """
    marks = tuple(read_marks(marks_file, read_options.timezone))
    choices = dataclasses.replace(choose(**flags), marks=marks, hindsight=False, trials=True)
    by_time = choices.tick_s is not None
    with (
        Console() as console,
        open_recording(file, read_options, by_time=by_time, progress=console.progress) as recording,
    ):
        run = Run(recording, choices, read_options, console)
        tally = Tally(run.monitor)
        collections.deque(run.events(tally.add), maxlen=0)
    rows = tally.evaluate(run.marks, run.factors, early_s or 0)
    if as_json:
        for row in rows:
            print_json(row)
        return
    table = budget_table(rows, marked=True, dated=run.dated)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for first, *rest in table:
        click.echo("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))
    faults = next(row for row in rows if row["chosen"])["faults"]
    click.echo("\nAt the chosen budget:" if faults else "\nNo period is marked as a fault.")
    for fault in faults:
        name = fault["note"] or ", ".join(fault["streams"]) or "fault"
        click.echo(printable(f"  {fault['start']}  {name}: {outcome_words(fault)}"))
