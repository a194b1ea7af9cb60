"""`steinwatch calibrate`."""

import json
import os
from pathlib import Path

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.commands.simulation_options import MOST_STREAMS, Budget, budget_options, worker_options
from steinwatch_fusion.detectors import DetectorSpec
from steinwatch_fusion.paper.planning import LONGEST_WINDOW
from steinwatch_fusion.thresholds import thresholds
from steinwatch_fusion.thresholds.calibrated import Opener
from steinwatch_fusion.thresholds.direct import measured_arl
from steinwatch_fusion.thresholds.null_models import USUAL_WINDOW, target_of_rank
from steinwatch_fusion.thresholds.table import write_table


@click.command()
@click.option("--streams", type=click.IntRange(1, MOST_STREAMS), metavar="K", help="How many.")
@click.option(
    "--window",
    type=click.IntRange(1, LONGEST_WINDOW),
    default=USUAL_WINDOW,
    metavar="W",
    show_default=True,
    help="The longest window.",
)
@click.option(
    "--target-rank",
    "rank",
    type=click.IntRange(0, 1000),
    default=1,
    metavar="D",
    help="The target's dimension: 0 for zero, 1 for mean (the default), or the sources of a spatial model.",
)
@click.option("--check", type=click.IntRange(2), metavar="N", help="Then run noise until N false alarms.")
@click.option(
    "--table",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Instead, simulate the shipped table's rows for these detectors, and put them in this file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@budget_options
@worker_options
def calibrate(
    streams: int | None,
    window: int,
    rank: int,
    check: int | None,
    table: Path | None,
    as_json: bool,
    budget: Budget,
    seed: int,
    workers: Opener,
) -> None:
    """Show the thresholds for a budget, and check them by simulation.

    Unusual settings are simulated now and cached, so that the daemon need not do it.
    """
    if (streams is None) == (table is None):
        raise SteinwatchError("give either --streams, for thresholds, or --table, to make the table")
    if streams is None:
        assert table is not None
        if not os.access(table.parent, os.W_OK):
            raise SteinwatchError(f"cannot write in {table.parent}; give --table a file in a writable folder")
        with workers() as opened:
            write_table(table, budget.detectors, seed, opened)
        return
    if rank > streams:
        raise SteinwatchError(f"--target-rank {rank} is more than --streams {streams}; lower it")
    specs = [DetectorSpec(name, streams, window, target_of_rank(rank, streams)) for name in budget.detectors]
    levels = thresholds(specs, budget.arl, proved=budget.proved, workers=workers)
    result = {
        "streams": streams,
        "arl": budget.arl,
        "proved": budget.proved,
        "thresholds": dict(zip(budget.detectors, levels, strict=True)),
    }
    lines = [
        f"for {budget.words()}:",
        *(f"  {spec.name:<13}{level:.6g}" for spec, level in zip(specs, levels, strict=True)),
    ]
    if check:
        with workers() as opened:
            arl, error = measured_arl(specs, levels, check, seed, opened)
        result |= {"measured_arl": arl, "measured_arl_se": error, "alarms": check}
        lines.append(f"measured: one every {budget.ticks(arl)}, standard error {error / arl:.1%}")
    click.echo(json.dumps(result) if as_json else "\n".join(lines))
