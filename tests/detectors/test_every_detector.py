"""The one set of checks that every detector passes, in the C kernel and in its twin."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from steinwatch_fusion import Detector, SteinwatchError
from steinwatch_fusion.detectors import NAMES, Bank, DetectorSpec
from steinwatch_fusion.state.snapshot import pack_state, unpack_state
from support.ticks import noisy_ticks

K, W = 10, 12
VARIANTS = {
    **{name: (name, {}) for name in NAMES},
    "one window": ("js-wl-cusum", {"parallel": False}),
    "plain to a point": ("js-wl-cusum", {"positive_part": False, "point": 0.1}),
    "exact": ("js-srrs", {"exact": True}),
}


@pytest.fixture(params=VARIANTS)
def build(request, c_and_twin):
    name, options = VARIANTS[request.param]

    def build(streams=K):
        shift = {"shift": 0.3} if name == "cusum" else {}
        return Detector(DetectorSpec(name, streams, W, options={**options, **shift}))

    return build


@pytest.mark.parametrize("streams", [1, 2, 3, 4, 17])
def test_update_equals_run_however_the_ticks_are_cut(build, streams):
    X = noisy_ticks(50, streams, shift=0.5, lost=0.1)
    whole, single, pieces = (build(streams) for _ in range(3))
    expected = whole.run(X)
    assert np.isfinite(expected).all()
    assert [single.update(x) for x in X] == expected.tolist()
    assert_array_equal(np.concatenate([pieces.run(part) for part in np.split(X, [0, 1, 9, 9, 40])]), expected)


def test_reset_forgets_everything(build):
    detector, X = build(), noisy_ticks(40, K)
    detector.run(noisy_ticks(70, K, shift=3, lost=0.2, seed=1))
    detector.reset()
    assert pack_state(detector.state()) == pack_state(build().state())
    assert_array_equal(detector.run(X), build().run(X))


@pytest.mark.parametrize("cut", [0, 5, 33])
def test_a_saved_state_goes_on_bit_for_bit(build, cut):
    X, first, second = noisy_ticks(60, K, shift=0.5, lost=0.1), build(), build()
    first.run(X[:cut])
    state, clones = first.state(), [copy.deepcopy(first), pickle.loads(pickle.dumps(first))]
    expected = first.run(X[cut:])
    second.run(X[::-1])
    second.restore(unpack_state(pack_state(state)))
    for detector in (second, *clones):
        assert_array_equal(detector.run(X[cut:]), expected)
        assert pack_state(detector.state()) == pack_state(first.state())


def test_an_empty_tick_is_no_evidence(build):
    X = noisy_ticks(30, K)
    gaps = np.insert(X, [10, 10, 20], [[np.nan], [np.inf], [-np.inf]], axis=0)
    assert_array_equal(build().run(gaps), np.insert(s := build().run(X), [10, 10, 20], s[[9, 9, 19]]))


def test_dead_streams_leave_the_detector_of_the_rest(build):
    X, detector = noisy_ticks(60, 5, shift=0.5, lost=0.1), build()
    credit = 5 / 2 if detector.name == "glr" else 0
    with_dead = np.hstack([X, np.full(X.shape, np.nan)])
    assert_allclose(detector.run(with_dead) - credit, build(5).run(X), atol=1e-9)


def test_streams_that_join_were_missing_until_then(build):
    X = noisy_ticks(60, K, shift=0.5, lost=0.1)
    X[:37, 6:], X[:, 0] = np.nan, 0.5
    bank = Bank([build(6).spec])
    bank.run(X[:37, :6])
    assert_allclose(bank.continued([build().spec]).run(X[37:])[:, 0], build().run(X)[37:], atol=1e-9)


def test_a_zero_is_a_reading_whatever_its_sign(build):
    X = noisy_ticks(40, K, lost=0.2).round()
    assert np.signbit(X[X == 0]).any()
    assert_array_equal(build().run(X), build().run(X + 0.0))


@pytest.mark.parametrize("level", [0, 1, 1e-300, 1.7e308])
@pytest.mark.filterwarnings("ignore:.* expects streams that are N")
def test_constant_and_extreme_ticks_give_finite_statistics(build, level):
    assert np.isfinite(build().run(np.full((40, K), level))).all()


def test_a_huge_reading_neither_lingers_nor_blinds(build):
    X = noisy_ticks(200, K, shift=1)
    spoiled = X.copy()
    spoiled[20, 3] = -1.7e308
    clean, after = build().run(X), build().run(spoiled)
    assert np.isfinite(after).all()
    assert after[20 + W : 100].max() < clean[:100].max() + 1
    assert after[125] == pytest.approx(clean[125], rel=0.05)


def test_a_change_is_found_and_dated(build):
    detector = build()
    assert detector.change_age == 1
    statistics = detector.run(noisy_ticks(200, K, shift=1.2)[:110])
    assert statistics[-1] > statistics[:100].max() + 10
    assert abs(detector.change_age - 10) <= 3


def test_a_refused_call_changes_nothing(build):
    detector = build()
    detector.run(noisy_ticks(20, K))
    before = pack_state(detector.state())
    for call, argument in [
        (detector.update, np.zeros(K + 1)),
        (detector.update, np.zeros((1, K))),
        (detector.run, np.zeros(K)),
        (detector.run, [[0] * K, [0] * (K - 1) + ["x"]]),
        (detector.restore, build(K + 1).state()),
        (detector.threshold, -1),
    ]:
        with pytest.raises(SteinwatchError):
            call(argument)
        assert pack_state(detector.state()) == before


@pytest.mark.parametrize("name", NAMES)
def test_memory_is_bounded(name):
    detector, X = Detector(DetectorSpec(name, 4, W)), noisy_ticks(200, 4)
    detector.run(X)
    early = len(pack_state(detector.state()))
    detector.run(np.tile(X, (30, 1)))
    logarithm = np.log(31 * 200) / np.log(200) if name.endswith(("srrs", "adaptive")) else 1
    assert len(pack_state(detector.state())) <= early * logarithm
