import math

import numpy as np
import pytest

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion import make_detector
from steinwatch_fusion.detectors import DEFAULT_BANK, NAMES, Bank, DetectorSpec, kernel_name
from steinwatch_fusion.thresholds import thresholds
from steinwatch_fusion.thresholds.curves import read_curves
from steinwatch_fusion.thresholds.known_shift import cusum_arl
from steinwatch_fusion.thresholds.measure import Experiment
from steinwatch_fusion.thresholds.null_models import NullModel
from steinwatch_fusion.thresholds.table import BANKS, TABLE
from steinwatch_fusion.thresholds.workers import Workers
from support.needs import need

PAIR = ("js-wl-cusum", "js-srrs")
USUAL = [*((name,) for name in NAMES), PAIR, DEFAULT_BANK]


def usual(specs, arl, **options):
    return thresholds(specs, arl, workers=lambda: pytest.fail("a usual setting was simulated"), **options)


def bank_of(names, streams, **settings):
    return [DetectorSpec(name, streams, **settings) for name in names]


def ticks_per_alarm(specs, levels, alarms):
    """As a user would count them, and with none of the calibration's code."""
    need(kernel_name() != "numpy", "the C kernel, for speed")
    bank, rng, ticks = Bank(specs), np.random.default_rng(3), 0
    for _ in range(alarms):
        bank.reset()
        crossed = False
        while not crossed:
            statistics = bank.run_until(rng.standard_normal((100, bank.streams)), levels)
            ticks += len(statistics)
            crossed = (statistics[-1] > levels).any()
    return ticks / alarms


@pytest.mark.parametrize(
    ("names", "streams"), [*((names, 14) for names in USUAL), (DEFAULT_BANK, 1), (("ml-srrs",), 65)]
)
def test_the_measured_arl_is_within_15_percent_of_the_budget(names, streams):
    specs = bank_of(names, streams)
    # 600 alarms give a standard error of 4%.
    assert ticks_per_alarm(specs, usual(specs, 150), 600) == pytest.approx(150, rel=0.15)


@pytest.mark.parametrize("names", [DEFAULT_BANK, ("glr",)])
def test_fresh_tilted_runs_agree_with_the_table_at_a_billion_ticks(names):
    need(kernel_name() != "numpy", "the C kernel, for speed")
    specs = bank_of(names, 6)
    runs = Experiment(tuple(map(NullModel.of, specs)), 6).tilted(150, "not the table's seed", Workers())
    for d, spec in enumerate(specs):
        arl, error = runs.arl({d: usual([spec], 1e9)[0]})
        assert error < 0.15
        assert abs(math.log(arl / 1e9)) < 3 * error
    arl, error = runs.arl(dict(enumerate(usual(specs, 1e9))))
    assert abs(math.log(arl / 1e9)) < 3 * error


def test_tilted_and_direct_runs_agree_where_both_can_see():
    need(kernel_name() != "numpy", "the C kernel, for speed")
    experiment = Experiment((NullModel("js-srrs", rank=1), NullModel("js-wl-cusum", window=10, rank=1)), 5)
    quiet, tilted = experiment.quiet(500, 0, Workers()), experiment.tilted(500, 0, Workers())
    for levels in ({0: 6.5}, {1: 6.5}, {0: 7.0, 1: 6.5}):
        (direct, one), (weighted, other) = quiet.arl(levels), tilted.arl(levels)
        assert abs(math.log(direct / weighted)) < 3 * math.hypot(one, other) < 0.3


@pytest.mark.parametrize("names", USUAL)
def test_usual_settings_are_never_simulated_and_rise_with_the_budget(names):
    budgets = [10, 100, 999, 5000, 1e5, 1e7, 1e9, 1e18]
    for streams in (1, 2, 3, 4, 5, 9, 37, 640, 100_000):
        specs = bank_of(names, streams)
        levels = np.array([usual(specs, arl) for arl in budgets])
        assert np.isfinite(levels).all()
        assert (np.diff(levels, axis=0) >= 0).all()
        assert (levels[-1] > levels[0]).all() or names[0].startswith("ml-")
        assert (levels < [usual(specs, arl, proved=True) for arl in budgets]).all()


