"""`steinwatch plan`."""

import json
import math
from dataclasses import asdict

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.commands.simulation_options import MOST_STREAMS, Budget, budget_options, worker_options
from steinwatch_fusion.paper.planning import LONGEST_WINDOW, Plan, Prediction, Question, make_plan
from steinwatch_fusion.thresholds.calibrated import Opener

_LEAST_NORM, _MOST_NORM = 1e-3, 1e5


@click.command()
@click.option("--streams", type=click.IntRange(1, MOST_STREAMS), metavar="K", required=True, help="How many.")
@click.option(
    "--shift", type=float, help="The smallest shift of interest, in deviations of an affected stream."
)
@click.option("--norm", type=float, help="The same as the paper states it: the norm over all streams.")
@click.option(
    "--affected", type=click.IntRange(1), metavar="N", help="The streams that shift. [default: all]"
)
@click.option("--window", type=click.IntRange(1, LONGEST_WINDOW), metavar="W", help="Judge this window.")
@click.option("--runs", type=click.IntRange(0), metavar="N", help="Simulated changes. [default: up to 400]")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with times in ticks.")
@budget_options
@worker_options
def plan(
    streams: int,
    shift: float | None,
    norm: float | None,
    affected: int | None,
    window: int | None,
    runs: int | None,
    as_json: bool,
    budget: Budget,
    seed: int,
    workers: Opener,
) -> None:
    """Choose a window and thresholds, and see what delay to expect."""
    affected = affected or streams
    if affected > streams:
        raise SteinwatchError(f"--affected {affected} is more than --streams {streams}; lower it")
    if runs == 1:
        raise SteinwatchError("one run has no standard error; give --runs 0 or at least 2")
    question = Question(
        budget.detectors, streams, affected, _norm(shift, norm, affected), budget.arl, budget.proved, window
    )
    answer = make_plan(question, runs, seed, workers)
    if as_json:
        click.echo(json.dumps({**asdict(question), "tick_s": budget.tick_s, **asdict(answer)}))
    else:
        click.echo("\n".join(f"{label:<12}{text}" for label, text in _lines(question, answer, budget)))


def _norm(shift: float | None, norm: float | None, affected: int) -> float:
    sizes = [size for size in (norm, shift and abs(shift) * math.sqrt(affected)) if size is not None]
    if len(sizes) != 1:
        raise SteinwatchError("the smallest shift of interest is needed once; give --shift or --norm")
    if not _LEAST_NORM <= sizes[0] <= _MOST_NORM:
        raise SteinwatchError(
            f"the shift has norm {sizes[0]:g}; give one of {_LEAST_NORM:g} to {_MOST_NORM:g} deviations"
        )
    return sizes[0]


def _lines(question: Question, answer: Plan, budget: Budget) -> list[tuple[str, str]]:
    each = question.norm / math.sqrt(question.affected)
    where = f"{question.affected:,} of {question.streams:,}"
    delay = "not simulated; --runs 20 does it, at some cost in time"
    if answer.delay is not None:
        delay = f"{budget.ticks(answer.delay)} on average ({answer.runs} runs, error {answer.delay_se:.2g})"
    return [
        (
            "change",
            f"{each:.3g} deviations in {where} streams (norm {question.norm:.3g})",
        ),
        ("budget", budget.words()),
        ("window", f"{answer.window:,} ticks"),
        ("thresholds", ", ".join(f"{name} {level:.4g}" for name, level in answer.thresholds.items())),
        ("delay", delay),
        ("theory", f"{answer.theory_of} with its best single window; running more can only be faster"),
        ("", f"this change: {_prediction(answer.theory, budget)}"),
        ("", f"this norm, worst direction: {_prediction(answer.worst_direction, budget)}"),
    ]


def _prediction(prediction: Prediction, budget: Budget) -> str:
    if prediction.approximation is None or prediction.bound is None:
        return f"no bound, as {prediction.window:,} ticks are too few to estimate it; raise --window"
    return (
        f"w = {prediction.window:,}, about {budget.ticks(prediction.approximation)}, "
        f"at most {budget.ticks(prediction.bound)} by Theorem 1"
    )
