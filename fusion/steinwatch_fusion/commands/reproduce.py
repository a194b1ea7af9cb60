"""`steinwatch reproduce`."""

import tempfile
from contextlib import AbstractContextManager
from pathlib import Path

import click

from steinwatch_common.extras import require_extra
from steinwatch_common.folder import explained
from steinwatch_fusion.commands.simulation_options import worker_options
from steinwatch_fusion.paper.experiments import FIGURES
from steinwatch_fusion.paper.study import Study
from steinwatch_fusion.thresholds.calibrated import Opener

_RUNS, _QUICK_RUNS = 4000, 200


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="figures",
    show_default=True,
    help="The folder for NAME.png and NAME.csv, which replace any of those names.",
)
@click.option("--figure", "names", type=click.Choice(list(FIGURES)), multiple=True, help="Only these.")
@click.option("--quick", is_flag=True, help=f"{_QUICK_RUNS} runs a point instead of {_RUNS:,}.")
@click.option("--no-plots", is_flag=True, help="Write the CSV files alone, which needs no extra.")
@worker_options
def reproduce(
    out: Path, names: tuple[str, ...], quick: bool, no_plots: bool, seed: int, workers: Opener
) -> None:
    """Simulate every figure of the paper (arXiv 2404.05486), as PNG and CSV."""
    if not no_plots:
        require_extra("plot", "drawing the figures (or give --no-plots)", "matplotlib")
    with workers() as opened:
        study = Study(_QUICK_RUNS if quick else _RUNS, seed, opened)
        for name in dict.fromkeys(names or FIGURES):
            with _writing(out):
                out.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=out).close()  # fail before the work, not after it
            figure = FIGURES[name](study)
            with _writing(out):
                figure.write_csv(out / f"{name}.csv")
                click.echo(out / f"{name}.csv")
                if not no_plots:
                    figure.draw(out / f"{name}.png")
                    click.echo(out / f"{name}.png")


def _writing(folder: Path) -> AbstractContextManager[None]:
    return explained(f"write in {folder}", "give --out another folder")
