"""Arguments, saved states and the bank."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from steinwatch_fusion import Detector, SteinwatchError, make_detector
from steinwatch_fusion.detectors import DEFAULT_BANK, NAMES, Bank, DetectorSpec
from steinwatch_fusion.state.snapshot import pack_state, unpack_state
from support.needs import ROOT
from support.ticks import noisy_ticks


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"name": "js-srs"}, "did you mean 'js-srrs'"),
        ({"streams": 0}, "streams cannot be 0"),
        ({"streams": 2.5}, "whole number"),
        ({"window": True}, "window cannot be True"),
        ({"window": 10**17}, "GB"),
        ({"target": "average"}, "mean, zero"),
        ({"target": np.ones(6)}, r"shape \(6, d\)"),
        ({"target": np.ones((2, 6))}, r"shape \(6, d\)"),
        ({"target": np.ones((6, 2))}, "rank-deficient"),
        ({"target": np.zeros((6, 1))}, "rank-deficient"),
        ({"target": np.eye(6, 7)}, "rank-deficient"),
        ({"target": np.full((6, 1), np.nan)}, "NaN"),
        ({"target": np.eye(6, 1), "point": 1}, "give one of them"),
        ({"point": [1, 2]}, "give 6 numbers"),
        ({"exact": True}, "no option 'exact'"),
        ({"paralel": False}, "did you mean 'parallel'"),
        ({"parallel": "no"}, "True or False"),
        ({"name": "ls-wl-cusum", "target": "zero"}, "needs a subspace"),
        ({"name": "cusum", "shift": 0}, "no change"),
        ({"name": "cusum", "shift": np.inf}, "standard deviations"),
    ],
)
def test_bad_settings_get_one_line_with_the_fix(arguments, words):
    with pytest.raises(SteinwatchError, match=words) as caught:
        make_detector(**{"name": "js-wl-cusum", "streams": 6, **arguments})
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "tick",
    [
        [1, None, 3],
        (1, np.inf, 3),
        np.array([1, np.nan, 3], np.float32),
        np.array([1, np.nan, 3], ">f8"),
        np.array([1, 0, np.nan, 0, 3])[::2],
        np.frombuffer(b"." + np.array([1, np.nan, 3]).tobytes(), offset=1),
        np.ma.array([1.0, 99.0, 3.0], mask=[0, 1, 0]),
    ],
)
def test_a_tick_may_come_in_any_numeric_form(c_and_twin, tick):
    assert make_detector("cusum", 3, shift=1).update(tick) == 3


def test_masked_rows_are_missing_in_a_run():
    X = np.ma.array([[1.0, 99.0, 3.0]], mask=[[0, 1, 0]])
    assert make_detector("cusum", 3, shift=1).run(X) == make_detector("cusum", 3, shift=1).run(list(X)) == 3


@pytest.mark.parametrize(
    "tick",
    [["1", "2"], ["1", None], [1j, 0], np.array([1, 2], "M8[s]"), {"a": 1, "b": 2}, [[1], [2, 3]], None],
)
def test_what_is_not_a_number_is_not_guessed_at(tick):
    with pytest.raises(SteinwatchError):
        make_detector("glr", 2).update(tick)


def test_one_stream_takes_a_bare_number_and_a_run_may_be_empty():
    detector = make_detector("glr", 1)
    assert detector.update(2) == 2
    assert detector.run([]).shape == (0,)


def test_only_the_span_of_a_target_matters_and_it_is_copied():
    Z, X = noisy_ticks(8, 2), noisy_ticks(30, 8, shift=1)
    rescaled = make_detector("js-srrs", 8, target=Z @ [[1e-200, 1e200], [0, 1e200]])
    detector = make_detector("js-srrs", 8, target=Z)
    Z[:] = 0
    assert_allclose(Detector(detector.spec).run(X), rescaled.run(X), atol=1e-10)


def test_specs_are_equal_when_their_statistics_are():
    spec = DetectorSpec("js-srrs", 6, target=np.eye(6, 2))
    same = DetectorSpec("js-srrs", 6, 50, np.eye(6, 2).tolist(), {"exact": False})
    assert len({spec, same, pickle.loads(pickle.dumps(spec))}) == 1
    assert spec not in (DetectorSpec("js-srrs", 6, target=np.eye(6, 2, -1)), DetectorSpec("js-srrs", 6))


def default_bank(streams=6, **settings):
    return Bank([DetectorSpec(name, streams, 8, **settings) for name in DEFAULT_BANK])


def test_a_bank_stops_at_the_first_crossing(c_and_twin):
    X, bank = noisy_ticks(100, 6, shift=1), default_bank()
    expected = np.column_stack([Detector(spec).run(X) for spec in bank.specs])
    stop = int((expected[:, 1] > 9).argmax()) + 1
    assert_array_equal(bank.run_until(X, [np.inf, 9, 1e3]), expected[:stop])
    assert_array_equal(bank.update(X[stop]), expected[stop])
    assert_array_equal(bank.run(X[stop + 1 :]), expected[stop + 1 :])


@pytest.mark.parametrize("last", [2046, 2047, 2048])
def test_a_crossing_at_the_edge_of_a_piece_stops_the_run(last):
    X = np.zeros((2100, 1))
    X[last] = 10
    assert len(Bank([DetectorSpec("cusum", 1)]).run_until(X, [5])) == last + 1


def test_a_bank_keeps_its_evidence_under_a_new_target():
    X, bank = noisy_ticks(60, 6, shift=1), default_bank()
    bank.run(X[:40])
    assert_allclose(bank.continued(default_bank(target=-np.ones((6, 1))).specs).run(X[40:]), bank.run(X[40:]))
    with pytest.raises(SteinwatchError, match="no fewer streams"):
        bank.continued(default_bank(5).specs)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("head", np.array([-1.0, 0])),
        ("head", np.array([1e15, 0])),
        ("head", np.array([np.nan, 0])),
        ("head", []),
        ("ages", np.zeros(3)),
        ("ages", np.full(8, np.inf)),
        ("ages", "text"),
        ("ages", None),
    ],
)
def test_a_damaged_state_restores_no_detector_of_the_bank(name, value):
    bank = default_bank()
    state = bank.state()
    state["detectors"][-1]["arrays"][name] = value
    bank.run(noisy_ticks(5, 6))
    before = pack_state(bank.state())
    with pytest.raises(SteinwatchError, match="damaged"):
        bank.restore(state)
    assert pack_state(bank.state()) == before


@pytest.mark.parametrize("state", [None, [], {}, {"format": np.inf}, {"format": 1}, {"format": 0}])
def test_what_is_no_state_is_refused(state):
    for restore in (make_detector("glr", 2).restore, default_bank().restore):
        with pytest.raises(SteinwatchError):
            restore(state)


def test_a_newer_state_asks_for_an_upgrade():
    detector = make_detector("glr", 2)
    with pytest.raises(SteinwatchError, match="upgrade"):
        detector.restore({**detector.state(), "format": 2})


def test_the_kept_sample_of_format_1_goes_on_as_if_never_stopped(kernel):
    sample = unpack_state((ROOT / "tests/samples/detector-state-1.msgpack").read_bytes())
    restored, unbroken = (Bank([DetectorSpec(name, 5, 4) for name in sample["names"]]) for _ in range(2))
    restored.restore(sample["state"])
    unbroken.run(sample["ticks"])
    X = noisy_ticks(20, 5, shift=1)
    assert set(sample["names"]) <= set(NAMES)
    assert_allclose(restored.run(X), unbroken.run(X), atol=1e-10)


def test_importing_the_package_does_not_import_numpy():
    code = "import sys, steinwatch_fusion; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("mean", "deviation"), [(70, 1), (0, 0.003), (0, 50)])
@pytest.mark.parametrize("piece", [1, 100])
def test_raw_readings_get_one_warning(mean, deviation, piece):
    X = noisy_ticks(200, 3) * [1, deviation, 1] + [0, mean, 0]
    detector = make_detector("js-srrs", 3)
    with pytest.warns(UserWarning, match="in column 1 .*detect or Monitor") as caught:
        for start in range(0, len(X), piece):
            detector.update(X[start]) if piece == 1 else detector.run(X[start : start + piece])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_standardized_readings_get_none_with_a_change_a_spike_or_a_missing_stream():
    X = noisy_ticks(40, 5000) + 5
    X[:, 0], X[3, 1], X[:, 2] = np.nan, 1e300, 0
    make_detector("cusum", 5000).run(X)
