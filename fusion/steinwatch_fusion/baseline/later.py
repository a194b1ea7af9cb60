"""A large fit is made beside the ticks, and comes into use at a fixed later row. So it holds up no alarm,
and events do not depend on how long it took.
"""

import contextvars
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

T = TypeVar("T")

LARGE_FIT = 1 << 15  # readings, which take some milliseconds
_running = threading.Lock()  # one at a time, or the samples of hundreds of groups would wait in memory
if hasattr(os, "register_at_fork"):  # a child would wait for ever for a thread that it does not have
    os.register_at_fork(
        before=_running.acquire, after_in_parent=_running.release, after_in_child=_running.release
    )


def is_fitting() -> bool:
    return _running.locked()


def wait_for_fit() -> None:
    with _running:
        pass


class Later(Generic[T]):
    """What `work` returns. It must read nothing that changes meanwhile."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._future: Future[T] = Future()
        if _running.acquire(blocking=False):
            threading.Thread(target=contextvars.copy_context().run, args=(self._beside, work)).start()
        else:
            self._do(work)

    def result(self) -> T:
        return self._future.result()

    def _beside(self, work: Callable[[], T]) -> None:
        try:
            self._do(work)
        finally:
            _running.release()

    def _do(self, work: Callable[[], T]) -> None:
        try:
            self._future.set_result(work())
        except Exception as error:
            self._future.set_exception(error)
