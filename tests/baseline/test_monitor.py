"""What every shell relies on: the same events however the rows come, and no input that breaks it."""

import itertools
import json
import threading

import numpy as np
import pytest

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion import make_detector
from steinwatch_fusion.baseline import decorrelator, relations
from steinwatch_fusion.detectors import NAMES
from steinwatch_fusion.incidents.events import Alarm, Notice, event_to_json
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.state.snapshot import pack_state, unpack_state
from support.streams import alarms_in, awkward, common_factor, events_in, feed, monitor_for, only, white

pytestmark = pytest.mark.filterwarnings("error")

MODES = [
    {"train_ticks": 250},
    {"train_ticks": 250, "cycle_s": 60, "after_alarm": "hold"},
    {"standardized": True, "arl": 1000},
    {
        "train_ticks": 250,
        "streams": ("original", "spiky"),
        "mean": 0.0,
        "covariance": ((1.0, 0.1), (0.1, 5.0)),
    },
]


def eventful():
    names, values = awkward(np.random.default_rng(3), 620)
    values[300, 1] = 85
    values[350:420, 5] = values[349, 5]
    values[330:400, 6] = np.nan
    values[440:500, 1] += 4
    return names, values


@pytest.mark.parametrize("settings", MODES)
def test_cuts_restarts_and_the_first_tick_change_nothing(settings):
    names, values = eventful()
    whole = monitor_for(values, names, **settings)
    events = feed(whole, values)
    assert only(Alarm, events)

    first, cut, statistics = 17_000_000_000, [], []
    monitor = monitor_for(values, names, **settings)
    edges = np.unique([0, *np.random.default_rng(0).integers(0, 620, 60), *range(430, 460), 620])
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        cut += monitor.run(
            first + np.arange(start, stop), values[start:stop], np.arange(start, stop, dtype=float)
        )
        statistics.append(monitor.trace.statistics)
        if number % 4 == 0:
            saved = pack_state(monitor.state())
            monitor = Pipeline(monitor.settings, tick_s=1.0)
            monitor.restore(unpack_state(saved))
    np.testing.assert_array_equal(np.concatenate(statistics), whole.trace.statistics)
    assert [plain(event, first) for event in cut] == [plain(event, 0) for event in events]
    assert monitor.view() == whole.view()


def test_a_large_fit_holds_up_no_tick(monkeypatch):
    values = common_factor(np.random.default_rng(11), 1400, 64, 0.9)
    monitor, fitted_beside = monitor_for(values, train_ticks=500), {}
    feed(monitor, values[:600])

    def noting(module, name):
        real = getattr(module, name)

        def fit(*arguments):
            fitted_beside[name] = threading.current_thread() is not threading.main_thread()
            return real(*arguments)

        monkeypatch.setattr(module, name, fit)

    noting(relations, "fit_relations")
    noting(decorrelator, "fit_components")
    beside = set()
    for start in range(600, 1400, 8):
        feed(monitor, values[start : start + 8], start)
        monitor.state()  # waits for the fit, so that the next finds the thread free
        beside |= {name for name in list(fitted_beside) if fitted_beside[name]}
    assert beside == {"fit_relations", "fit_components"}


@pytest.mark.slow
def test_a_restart_during_a_large_fit_changes_nothing():
    values = common_factor(np.random.default_rng(12), 1400, 64, 0.9)
    values[1300:, 5] += 2
    whole, monitor = (monitor_for(values, train_ticks=500) for _ in range(2))
    events, cut, statistics, bands, under_way = feed(whole, values), [], [], [], set()
    for start in range(0, 1400, 50):
        cut += feed(monitor, values[start : start + 50], start)
        statistics.append(monitor.trace.statistics)
        bands.append(monitor.trace.high)
        state = unpack_state(pack_state(monitor.state()))
        stages = state["model"]["decorrelator"], state["experience"]["expectations"]["relations"]
        under_way |= {place for place, stage in enumerate(stages) if stage["coming"]}
        monitor = Pipeline(monitor.settings, tick_s=1.0)
        monitor.restore(state)
    assert under_way == {0, 1} and only(Alarm, events) and cut == events
    np.testing.assert_array_equal(np.concatenate(statistics), whole.trace.statistics)
    np.testing.assert_array_equal(np.concatenate(bands), whole.trace.high)


def plain(event, first):
    fields = event_to_json(event)
    return {k: v - first if k.endswith("row") else v for k, v in fields.items() if not k.endswith("time")}


@pytest.mark.parametrize("streams", [13, 150])
def test_the_order_of_the_streams_changes_nothing(streams):
    rng = np.random.default_rng(4)
    names, values = eventful()
    values = np.hstack([values, common_factor(rng, len(values), streams - 13, 0.6)])
    names += [f"more{k}" for k in range(streams - 13)]
    order = rng.permutation(streams)
    monitors = (
        monitor_for(values, names, train_ticks=250),
        monitor_for(values, [names[k] for k in order], train_ticks=250),
    )
    straight, shuffled = feed(monitors[0], values), feed(monitors[1], values[:, order])
    assert only(Alarm, straight)
    assert [(type(e), e.tick) for e in straight] == [(type(e), e.tick) for e in shuffled]
    np.testing.assert_allclose(monitors[0].trace.statistics, monitors[1].trace.statistics, atol=0.02)


