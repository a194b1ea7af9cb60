import tomllib

import pytest

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings


def read(text):
    return config.build(DetectionSettings, tomllib.loads(text.replace("; ", "\n")))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("detectors = ['js-srs']", "did you mean 'js-srrs'"),
        ("detectors = []", "empty"),
        ("arl = 3", "budget of 10"),
        ("arl = 1e30", "budget of 10"),
        ("false_alarm_every = '2s'", "2s is 2 ticks"),
        ("arl = 100; false_alarm_every = '1d'", "cannot be used together"),
        ("detectors = ['js-wl-cusum']; single_window = true; arl = 100", "impossible budget"),
        ("window = 0", "window is 0"),
        ("train_ticks = 5", "too few"),
        ("shift = 1", "shift is for the detector cusum"),
        ("detectors = ['cusum']; shift = {a = 0}", "shift is zero"),
        ("detectors = ['glr']; exact = true", "exact is for"),
        ("detectors = ['ls-wl-cusum']; target = 'zero'", "needs a subspace"),
        ("standardized = true; cycle = '1d'", "cannot be used together"),
        ("cycle = '2s'", "is 2 ticks"),
        ("cycle = '1h'; train_ticks = 5000", "at least 7,200"),
        ("mean = 1", "go together"),
        ("mean = 1; covariance = 0", "not positive"),
        ("mean = [1, 2]; covariance = [1, 2, 3]", "do not fit"),
        ("mean = 0; covariance = [[1, 0], [0]]", "not square"),
        ("mean = 0; covariance = [[1, 1], [1, 1]]", "positive definite"),
        ("mean = 0; covariance = [[1, 0.5], [0, 1]]", "symmetric"),
        ("mean = [1, 2]; covariance = 1", "no fixed order"),
    ],
)
def test_bad_settings_are_refused_at_the_start(text, problem):
    with pytest.raises(SteinwatchError, match=problem):
        Pipeline(read(text), tick_s=1.0)


def test_budgets():
    assert read("false_alarm_every = '1h'").budget(0.5) == 7200
    assert [read("").budget(tick_s) for tick_s in (1.0, 3600.0, None)] == [30 * 86400, 1e4, 1e6]
    with pytest.raises(SteinwatchError, match="no times"):
        read("false_alarm_every = '1h'").budget(None)


def test_a_number_a_list_or_a_matrix():
    assert read("mean = 3; covariance = 2").known_moments(7) == (3, 2)
    assert read("mean = [3, 4]; covariance = [1, 2]").known_moments(1) == (4, 2)
    matrix = read("mean = 0; covariance = [[4, 1], [1, 1]]")
    assert matrix.known_moments(0) == (0, 4) and matrix.known_correlation()[0, 1] == 0.5
