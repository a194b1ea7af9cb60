"""`steinwatch fit`."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_common.recording.flags import reader_flags
from steinwatch_common.text import printable
from steinwatch_fusion.monitor.baselines import save_baselines
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.flags import FILE, choose, learning_flags, marks_flag
from steinwatch_fusion.offline.marks import read_marks
from steinwatch_fusion.offline.report import print_json
from steinwatch_fusion.offline.training import check_output, fit_recording, report_of


@click.command()
@click.argument("file")
@click.option("--output", "-o", type=FILE, help="Where to save it.  [default: FILE's name with .baseline]")
@click.option("--train-rows", type=click.IntRange(1), metavar="N", help="Learn from the first N rows only.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON object.")
@marks_flag
@learning_flags
@reader_flags
def fit(
    file: str,
    output: Path | None,
    marks_file: Path | None,
    as_json: bool,
    read_options: ReadOptions,
    **flags: Any,
) -> None:
    """Learn a baseline from a healthy recording, and save it.

    FILE is a table of readings, or - for standard input. `detect --baseline` and the daemon's
    `baseline` setting load the result.
    """
    marks = read_marks(marks_file, read_options.timezone) if marks_file else []
    choices = dataclasses.replace(choose(**flags), marks=tuple(marks))
    output = output or Path(("stdin" if file == "-" else Path(file).stem) + ".baseline")
    check_output(output)
    by_time = choices.tick_s is not None
    with (
        Console() as console,
        open_recording(file, read_options, by_time=by_time, progress=console.progress) as recording,
    ):
        training, baselines = fit_recording(recording, choices, console)
    save_baselines(baselines, output)
    report = report_of(baselines)
    if as_json:
        streams = list(dict.fromkeys(name for baseline in baselines.values() for name in baseline.streams))
        learned = {"ticks": len(training.block.ticks), "tick_s": training.tick_s, "streams": streams}
        groups = {name: each.streams for name, each in baselines.items() if name is not None}
        print_json({"event": "baseline", "file": str(output), **learned, "groups": groups, "report": report})
        return
    for line in [
        *report,
        f"Saved as {output}. Use it with: steinwatch detect FILE --baseline {output}",
    ]:
        click.echo(printable(line))
