"""A library call does its linear algebra on one thread, and gives the caller's setting back."""

import os
import pickle
import threading

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from steinwatch_fusion import Monitor, SteinwatchError, detect, fit, make_detector
from steinwatch_fusion.api import blas
from steinwatch_fusion.baseline.later import Later
from support.processes import wait_until

CHOSEN = 3
NOISE = np.random.default_rng(0).standard_normal((300, 4))
ROWS = NOISE + 2 * NOISE[:, :1]


@pytest.fixture
def threads():
    """The caller has chosen several threads. Gives the function that reads the present number."""
    blas._libraries.cache_clear()  # other tests may have loaded another since
    controller = ThreadpoolController().select(internal_api="openblas")
    with controller.limit(limits=CHOSEN):
        yield lambda: max(library.num_threads for library in controller.lib_controllers)


@pytest.fixture
def slow_fit():
    """Gives the function that starts a fit, and the event that lets it end."""
    go_on = threading.Event()
    yield lambda work: Later(lambda: go_on.wait(60) and work()), go_on
    go_on.set()


def by_rows(**settings):
    monitor = Monitor(train_ticks=100, **settings)
    for second, row in enumerate(ROWS[:130]):
        monitor.update(row, second if settings else None)
    return monitor


CALLS = {
    "detect": lambda: detect(ROWS, train_ticks=100),
    "evaluate": lambda: detect(ROWS, train_ticks=100).evaluate([{"start": 250, "end": 260, "kind": "fault"}]),
    "fit": lambda: fit(ROWS),
    "run": lambda: Monitor(train_ticks=100).run(ROWS),
    "update": by_rows,
    "flush": lambda: by_rows(tick="1s").flush(),
    "restore": lambda: pickle.loads(pickle.dumps(by_rows())).add_streams(["new"]),
    "make_detector": lambda: make_detector("js-srrs", 300, target=NOISE),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_call_uses_one_thread_and_leaves_the_callers_number(threads, monkeypatch, call):
    seen = set()

    def watched(function):
        return lambda *args, **options: seen.add(threads()) or function(*args, **options)

    for name in ("cholesky", "eigh", "inv", "lstsq", "qr", "solve", "svd"):
        monkeypatch.setattr(np.linalg, name, watched(getattr(np.linalg, name)))
    CALLS[call]()
    assert seen == {1}
    assert threads() == CHOSEN


def test_so_does_one_that_fails(threads):
    with pytest.raises(SteinwatchError):
        detect({"flow": []})
    assert threads() == CHOSEN


def test_of_calls_that_overlap_the_last_restores_the_number(threads):
    begun, end = threading.Event(), threading.Event()

    @blas.one_blas_thread()
    def second():
        begun.set()
        end.wait(60)

    with blas.one_blas_thread():
        (other := threading.Thread(target=second)).start()
        begun.wait(60)
    between = threads()
    end.set()
    other.join()
    assert (between, threads()) == (1, CHOSEN)


def test_a_fit_that_outlasts_an_update_keeps_the_limit_and_holds_up_no_row(threads, slow_fit):
    monitor, (start, go_on) = by_rows(), slow_fit
    with blas.one_blas_thread(wait=False):
        later = start(threads)
    monitor.update(ROWS[0])
    go_on.set()
    assert later.result() == 1
    wait_until(lambda: threads() == CHOSEN and not blas._holders)


def test_a_number_chosen_during_such_a_fit_stands(threads, slow_fit):
    start, go_on = slow_fit
    with blas.one_blas_thread(wait=False):
        start(threads)
    with ThreadpoolController().limit(limits=2, user_api="blas"):
        go_on.set()
        wait_until(lambda: not blas._holders and not blas._lowered)
        assert threads() == 2


def test_a_longer_call_waits_for_its_fit(threads, slow_fit):
    start, go_on = slow_fit
    with blas.one_blas_thread():
        start(threads)
        threading.Timer(0.05, go_on.set).start()
    assert threads() == CHOSEN


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_beside_a_call_has_the_callers_number(threads):
    statuses = []

    def fork():
        if not (child := os.fork()):
            os._exit(threads())
        statuses.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

    with blas.one_blas_thread():
        (other := threading.Thread(target=fork)).start()
        other.join()
    assert statuses == [CHOSEN]
