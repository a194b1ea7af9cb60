"""Where simulations run: on the local cores or on a Dask cluster, with the same results for a seed.

Work is cut into jobs whose number, size and random streams depend on the question alone.
"""

import hashlib
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from steinwatch_common.children import exit_with_parent
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import printable
from steinwatch_fusion.cluster.settings import ClusterSettings

T = TypeVar("T")

_BAR_WIDTH = 30
_LINE_EVERY_S = 5.0
# Each process has a core to itself, where further threads would only compete.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def generator(seed: int | str, *purpose: object) -> np.random.Generator:
    """A random stream of its own for each purpose, the same in every process."""
    digest = hashlib.sha256(repr((seed, *purpose)).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest)))


def shares_of(total: int, most: int) -> list[int]:
    """Cut `total` runs into jobs of at most `most`."""
    return [min(most, total - done) for done in range(0, total, most)]


class Workers:
    """Runs jobs and shows their progress. Without an executor they run in this process."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor

    def run(self, jobs: Sequence[Callable[[], T]], label: str) -> list[T]:
        """The jobs' results, in the jobs' order."""
        with _progress(label, len(jobs)) as advance:
            if self._executor is None:
                return [advance(job()) for job in jobs]
            futures = [self._executor.submit(job) for job in jobs]
            try:
                for future in as_completed(futures):
                    advance(future.result())
            finally:
                for future in futures:
                    future.cancel()
            return [future.result() for future in futures]


@contextmanager
def open_workers(
    scheduler: str | ClusterSettings | None = None, processes: int | None = None
) -> Iterator[Workers]:
    """The cluster of a Dask scheduler, or else so many local processes: by default one a core."""
    cluster = scheduler if isinstance(scheduler, ClusterSettings) else ClusterSettings(scheduler or None)
    check_jobs(cluster, processes)
    with _cluster(cluster) if cluster.scheduler else _local(processes) as executor:
        yield Workers(executor)


def check_jobs(cluster: ClusterSettings, processes: int | None) -> None:
    if cluster.scheduler and processes:
        raise SteinwatchError("--jobs counts local processes, and --scheduler uses none; give one of them")


def process_pool(processes: int, idle_s: float | None = None) -> Any:
    """Unlike multiprocessing, loky neither forks a threaded daemon nor runs the user's script again."""
    import loky  # type: ignore[import-untyped]

    try:
        return loky.ProcessPoolExecutor(
            processes, timeout=idle_s, env=_ONE_THREAD, initializer=_follow, initargs=(os.getpid(),)
        )
    except NotImplementedError as error:
        raise OSError(str(error)) from None


@contextmanager
def _local(processes: int | None) -> Iterator[Executor | None]:
    import loky

    # A Dask worker under its nanny is daemonic, and may have no children.
    processes = 1 if multiprocessing.current_process().daemon else processes or loky.cpu_count()
    try:
        pool = process_pool(processes) if processes > 1 else None
    except OSError:  # a sandbox with no semaphores
        pool = None
    try:
        yield pool
    finally:
        if pool:
            pool.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even by kill -9."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent(parent)


@contextmanager
def _cluster(settings: ClusterSettings) -> Iterator[Executor]:
    from steinwatch_fusion.cluster.connection import open_client

    with open_client(settings) as client:
        yield client.get_executor(pure=False)


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[T], T]]:
    """A bar on a terminal, and elsewhere a line now and then. The function passes its argument through."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    done, shown_s = 0, time.monotonic()

    def advance(result: T) -> T:
        nonlocal done, shown_s
        done += 1
        if terminal or done == total or time.monotonic() - shown_s > _LINE_EVERY_S:
            shown_s = time.monotonic()
            bar = ("#" * (_BAR_WIDTH * done // total)).ljust(_BAR_WIDTH, "-")
            line = f"[{bar}] {done / total:4.0%} {printable(label)}"
            print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
        return result

    try:
        yield advance
    finally:
        if terminal and done:
            print(file=sys.stderr)
