"""A large fit is made beside the ticks, and comes into use at a fixed later row. So it holds up no alarm,
and events do not depend on how long it took.
"""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

T = TypeVar("T")

LARGE_FIT = 1 << 15  # readings, which take some milliseconds
_waiting: deque["Later[Any]"] = deque()  # groups that began together are due together
_running = threading.Lock()  # held by the one thread that works those off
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
        self._work, self._context, self._turn = [work], contextvars.copy_context(), threading.Lock()
        _waiting.append(self)
        if _running.acquire(blocking=False):
            threading.Thread(target=_do_all).start()

    def result(self) -> T:
        self.do()
        return self._future.result()

    def do(self) -> None:
        """In whichever thread comes first."""
        with self._turn:
            try:
                if self._work:
                    self._future.set_result(self._context.run(self._work.pop()))
            except Exception as error:
                self._future.set_exception(error)


def _do_all() -> None:
    try:
        while _waiting:
            _waiting.popleft().do()
    finally:
        _running.release()
