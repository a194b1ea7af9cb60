"""OpenBLAS on one thread while a library call works: on a busy machine, its threads wait for each other.

Their number is one setting for the whole process, and calls may overlap. So the first call to begin lowers
it, and the last to end puts it back. A plain `threadpool_limits` in each could put back another's 1.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from steinwatch_fusion.baseline.later import is_fitting, wait_for_fit

_lock = threading.Lock()
_holders: list[threading.Thread] = []  # one for each call under way
_lowered: dict[Any, int] = {}  # the caller's setting of each library


@contextlib.contextmanager
def one_blas_thread(*, wait: bool = True) -> Iterator[None]:
    """The limit also covers a large fit that is still under way at the end. `wait` says to wait for that."""
    try:
        _hold()
        yield
        if wait and _lowered:
            wait_for_fit()
    finally:
        _release()


@functools.cache
def _libraries() -> list[Any]:
    """Those that NumPy's wheels hold. Others have a setting for each thread, which only that can put back."""
    found = ThreadpoolController().select(internal_api="openblas").lib_controllers
    return [library for library in found if library.threading_layer == "pthreads"]


def _hold() -> None:
    with _lock:
        _holders.append(threading.current_thread())
        for library in _libraries():
            if (threads := library.num_threads) > 1:
                _lowered[library] = threads
                _set_threads(library, 1)


def _release() -> None:
    with _lock:
        _holders.remove(threading.current_thread())
        if not _holders and _lowered and is_fitting():
            (waiter := threading.Thread(target=_release_after_fit)).start()
            _holders.append(waiter)
        _restore_if_free()


def _release_after_fit() -> None:
    wait_for_fit()
    _release()


def _restore_if_free() -> None:
    while _lowered and not _holders:
        library, threads = _lowered.popitem()
        if library.num_threads == 1:  # or else the caller has chosen anew
            _set_threads(library, threads)


def _set_threads(library: Any, threads: int) -> None:
    """threadpoolctl ignores every thread but the one that set the number first, until that is cleared."""
    library.clear_controlling_thread(force=True)
    library.set_num_threads(threads)
    library.clear_controlling_thread()


def _after_fork() -> None:
    """A child has only the thread that forked."""
    global _lock
    _lock = threading.Lock()
    _holders[:] = [thread for thread in _holders if thread is threading.current_thread()]
    _restore_if_free()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
