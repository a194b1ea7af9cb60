"""Simulate beside a program that cannot wait, in one process of low priority."""

import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from steinwatch_fusion.thresholds.cache import cached
from steinwatch_fusion.thresholds.curves import Curve
from steinwatch_fusion.thresholds.workers import Workers, process_pool

log = logging.getLogger(__name__)

Simulation = Callable[[Workers], list[Curve]]


class NotReady(Exception):
    """The simulation is under way, or has failed."""


class Background:
    def __init__(self) -> None:
        self._pool: Any = None
        self._started: dict[str, Future[list[Curve]]] = {}
        self._failed = False

    def result(self, question: str, simulation: Simulation) -> list[Curve]:
        if not self._failed:
            try:
                if (future := self._started.get(question) or self._start(question, simulation)).done():
                    return future.result()
            except (BrokenExecutor, MemoryError, OSError) as error:
                self._failed = True
                log.warning(
                    "the simulation failed (%s), so the proved thresholds stay; run `steinwatch calibrate`",
                    type(error).__name__,
                )
        raise NotReady

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)

    def _start(self, question: str, simulation: Simulation) -> Future[list[Curve]]:
        log.warning("simulating %s; until that is done, the higher, proved thresholds serve", question)
        self._pool = self._pool or process_pool(1, idle_s=10)
        self._started[question] = self._pool.submit(_simulate, question, simulation)
        return self._started[question]


BACKGROUND: ContextVar[Background | None] = ContextVar("background", default=None)


@contextmanager
def in_background() -> Iterator[None]:
    """Inside, `thresholds` never waits: it gives the proved ones until its simulation has ended."""
    token = BACKGROUND.set(background := Background())
    try:
        yield
    finally:
        BACKGROUND.reset(token)
        background.close()


def answer_to(question: str, simulation: Simulation) -> list[Curve]:
    """For another process, what `thresholds` would get here. It raises `NotReady` in the same cases."""
    background = BACKGROUND.get()
    return cached(
        question,
        partial(background.result, question, simulation) if background else partial(simulation, Workers()),
    )


def _simulate(question: str, simulation: Simulation) -> list[Curve]:
    """The child fills the cache itself, so the work is kept even if nobody asks again."""
    os.nice(10)
    return cached(question, partial(simulation, Workers()))
