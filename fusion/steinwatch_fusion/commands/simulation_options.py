"""The options that `plan`, `calibrate` and `reproduce` share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

from steinwatch_common.console import DURATION
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import format_duration
from steinwatch_fusion.cluster.settings import cluster_flags, jobs_flag, take_cluster
from steinwatch_fusion.detectors import DEFAULT_BANK, NAMES
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.thresholds.workers import open_workers

Command = Callable[..., None]

MOST_STREAMS = 10_000_000


@dataclass(frozen=True)
class Budget:
    detectors: tuple[str, ...]
    arl: float
    tick_s: float | None
    proved: bool

    def ticks(self, count: float) -> str:
        """So many ticks in words, and how long they take if the tick is known."""
        number = f"{count:,.0f}" if count >= 100 else f"{count:.1f}"
        return f"{number} ticks" + (f" ({format_duration(count * self.tick_s)})" if self.tick_s else "")

    def words(self) -> str:
        return (
            f"a false alarm every {self.ticks(self.arl)} {'or more, proved' if self.proved else 'on average'}"
        )


def budget_options(command: Command) -> Command:
    """Passes `budget`, with the defaults of `detect` and the daemon."""

    @click.option("--tick", type=DURATION, help="The length of a tick, such as 1s.")
    @click.option("--arl", type=float, metavar="TICKS", help="The mean ticks between false alarms.")
    @click.option(
        "--false-alarm-every", "every", type=DURATION, help="The same as a time, such as 30d. Needs --tick."
    )
    @click.option(
        "--proved", is_flag=True, help="Use the higher thresholds for which the budget is a theorem."
    )
    @click.option(
        "--detector",
        "names",
        multiple=True,
        metavar="NAME",
        help=f"One of {', '.join(NAMES)}; repeat it for a bank. [default: {', '.join(DEFAULT_BANK)}]",
    )
    @functools.wraps(command)
    def with_budget(
        tick: float | None,
        arl: float | None,
        every: float | None,
        proved: bool,
        names: tuple[str, ...],
        **rest: Any,
    ) -> None:
        if tick == 0:
            raise SteinwatchError("--tick is zero; give its length, such as 1s")
        if every is not None and tick is None:
            raise SteinwatchError("--false-alarm-every needs the length of a tick; give --tick, or use --arl")
        settings = DetectionSettings(detectors=names or DEFAULT_BANK, arl=arl, false_alarm_every_s=every)
        command(budget=Budget(settings.detectors, settings.budget(tick), tick, proved), **rest)

    return with_budget


def worker_options(command: Command) -> Command:
    """Passes `seed`, and `workers`, which opens them when called."""

    @click.option(
        "--seed", type=int, default=0, show_default=True, help="The same seed gives the same results."
    )
    @jobs_flag
    @cluster_flags
    @functools.wraps(command)
    def with_workers(jobs: int | None, **rest: Any) -> None:
        cluster = take_cluster(rest)
        command(workers=functools.partial(open_workers, cluster, jobs), **rest)

    return with_workers