def test_what_leaves_the_false_alarms_alone_is_usual_too():
    plain = usual(bank_of(DEFAULT_BANK, 30), 1e6)
    direction = np.arange(30.0)[:, None]
    assert usual(bank_of(DEFAULT_BANK, 30, target=direction, window=5000), 1e6) == plain
    assert usual(bank_of(DEFAULT_BANK[::-1], 30), 1e6) == plain[::-1]
    assert usual([DetectorSpec("js-srrs", 30, 7, options={"exact": True})], 500) == usual(
        bank_of(["js-srrs"], 30), 500
    )
    subspace = np.random.default_rng(0).standard_normal((30, 4))
    assert usual(bank_of(["ls-wl-cusum"], 30, target=subspace), 500) == usual(
        bank_of(["ml-wl-cusum"], 4), 500
    )


def test_two_sided_cusum_shares_the_budget():
    specs = [DetectorSpec("cusum", 1, options={"shift": sign}) for sign in (1, -1)]
    assert ticks_per_alarm(specs, thresholds(specs, 100), 600) == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize("norm", [0.1, 0.69, 0.71, 2.5, 8])
def test_cusum_meets_the_budget_for_any_shift(norm):
    specs = [DetectorSpec("cusum", 4, options={"shift": norm / 2})]
    assert ticks_per_alarm(specs, usual(specs, 200), 1500) == pytest.approx(200, rel=0.1)


def test_the_two_formulas_for_cusum_meet():
    for threshold in (1, 5, 20, 40):
        assert cusum_arl(0.7 - 1e-9, threshold) == pytest.approx(cusum_arl(0.7, threshold), rel=0.015)


@pytest.mark.parametrize("names", [("js-srrs",), ("ml-wl-cusum",), ("glr",), (*PAIR, "glr")])
def test_proved_thresholds_keep_at_least_the_budget(names):
    specs = bank_of(names, 8, window=4)
    assert ticks_per_alarm(specs, usual(specs, 30, proved=True), 200) > 30


def test_proved_thresholds_are_the_papers():
    assert make_detector("js-srrs", 9).threshold(2000, proved=True) == math.log(2000)
    assert make_detector("js-wl-cusum", 9, parallel=False).threshold(2000, proved=True) == math.log(2000)
    assert make_detector("js-wl-cusum", 9).threshold(2000, proved=True) == math.log(2000 * 200)


@pytest.mark.parametrize("proved", [False, True])
@pytest.mark.parametrize("arl", [0, -5, 1, 9.9, 1e19, 10**400, math.inf, math.nan, "2000", None, True])
def test_an_impossible_budget_is_refused_and_the_detector_is_unchanged(arl, proved):
    detector, untouched = make_detector("js-srrs", 5), make_detector("js-srrs", 5)
    ticks = np.random.default_rng(0).standard_normal((6, 5))
    detector.run(ticks[:3])
    with pytest.raises(SteinwatchError, match="impossible budget"):
        detector.threshold(arl, proved=proved)
    assert detector.run(ticks[3:]).tolist() == untouched.run(ticks)[3:].tolist()


def test_a_lone_window_cannot_alarm_before_it_has_filled():
    with pytest.raises(SteinwatchError, match="takes 200 ticks to fill"):
        make_detector("js-wl-cusum", 5, parallel=False).threshold(150)


@pytest.mark.parametrize("specs", [[], [DetectorSpec("glr", 3), DetectorSpec("js-srrs", 4)]])
def test_a_bank_needs_one_number_of_streams(specs):
    with pytest.raises(SteinwatchError, match="same number of streams"):
        thresholds(specs, 100)


def test_the_table_has_the_rows_that_its_command_makes():
    shipped = {(curve.detectors, curve.streams) for curve in read_curves(TABLE)}
    for bank, sizes in BANKS.items():
        labels = tuple(sorted(NullModel.of(DetectorSpec(name, 10)).label for name in bank))
        assert {streams for detectors, streams in shipped if detectors == labels} >= set(sizes)
