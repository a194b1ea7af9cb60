"""`steinwatch detect`."""

from pathlib import Path
from typing import Any

import click

from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_common.recording.flags import reader_flags
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.flags import FILE, choose, learning_flags, watching_flags
from steinwatch_fusion.offline.plot import Plot, check_plot_file
from steinwatch_fusion.offline.report import print_json, print_words, summary_words
from steinwatch_fusion.offline.run import Run


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON event a line.")
@click.option("--plot", "plot_file", type=FILE, help="Draw the run into a .png, .svg or .pdf file.")
@watching_flags
@learning_flags
@reader_flags
def detect(file: str, as_json: bool, plot_file: Path | None, read_options: ReadOptions, **flags: Any) -> None:
    """Find the changes in a recording.

    FILE is a table of readings, wide or long, or - for standard input. With no other option, the
    baseline is learned from its first rows. Standard error says what was taken for what.
    """
    choices, show = choose(**flags), print_json if as_json else print_words
    if file == choices.train == "-":
        raise click.UsageError(
            "standard input can be read only once; give --train a file, or use --train-rows"
        )
    if plot_file:
        check_plot_file(plot_file)
    by_time = choices.tick_s is not None
    with (
        Console() as console,
        open_recording(file, read_options, by_time=by_time, progress=console.progress) as recording,
    ):
        run = Run(recording, choices, read_options, console)
        plot = Plot(run.monitor) if plot_file else None
        for event in run.events(plot.add if plot else None):
            console.clear()
            show(event)
    show(run.summary())
    if plot and plot_file:
        title = f"{Path(recording.name).name}: {summary_words(run.summary())}"
        plot.save(plot_file, title, run.tick_word)
    if run.interrupted:
        raise click.Abort