@pytest.mark.parametrize(
    "settings", [*MODES, {"train_ticks": 20, "detectors": ("cusum", "glr"), "shift": 1.0}]
)
def test_no_finite_input_breaks_it(settings):
    rng = np.random.default_rng(5)
    names, values = awkward(rng, 900)
    values *= 10.0 ** rng.integers(-320, 300, len(names))
    extremes = [1.7e308, -1.7e308, 5e-324, 0.0, 1.0, 1e154, 1e-154, np.inf, np.nan]
    for _ in range(60):
        row, column = rng.integers(900), rng.integers(len(names))
        stretch = values[row : row + rng.choice([1, 2, 30, 200]), column]
        stretch[:] = rng.choice(extremes, rng.choice([1, len(stretch)]))
    monitor = monitor_for(values, names, proved=True, **settings)
    events = monitor.run(np.cumsum(rng.choice([1, 2, 10**9], 900, p=[0.9, 0.095, 0.005])), values)
    assert only(Alarm, events)
    json.dumps([monitor.view(), *map(event_to_json, events)], allow_nan=False)
    assert np.isfinite(monitor.trace.statistics[-300:]).all()


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1e-2), (0, 1e-100), (0, 1e100)])
def test_units_do_not_matter(offset, unit):
    values = white(np.random.default_rng(6), 500, 5)
    values[400:, 2] += 3
    (plain_alarm,), (scaled,) = (alarms_in(v, train_ticks=300) for v in (values, offset + unit * values))
    assert (scaled.tick, scaled.change_tick) == (plain_alarm.tick, plain_alarm.change_tick)
    assert scaled.streams[0].shift == pytest.approx(unit * plain_alarm.streams[0].shift, rel=1e-3)


def test_watching_starts_right_after_the_training_rows():
    values = white(np.random.default_rng(7), 130, 4)
    monitor = monitor_for(values, train_ticks=123)
    assert feed(monitor, values[:100]) == []
    assert monitor.view()["learning"] == {"ticks": 100, "needed": 123}
    (notice,) = feed(monitor, values[100:], 100)
    assert (type(notice), notice.tick) == (Notice, 122)
    assert np.isnan(monitor.trace.statistics[:23]).all() and np.isfinite(monitor.trace.statistics[23:]).all()
    assert monitor.view()["learning"] is None

    monitor.relearn()
    feed(monitor, values[:10], 130)
    assert monitor.view()["learning"] == {"ticks": 10, "needed": 123}


def test_standardized_values_go_straight_to_the_detectors():
    values = white(np.random.default_rng(8), 100, 6)
    values[50, 0] = 7
    monitor = monitor_for(values, standardized=True, arl=1e15)
    feed(monitor, values)
    for name, statistics in zip(monitor.detector_names, monitor.trace.statistics.T, strict=True):
        np.testing.assert_allclose(statistics, make_detector(name, 6).run(values), atol=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        *({"detectors": (name,)} for name in NAMES),
        {"detectors": ("js-wl-cusum",), "single_window": True, "window": 10, "estimator": "plain"},
        {"detectors": ("js-srrs", "adaptive"), "exact": True, "target": "zero"},
        {"detectors": ("js-srrs",), "point": 10.0},
        {"detectors": ("cusum",), "shift": {"s0": 10.0, "s1": 10.0, "s2": 10.0}},
    ],
)
def test_every_detector_and_option_finds_a_step_once(settings):
    values = 10 * white(np.random.default_rng(9), 500, 8)
    values[400:] += 10
    (alarm,) = alarms_in(values, train_ticks=300, proved=True, **settings)
    assert 400 <= alarm.tick < 430 and alarm.detector in settings["detectors"]


def test_streams_join_leave_and_return_with_no_false_alarm_and_no_blind_spell():
    values = 5 + common_factor(np.random.default_rng(10), 4300, 12, 0.9)
    values[:3, 2:4] = values[:400, 8:] = values[1200:1400, 4:6] = values[1500:3800, 6:8] = np.nan
    values[398:, 0] += 2
    values[4200:, 7] += 2
    monitor = monitor_for(values[:, :8], train_ticks=300)
    events = feed(monitor, values[:400, :8])
    monitor.add_streams(["a", "b", "c", "d"])
    assert monitor.view()["streams"][-1] == {"name": "d", "value": None, "score": 0.0, "state": "learning"}
    first, second = only(Alarm, events + feed(monitor, values[400:], 400))
    assert (first.streams[0].name, first.change_tick) == ("s0", 398) and first.tick < 405
    assert second.streams[0].name == "s7" and 4200 <= second.tick < 4215


def test_no_settings_and_no_streams():
    monitor = Pipeline(DetectionSettings(), tick_s=0.5)
    assert monitor.run(np.arange(3), np.zeros((3, 0))) == []
    monitor.restore(unpack_state(pack_state(monitor.state())))
    assert monitor.view() == {
        "arl": 30 * 86400 * 2,
        "learning": {"ticks": 0, "needed": 500},
        "streams": [],
        "notes": [],
    }


def test_too_few_streams_to_shrink_are_told_once():
    notices = only(Notice, events_in(white(np.random.default_rng(0), 1500, 2), train_ticks=100))
    assert sum("so few streams" in notice.message for notice in notices) == 1


def test_wrong_shapes_and_newer_states_are_refused():
    monitor = monitor_for(np.zeros((1, 3)))
    with pytest.raises(SteinwatchError, match="3 values"):
        feed(monitor, np.zeros((5, 4)))
    with pytest.raises(SteinwatchError, match="upgrade Steinwatch"):
        monitor.restore(monitor.state() | {"format": 4})
