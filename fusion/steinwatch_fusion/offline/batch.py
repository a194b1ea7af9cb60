"""Several recordings side by side, on the local cores or on a Dask cluster."""

import contextlib
import queue
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.cluster.connection import open_client
from steinwatch_fusion.cluster.settings import ClusterSettings
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.job import Job, Outcome
from steinwatch_fusion.thresholds.workers import process_pool

Lanes = tuple[int, Callable[[Job], Outcome]]  # how many jobs can run at once, and a call that does one

_PROGRESS_EVERY_S = 0.2


def outcomes(
    jobs: Sequence[Job], cluster: ClusterSettings, processes: int | None, console: Console
) -> Generator[Outcome, None, None]:
    """In the jobs' order, each as soon as those before it are done."""
    lanes = _on_cluster(cluster) if cluster.scheduler else _on_cores(processes, len(jobs))
    sizes = [_size(job.file) for job in jobs]
    with lanes as (count, do):
        threads = ThreadPoolExecutor(count)
        try:
            futures = [threads.submit(do, job) for job in jobs]
            waiting, rows, size_done = dict(zip(futures, sizes, strict=True)), 0, 0
            for future in futures:
                while future in waiting:
                    for done in wait(waiting, _PROGRESS_EVERY_S, FIRST_COMPLETED).done:
                        size_done += waiting.pop(done)
                        rows += (done.result().summary or {}).get("rows", 0)
                    count_done = f"{len(jobs) - len(waiting):,} of {len(jobs):,} files, "
                    console.progress("watching", rows, size_done / sum(sizes), count_done)
                yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def _size(file: str) -> int:
    try:
        return Path(file).stat().st_size + 1
    except OSError:  # its job says why
        return 1


@contextlib.contextmanager
def _on_cores(processes: int | None, jobs: int) -> Iterator[Lanes]:
    """A pool for each process, since a process that dies breaks its whole pool."""
    import loky  # type: ignore[import-untyped]

    try:
        pools = [process_pool(1) for _ in range(min(processes or loky.cpu_count(), jobs))]
    except OSError:  # a sandbox with no semaphores
        pools = []
    idle: queue.SimpleQueue[int] = queue.SimpleQueue()
    for lane in range(len(pools)):
        idle.put(lane)

    def do(job: Job) -> Outcome:
        lane = idle.get()
        try:
            outcome: Outcome = pools[lane].submit(job.run).result()
            return outcome
        except BrokenExecutor:
            pools[lane] = process_pool(1)
            return Outcome(job.file, error="the process that read it died; it may have run out of memory")
        finally:
            idle.put(lane)

    try:
        yield (len(pools), do) if pools else (1, Job.run)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _on_cluster(settings: ClusterSettings) -> Iterator[Lanes]:
    """Each file is sent when a worker has room for it, so the workers need no shared folder."""
    with open_client(settings) as client:
        import distributed

        from steinwatch_fusion.cluster.release import RELEASE

        def do(job: Job) -> Outcome:
            try:
                # As one opaque call, so that Dask does not search the bytes and names for its own keys.
                sent = _Sent(job, job.contents(), RELEASE)
                outcome: Outcome = client.submit(sent, pure=False).result()
                return outcome
            except distributed.KilledWorker:
                return Outcome(job.file, error="each worker that read it died; they may lack memory")
            except (CancelledError, OSError, distributed.client.ClosedClientError):
                return Outcome(job.file, error=f"the scheduler at {settings.scheduler} was lost")
            except Exception as error:
                return Outcome(job.file, error=str(error))

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield sum(client.nthreads().values()) + 1, do


class _Sent:
    def __init__(self, job: Job, contents: dict[str, bytes], release: str) -> None:
        self._job, self._contents, self._release = job, contents, release

    def __call__(self) -> Outcome:
        import distributed

        from steinwatch_fusion.cluster.release import RELEASE, refusal

        # The worker may have joined since all were checked.
        worker: Any = distributed.get_worker()
        if refused := refusal(str(worker.name), RELEASE, self._release):
            raise SteinwatchError(refused)
        return self._job.run_on_copies(self._contents)
