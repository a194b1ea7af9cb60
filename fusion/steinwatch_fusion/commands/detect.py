"""`steinwatch detect`."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_common.recording.flags import reader_flags
from steinwatch_fusion.cluster.settings import ClusterSettings, cluster_flags, jobs_flag, take_cluster
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.flags import FILE, Choices, choose, learning_flags, marks_flag, watching_flags
from steinwatch_fusion.offline.marks import read_marks
from steinwatch_fusion.offline.page import Page, check_report_file
from steinwatch_fusion.offline.plot import Plot, check_plot_file
from steinwatch_fusion.offline.report import print_json, print_words, summary_words
from steinwatch_fusion.offline.run import Run
from steinwatch_fusion.thresholds.workers import check_jobs


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON event a line.")
@click.option("--plot", "plot_file", type=FILE, help="Draw the run into a .png, .svg or .pdf file.")
@click.option(
    "--report", "report_file", type=FILE, help="Write a report to read and send, as one .html file."
)
@marks_flag
@watching_flags
@learning_flags
@reader_flags
@jobs_flag
@cluster_flags
def detect(
    files: tuple[str, ...],
    as_json: bool,
    plot_file: Path | None,
    report_file: Path | None,
    marks_file: Path | None,
    read_options: ReadOptions,
    jobs: int | None,
    **flags: Any,
) -> None:
    """Find the changes in recordings.

    FILE is a table of readings, wide or long, or - for standard input. With no other option, the
    baseline is learned from its first rows. Standard error says what was taken for what. Several
    files are watched apart from each other, side by side, and end in one table.
    """
    check_jobs(cluster := take_cluster(flags), jobs)
    marks = read_marks(marks_file, read_options.timezone) if marks_file else []
    choices = dataclasses.replace(choose(**flags), marks=tuple(marks), trials=bool(report_file))
    if len(files) == 1 and not cluster.scheduler:
        _detect_one(files[0], choices, read_options, as_json, plot_file, report_file)
        return
    if plot_file or report_file:
        flag = "--plot" if plot_file else "--report"
        raise click.UsageError(f"{flag} draws one file, on this machine; give that file alone")
    if "-" in (*files, choices.train):
        raise click.UsageError("standard input goes with no other FILE and no --scheduler; save it first")
    _detect_several(list(dict.fromkeys(files)), choices, read_options, as_json, cluster, jobs)


def _detect_several(
    files: list[str],
    choices: Choices,
    read_options: ReadOptions,
    as_json: bool,
    cluster: ClusterSettings,
    processes: int | None,
) -> None:
    from steinwatch_fusion.offline.batch import outcomes
    from steinwatch_fusion.offline.batch_report import print_outcome, print_table, table_row
    from steinwatch_fusion.offline.job import Job

    baselines = Baselines.load(choices.settings)
    jobs, rows, failed = [Job(file, choices, read_options, baselines) for file in files], [], 0
    with Console() as console, contextlib.closing(outcomes(jobs, cluster, processes, console)) as done:
        for outcome in done:
            print_outcome(outcome, console, as_json=as_json)
            rows.append(table_row(outcome))
            failed += outcome.summary is None
    if not as_json:
        print_table(rows)
    if failed:
        raise SteinwatchError(f"{failed:,} of {len(files):,} files failed")


def _detect_one(
    file: str,
    choices: Choices,
    read_options: ReadOptions,
    as_json: bool,
    plot_file: Path | None,
    report_file: Path | None,
) -> None:
    show = print_json if as_json else print_words
    if file == choices.train == "-":
        raise click.UsageError(
            "standard input can be read only once; give --train a file, or use --train-rows"
        )
    if plot_file:
        check_plot_file(plot_file)
    if report_file:
        check_report_file(report_file)
    by_time = choices.tick_s is not None
    with (
        Console() as console,
        open_recording(file, read_options, by_time=by_time, progress=console.progress) as recording,
    ):
        run = Run(recording, choices, read_options, console)
        plot, page = Plot(run.monitor) if plot_file else None, Page(run) if report_file else None
        for event in run.events(*(each.add for each in (plot, page) if each)):
            console.clear()
            show(event)
    show(run.summary())
    if plot:
        plot.save(plot_file, f"{Path(recording.name).name}: {summary_words(run.summary())}", run.axes())
    if page and report_file:
        page.save(report_file, Path(recording.name).name, recording.notes)
    if run.interrupted:
        raise click.Abort
