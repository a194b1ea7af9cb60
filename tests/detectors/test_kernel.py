"""The C kernel agrees with its twin, and stays in its arrays whatever it is given. See .ci/sanitize."""

import contextlib
import copy
import itertools
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from steinwatch_fusion import SteinwatchError, make_detector
from steinwatch_fusion.detectors import NAMES, Bank, DetectorSpec, build, kernel_name
from steinwatch_fusion.detectors import kernel as loader
from support.needs import need
from support.ticks import noisy_ticks


@pytest.fixture
def native(monkeypatch):
    need(loader._native, "the C kernel; install with a C compiler at hand")
    monkeypatch.delenv("STEINWATCH_KERNEL", raising=False)
    return loader._native


def test_the_fastest_kernel_is_the_default_and_a_wrong_name_is_refused(native, monkeypatch):
    assert kernel_name() == f"c-{native.instruction_sets()[0]}"
    monkeypatch.setenv("STEINWATCH_KERNEL", "nunpy")
    with pytest.raises(SteinwatchError, match="did you mean 'numpy'"):
        make_detector("glr", 2)


@pytest.mark.parametrize(
    ("streams", "window", "d"), [(1, 1, 1), (4, 2, 4), (8, 7, 2), (15, 33, 1), (41, 16, 9), (143, 75, 1)]
)
def test_each_instruction_set_takes_over_from_the_twin_and_agrees(native, monkeypatch, streams, window, d):
    specs = [DetectorSpec(name, streams, window, noisy_ticks(streams, d)) for name in NAMES]
    X = np.vstack([noisy_ticks(70, streams), noisy_ticks(70, streams, shift=1, lost=0.3)])
    monkeypatch.setenv("STEINWATCH_KERNEL", "numpy")
    twin = Bank(specs)
    twin.run(X[:3])
    state, expected = twin.state(), twin.run(X[3:])
    for name in native.instruction_sets():
        monkeypatch.setenv("STEINWATCH_KERNEL", f"c-{name}")
        bank = Bank(specs)
        bank.restore(state)
        assert_allclose(bank.run(X[3:]), expected, rtol=0, atol=1e-9)
        assert [d.change_age for d in bank.detectors] == [d.change_age for d in twin.detectors]


@pytest.mark.parametrize("lost", [0, 0.2])
def test_a_bank_shares_totals_and_its_members_stay_what_they_would_be_alone(native, lost):
    specs = [DetectorSpec(name, 11) for name in ("js-srrs", "js-wl-cusum", "adaptive", "ml-srrs")]
    bank, alone = Bank(specs), [build(spec) for spec in specs]
    ticks = iter(noisy_ticks(400, 11, shift=0.3, lost=lost))
    x, other = next(ticks), build(specs[0])
    other.run(noisy_ticks(30, 11, shift=2))

    def sharing():
        for tick in itertools.islice(ticks, 30):
            assert_array_equal(bank.update(tick), [each.update(tick) for each in alone])
        return len({id(each._arrays["totals"]) for each in bank.detectors if "totals" in each._arrays})

    for member, act in [
        (0, lambda each: each.update(x)),
        (2, lambda each: each.run([x, x])),
        (2, lambda each: each.reset()),
        (0, lambda each: each.restore(other.state())),  # as many ticks as the rest have had, but others
    ]:
        bank.reset()
        for each in alone:
            each.reset()
        assert sharing() == 1
        act(bank.detectors[member])
        act(alone[member])
        assert sharing() > 1


def test_a_copy_of_a_bank_goes_on_by_itself(native):
    bank, X = Bank([DetectorSpec(name, 7) for name in ("js-srrs", "adaptive")]), noisy_ticks(60, 7)
    bank.run(X[:30])
    other = copy.deepcopy(bank)
    assert_array_equal(bank.run(X[30:]), other.run(X[30:]))


def test_a_wild_reading_overflows_nothing_in_the_sparse_estimate(native, monkeypatch):
    X = noisy_ticks(60, 9)
    X[20:, 0], X[30:, 1] = 1e300, 300
    found = build(DetectorSpec("adaptive", 9)).run(X)
    monkeypatch.setenv("STEINWATCH_KERNEL", "numpy")
    assert_allclose(found, build(DetectorSpec("adaptive", 9)).run(X), rtol=1e-9, atol=1e-12)


