"""The false-alarm guarantee rests on one identity: with no change, E[R after a tick] = R + 1."""

import itertools

import numpy as np
import pytest

from steinwatch_fusion import make_detector
from steinwatch_fusion.detectors import DEFAULT_BANK, Bank, DetectorSpec
from steinwatch_fusion.detectors.srrs import grid_slot
from support.ticks import noisy_ticks


def expected_next(detector, present):
    """E[exp(statistic)] after one N(0, 1) tick on the streams `present`, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    state, x, total = detector.state(), np.full(detector.streams, np.nan), 0
    for picks in itertools.product(range(len(nodes)), repeat=len(present)):
        x[present] = nodes[list(picks)]
        total += np.prod(weights[list(picks)] / weights.sum()) * np.exp(detector.update(x))
        detector.restore(state)
    return total


@pytest.mark.parametrize("present", [[1], [0, 2, 3], [0, 1, 2, 4]])
@pytest.mark.parametrize("name", ["js-srrs", "ml-srrs", "adaptive"])
def test_r_minus_n_is_a_martingale_through_evictions_and_missing_readings(name, present):
    detector = make_detector(name, 5)
    # Small readings keep the estimates small, which five nodes integrate to better than 1e-6.
    r = np.exp(detector.run(0.25 * noisy_ticks(44, 5, shift=0.5, lost=0.2))[-1])
    assert expected_next(detector, present) == pytest.approx(r + 1, rel=1e-5)


@pytest.mark.parametrize("name", ["js-srrs", "adaptive"])
def test_eviction_loses_no_weight(kernel, name):
    r = np.exp(make_detector(name, 5).run(np.zeros((300, 5))))
    assert r == pytest.approx(np.arange(1, 301), rel=1e-12)


def test_the_grid_has_a_candidate_near_every_past_tick():
    starts = {grid_slot(start): start for start in range(100_000)}
    ages = np.sort([100_000 - start for start in starts.values()])
    assert (np.diff(ages) <= np.maximum(1, ages[1:] / 4)).all()
    assert ages[0] == 1 and ages[-1] == 100_000 and len(ages) < 64


def run_lengths(bank, thresholds, shift, runs, lost=0.0):
    for run in range(runs):
        bank.reset()
        ticks = bank.run_until(noisy_ticks(400, bank.streams, lost=lost, seed=run) + shift, thresholds)
        yield len(ticks)


@pytest.mark.parametrize("lost", [0, 0.3])
@pytest.mark.parametrize("name", ["js-wl-cusum", "js-srrs", "adaptive", "cusum"])
def test_false_alarms_are_no_more_frequent_than_proved(name, lost):
    options = {"parallel": False} if name == "js-wl-cusum" else {}
    bank = Bank([DetectorSpec(name, 8, 5, options=options)])
    lengths = np.fromiter(run_lengths(bank, [np.log(20)], 0, 100, lost), float)
    assert lengths.mean() > 20 + 2 * lengths.std() / 10


def test_adaptive_finds_a_sparse_change_sooner_than_james_stein():
    shift = np.eye(100)[0]
    delays = {
        name: np.fromiter(run_lengths(Bank([DetectorSpec(name, 100)]), [7], shift, 30), float)
        for name in DEFAULT_BANK
    }
    for name in ("js-wl-cusum", "js-srrs"):
        gain = delays[name] - delays["adaptive"]
        assert gain.mean() > 4 * gain.std() / np.sqrt(len(gain))
