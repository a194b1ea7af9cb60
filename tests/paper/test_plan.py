import json

import numpy as np
import pytest
from click.testing import CliRunner

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion import make_detector
from steinwatch_fusion.commands.calibrate import calibrate
from steinwatch_fusion.commands.plan import plan
from steinwatch_fusion.detectors import estimate
from steinwatch_fusion.paper.theory import Change


def output(command, line):
    return CliRunner().invoke(command, f"{line} --jobs 1", catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("streams", "affected", "window"), [(4, 1, 3), (10, 10, 5), (50, 7, 40), (400, 1, 90)]
)
def test_the_predicted_error_is_that_of_the_estimator(streams, affected, window):
    theta = (np.arange(streams) < affected) / np.sqrt(affected)
    means = theta + np.random.default_rng(1).standard_normal((5000, streams)) / np.sqrt(window)
    losses = ((estimate("js", means, window) - theta) ** 2).sum(axis=1)
    predicted = Change(streams, 1, 1.0, 1 - affected / streams).mse(window)
    assert predicted == pytest.approx(losses.mean(), abs=4 * losses.std() / np.sqrt(len(losses)))


def test_the_formulas_for_maximum_likelihood():
    change = Change(10, None, energy=1.0)
    assert change.approximation(20, 10) == 20 + 10 / 0.25
    assert change.bound(20, 10) == (10 + 21 * 0.5 + 2) / 0.25
    assert change.best_window(10) == min(range(11, 500), key=lambda w: w + 10 / (0.5 - 5 / w))


def test_a_plan_has_the_detectors_threshold_and_a_delay_within_the_bound():
    line = "--streams 20 --shift 0.25 --tick 100ms --false-alarm-every 1d --detector js-wl-cusum --json"
    answer = json.loads(output(plan, line))
    assert (answer["arl"], answer["window"]) == (864_000, 200)
    assert answer["thresholds"] == {"js-wl-cusum": make_detector("js-wl-cusum", 20).threshold(864_000)}
    theory = answer["theory"]
    assert 0.6 * theory["approximation"] < answer["delay"] < theory["approximation"] < theory["bound"]
    assert answer["worst_direction"]["approximation"] > theory["approximation"]


def test_a_faint_change_in_a_large_network_gets_a_longer_window_and_no_long_wait():
    answer = json.loads(output(plan, "--streams 100000 --norm 1 --affected 100 --arl 1e9 --json"))
    assert answer["window"] >= answer["theory"]["window"] > 1000
    assert answer["delay"] is None


def test_a_window_that_is_too_short_for_a_bound_says_so():
    text = output(plan, "--streams 500 --norm 1 --detector ml-wl-cusum --window 200 --tick 1s --runs 0")
    assert "raise --window" in text
    assert "(30d)" in text


def test_calibrate_checks_its_own_thresholds():
    answer = json.loads(output(calibrate, "--streams 5 --detector js-srrs --arl 100 --check 500 --json"))
    assert answer["measured_arl"] == pytest.approx(100, abs=4 * answer["measured_arl_se"])
    assert answer["measured_arl_se"] < 5


@pytest.mark.parametrize(
    ("command", "line", "message"),
    [
        (plan, "--streams 5", "give --shift or --norm"),
        (plan, "--streams 5 --shift 1 --norm 1", "give --shift or --norm"),
        (plan, "--streams 5 --shift 0", "norm 0"),
        (plan, "--streams 5 --shift nan", "norm nan"),
        (plan, "--streams 5 --shift 1 --affected 6", "more than --streams"),
        (plan, "--streams 5 --shift 1 --false-alarm-every 1d", "give --tick"),
        (plan, "--streams 5 --shift 1 --tick 1h --false-alarm-every 2h", "2h is 2 ticks"),
        (plan, "--streams 5 --shift 1 --arl 1e30", "give a budget of"),
        (plan, "--streams 5 --shift 1 --detector js-srs", "did you mean 'js-srrs'"),
        (calibrate, "--arl 100", "either --streams"),
        (calibrate, "--streams 2 --target-rank 3", "more than --streams"),
        (calibrate, "--table t.json --detector cusum", "no rows for cusum"),
    ],
)
def test_a_bad_question_is_refused(command, line, message):
    with pytest.raises(SteinwatchError, match=message):
        output(command, line)