def core_arguments(name, **options):
    """The test, whether the target is a point, and the arrays, each in an allocation of exactly its size."""
    detector = make_detector(name, 9, 5, **options)._statistic
    detector.run(noisy_ticks(20, 9))
    arrays = [detector._target.axes, np.reshape(detector._estimators, (-1, 5)), *detector._in_use().values()]
    return detector._test(), detector._target.is_point, [np.array(array, float) for array in arrays]


@pytest.mark.parametrize("name", NAMES)
def test_an_array_of_any_other_size_or_type_is_refused(native, name):
    test, is_point, arrays = core_arguments(name)
    assert native.Core("portable", test, is_point, tuple(arrays)).update(np.zeros(9)) is not None
    for i, array in list(enumerate(arrays))[2:]:
        frozen = np.frombuffer(array.tobytes()).reshape(array.shape)
        for wrong in (
            array[..., 1:].copy(),
            np.vstack([array, array]),
            np.zeros(array.shape, "f4"),
            array[None, None],
            frozen,
            1,
        ):
            with pytest.raises((ValueError, TypeError, BufferError)):
                native.Core("portable", test, is_point, (*arrays[:i], wrong, *arrays[i + 1 :]))
    for wrong in (arrays[:-1], arrays[:2], arrays * 3, [np.zeros((1, 0)), *arrays[1:]]):
        with pytest.raises(ValueError):
            native.Core("portable", test, is_point, tuple(wrong))


@pytest.mark.parametrize(
    ("name", "options"), [*((name, {}) for name in NAMES), ("adaptive", {"exact": True})]
)
def test_no_content_of_the_arrays_leads_outside_them(native, name, options):
    rng = np.random.default_rng(0)
    odd = [np.nan, np.inf, -np.inf, -1, 0, -0.0, 0.5, 1, 4, 5, 1e308, 2.0**63]
    counts = [*odd, *range(70), 2**31, 2**52 - 1, 2**52]
    test, is_point, arrays = core_arguments(name, **options)
    outcomes = set()
    for core in [native.Core(each, test, is_point, tuple(arrays)) for each in native.instruction_sets()]:
        for count in counts:
            for array in arrays:
                array[...] = rng.choice(odd, array.shape)
            arrays[2][0] = count
            outcomes.add(type(core.update(rng.choice(odd, 9))))
            with contextlib.suppress(ValueError):
                native.run((core,), rng.choice(odd, (3, 9)), np.array([np.inf]), np.empty((3, 1)))
    assert outcomes == {float, type(None)}


def test_run_refuses_what_does_not_fit(native):
    core = make_detector("glr", 3)._statistic._core
    good = [(core,), np.zeros((4, 3)), np.ones(1), np.zeros((4, 1))]
    assert native.run(*good) == 0
    for i, wrongs in enumerate(
        [
            [(), (None,), (core, core), [core]],
            [np.zeros((4, 2)), np.zeros((5, 3)), np.zeros((4, 6))[:, ::2], b"x" * 96],
            [np.ones(0), np.ones((0, 1)), None],
            [np.zeros((3, 1)), np.zeros((4, 0)), np.zeros((4, 1), int)],
        ]
    ):
        for wrong in wrongs:
            with pytest.raises((ValueError, TypeError)):
                native.run(*good[:i], wrong, *good[i + 1 :])
    assert native.update((core,), np.zeros(3), np.zeros(1)) and not native.update(
        (core,), [0] * 3, np.zeros(1)
    )
    wider = make_detector("glr", 4)._statistic._core
    for cores, size in (((), 0), ((None,), 1), ([core], 1), ((core,), 2), ((core, wider), 2)):
        with pytest.raises(ValueError):
            native.update(cores, np.zeros(3), np.zeros(size))
    for instruction_set, test in (("mmx", 0), ("portable", -1), ("portable", len(loader.Test))):
        with pytest.raises(ValueError, match="unknown"):
            native.Core(instruction_set, test, False, tuple(core_arguments("glr")[2]))


def test_a_run_lets_other_threads_work_but_not_on_the_same_detector(native):
    X, empty = noisy_ticks(1000, 50), np.full(50, np.nan)
    detector, refused, passes = make_detector("adaptive", 50), threading.Event(), []
    detector._statistic._make_room(1_000_000)

    def run_until_refused():
        while not refused.is_set() and len(passes) < 500:
            passes.append(detector.run(X))

    thread = threading.Thread(target=run_until_refused)
    thread.start()
    with pytest.raises(RuntimeError, match="another thread"):
        while thread.is_alive():
            detector.update(empty)
    refused.set()
    thread.join()
    assert_array_equal(passes[0], make_detector("adaptive", 50).run(X))
