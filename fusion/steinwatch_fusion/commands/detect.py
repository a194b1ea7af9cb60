"""`steinwatch detect`."""

from typing import Any

import click

from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_common.recording.flags import reader_flags
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.flags import choose, learning_flags, watching_flags
from steinwatch_fusion.offline.report import print_json, print_words
from steinwatch_fusion.offline.run import Run


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON event a line.")
@watching_flags
@learning_flags
@reader_flags
def detect(file: str, as_json: bool, read_options: ReadOptions, **flags: Any) -> None:
    """Find the changes in a recording."""
    choices, console = choose(**flags), Console()
    show = print_json if as_json else print_words
    with open_recording(file, read_options, by_time=choices.tick_s is not None) as recording:
        run = Run(recording, choices, read_options, console)
        for event in run.events():
            console.clear()
            show(event)
    console.clear()
    show(run.summary())
