"""The workers that a long-running program can use now, each with an actor of that program's.

A thread follows the scheduler, through its losses and returns. Dask does not restore a lost actor, and
takes minutes to give up on a silent worker, so a worker is called lost here. That is final: when it is
heard again it comes back as a new `Worker`, with a new actor.
"""

import asyncio
import concurrent.futures
import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from steinwatch_fusion.cluster.connection import client_options, unreachable, worker_name
from steinwatch_fusion.cluster.release import refusal, release_probe
from steinwatch_fusion.cluster.settings import ClusterSettings

log = logging.getLogger(__name__)

SILENT_S = 10.0  # a worker reports to its scheduler every 0.5 to 5 s, by the size of the cluster
_POLL_S = 0.5
_MEANWHILE_EVERY_S = 0.005
# For a worker that reports and yet does not answer. A large call brings more work, and gets more time.
_ANSWER_S, _ANSWER_S_PER_MB = 60.0, 5.0
# A worker that keeps failing is tried ever more seldom, since each try moves work to it and back.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 300.0


class Worker:
    def __init__(self, name: str, address: str, future: Any, actor: Any) -> None:
        self.name, self.address = name, address
        self.trouble: str | None = None  # why it is lost
        self.since_s = time.monotonic()
        self._future, self._actor = future, actor  # the actor lives as long as its future is held
        self._calls = 0

    def lose(self, trouble: str) -> None:
        self.trouble = self.trouble or trouble

    async def call(self, request: bytes) -> bytes:
        self._calls += 1
        patience_s = _ANSWER_S + _ANSWER_S_PER_MB * len(request) / 1e6
        return bytes(await asyncio.wait_for(self._actor.serve(self._calls, request), patience_s))

    async def release(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone too
            await asyncio.wait_for(self._future.cancel(), SILENT_S)


class Excluded(NamedTuple):
    name: str
    reason: str
    until_s: float


class Roster:
    """`actor` is a class with `serve(number, request) -> bytes`, where the calls are numbered from 1."""

    def __init__(self, settings: ClusterSettings, actor: type) -> None:
        self.settings = settings
        self.connected = False
        self.problem: str | None = None  # with the scheduler
        # What the program does while it waits. It says whether it could do more at once.
        self.meanwhile: Callable[[], bool] = lambda: False
        self._options, self._actor = client_options(settings), actor
        self._workers: dict[str, Worker] = {}  # by address, as are the next three
        self._excluded: dict[str, Excluded] = {}
        self._pauses_s: dict[str, float] = {}
        self._admitting: dict[str, asyncio.Task[None]] = {}
        self._news: deque[str] = deque()
        self._loop = asyncio.new_event_loop()
        self._main = self._loop.create_task(self._follow_for_ever())
        self._thread = threading.Thread(target=self._run, name="dask", daemon=True)
        self._thread.start()

    @property
    def workers(self) -> list[Worker]:
        return [worker for worker in self._workers.copy().values() if not worker.trouble]

    @property
    def excluded(self) -> list[Excluded]:
        """The scheduler's workers that are not used."""
        return list(self._excluded.copy().values())

    def take_news(self) -> list[str]:
        return [self._news.popleft() for _ in range(len(self._news))]

    def answers(self, requests: Mapping[Worker, bytes]) -> Iterator[tuple[Worker, bytes]]:
        """Send them all, and give each answer as it comes. A worker that gives none is lost."""
        calls = {
            asyncio.run_coroutine_threadsafe(worker.call(request), self._loop): worker
            for worker, request in requests.items()
        }
        busy = False
        while calls:
            concurrent.futures.wait(calls, 0 if busy else _MEANWHILE_EVERY_S, "FIRST_COMPLETED")
            for call, worker in list(calls.items()):
                if call.done() or worker.trouble:
                    del calls[call]
                    if worker.trouble:
                        call.cancel()
                    elif error := call.exception():
                        worker.lose(_words(error))
                    else:
                        yield worker, call.result()
            busy = bool(calls) and self.meanwhile()

    @contextlib.contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Inside, nothing is done `meanwhile`."""
        meanwhile, self.meanwhile = self.meanwhile, lambda: False
        try:
            yield
        finally:
            self.meanwhile = meanwhile

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._main.cancel)
        self._thread.join(3)

    def _run(self) -> None:
        asyncio.set_event_loop(self._loop)
        with contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._main)

    async def _follow_for_ever(self) -> None:
        import distributed

        dask: Any = distributed
        while True:
            # An actor's handle finds its client only as the default one.
            client = dask.Client(**self._options, asynchronous=True, direct_to_workers=True)
            try:
                await asyncio.wait_for(client, self._options["timeout"] + _POLL_S)
                self.connected, self.problem = True, None
                self._news.append(f"connected to the Dask scheduler at {self.settings.scheduler}")
                await self._follow(client)
            except Exception as error:
                lost = f"lost the Dask scheduler at {self.settings.scheduler} ({_words(error)})"
                problem = lost if self.connected else unreachable(self.settings, error)
                if not self.problem:
                    self._news.append(f"{problem}; fusion stores and watches by itself meanwhile")
                self.problem = problem
            finally:
                self._leave()
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.close(), 2)
            await asyncio.sleep(2 * _POLL_S)

    def _leave(self) -> None:
        self.connected = False
        for worker in self._workers.values():
            worker.lose("the scheduler is lost")
        for task in self._admitting.values():
            task.cancel()
        self._workers, self._excluded, self._admitting = {}, {}, {}

    async def _follow(self, client: Any) -> None:
        """Until the scheduler is lost. The client would reconnect by itself, but without its actors."""
        link, heard = client.scheduler_comm, dict[str, tuple[float, float]]()
        while True:
            asked = asyncio.ensure_future(client.scheduler.identity())
            try:
                for _ in range(round(SILENT_S / _POLL_S)):
                    await asyncio.wait([asked], timeout=_POLL_S)
                    if client.status != "running" or client.scheduler_comm is not link:
                        raise OSError
                    if asked.done():
                        break
                else:
                    raise TimeoutError
                listed = asked.result()["workers"]
            finally:
                asked.cancel()
            # The scheduler's clock need not be ours, so only a change in `last_seen` counts.
            now_s, before = time.monotonic(), heard
            heard = {address: (found["last_seen"], now_s) for address, found in listed.items()}
            heard |= {at: then for at, then in before.items() if at in heard and then[0] == heard[at][0]}
            await self._review(client, listed, {at for at in heard if now_s - heard[at][1] > SILENT_S})
            await asyncio.sleep(_POLL_S)

    async def _review(self, client: Any, listed: Mapping[str, Any], silent: set[str]) -> None:
        now_s = time.monotonic()
        for address, worker in list(self._workers.items()):
            if address not in listed:
                worker.lose("it has left the cluster")
            elif address in silent:
                worker.lose(f"silent for {SILENT_S:g} s")
            if worker.trouble:
                del self._workers[address]
                if now_s - worker.since_s > _LONGEST_PAUSE_S:
                    self._pauses_s.pop(address, None)
                self._exclude(address, worker.name, f"lost the Dask worker {worker.name} ({worker.trouble})")
                await worker.release()
        self._excluded = {at: each for at, each in self._excluded.items() if at in listed}
        self._pauses_s = {at: each for at, each in self._pauses_s.items() if at in listed}
        self._admitting = {at: task for at, task in self._admitting.items() if not task.done()}
        for address in listed.keys() - self._workers.keys() - self._admitting.keys() - silent:
            if address not in self._excluded or now_s >= self._excluded[address].until_s:
                name = worker_name(address, listed[address])
                self._admitting[address] = asyncio.create_task(self._admit(client, address, name))

    async def _admit(self, client: Any, address: str, name: str) -> None:
        try:
            found = await asyncio.wait_for(client.run(release_probe(), workers=[address]), _ANSWER_S)
            if refused := refusal(name, found[address]):
                self._exclude(address, name, f"refused: {refused}")
                return
            future = client.submit(self._actor, actor=True, workers=[address], pure=False)
            worker = Worker(name, address, future, await asyncio.wait_for(future, _ANSWER_S))
            await worker.call(b"")  # the scheduler may reach a worker that this machine cannot
        except Exception as error:
            self._exclude(address, name, f"cannot use the Dask worker {name} ({_words(error)})")
        else:
            self._excluded.pop(address, None)
            self._workers[address] = worker
            self._news.append(f"the Dask worker {name} has joined")

    def _exclude(self, address: str, name: str, reason: str) -> None:
        if address not in self._excluded or self._excluded[address].reason != reason:
            self._news.append(reason)
        pause_s = self._pauses_s.get(address, _FIRST_PAUSE_S)
        self._pauses_s[address] = min(2 * pause_s, _LONGEST_PAUSE_S)
        self._excluded[address] = Excluded(name, reason, time.monotonic() + pause_s)


def _words(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    return "no connection" if isinstance(error, OSError) else f"{type(error).__name__}: {error}"[:200]
