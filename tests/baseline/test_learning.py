"""Small seeded versions of benchmarks/baseline_simulated.py, and the other kinds of stream."""

import numpy as np
import pytest

from steinwatch_fusion.incidents.events import Alarm, Health, Notice
from steinwatch_fusion.monitor.targets import carried_targets
from steinwatch_fusion.settings.spatial import SpatialSettings
from support import baseline_trials as trials
from support.streams import (
    alarms_in,
    autoregressive,
    awkward,
    common_factor,
    feed,
    monitor_for,
    only,
    white,
    with_losses,
)


def daily(rows, cycle, streams):
    phase = 2 * np.pi * np.arange(rows)[:, None] / cycle + np.arange(streams)
    return 10 * np.sin(phase) + 3 * np.sign(np.sin(phase[:, :1]))


OTHERS = {
    "a slow common cause": (lambda rng, n: white(rng, n, 20) + 0.5 * autoregressive(rng, n, 1, 0.95), 1000),
    "awkward streams": (lambda rng, n: awkward(rng, n)[1], 500),
    "slow drift": (lambda rng, n: white(rng, n, 20) + 1e-4 * np.arange(n)[:, None], 1000),
    "a factor in 150 streams": (lambda rng, n: common_factor(rng, n, 150, 0.9), 500),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*trials.HEALTHY, *OTHERS])
def test_false_alarms_keep_to_the_budget(kind):
    draw, training = (trials.HEALTHY | OTHERS)[kind]
    rows, arl = 6000, 500
    alarms = alarms_in(draw(np.random.default_rng(1), training + rows), train_ticks=training, arl=arl)
    allowed = rows / (0.7 * arl)
    assert len(alarms) <= allowed + 2 * np.sqrt(allowed)


def assert_at_most(ratio, delays, others):
    error = np.hypot(delays.std() / np.sqrt(len(delays)), ratio * others.std() / np.sqrt(len(others)))
    assert delays.mean() <= ratio * others.mean() + 2 * error


@pytest.mark.slow
def test_learning_and_losses_cost_little_delay():
    rng, shift = np.random.default_rng(2), trials.shift_of_norm_one(20, 5)
    learned = trials.delays(rng, shift, 4, 20)
    assert_at_most(1.2, learned, trials.delays(rng, shift, 1, 80, training=0))
    assert_at_most(1.5, trials.delays(rng, shift, 1, 80, spoil=lambda v: with_losses(rng, v, 0.2)), learned)


@pytest.mark.slow
def test_dead_streams_cost_no_delay():
    halved, alone = trials.half_dead(1, 40)
    assert halved.mean() <= 1.2 * alone.mean()


@pytest.mark.parametrize("seed", range(4))
def test_a_step_in_a_slow_stream_is_told_from_a_glitch(seed):
    rng = np.random.default_rng(seed)
    ticks, name = trials.slow_step(rng)
    assert 1 <= ticks <= 10 and name == "s4"
    events = trials.glitch(rng)
    assert not only(Alarm, events)
    assert [(event.stream, event.condition) for event in only(Health, events)] == [("s4", "glitch")]


@pytest.mark.parametrize(
    ("name", "size", "within"),
    [
        ("duplicate", 1, 10),
        ("coarse", 2, 10),
        ("held", 4, 40),
        ("spiky", 4, 20),
        ("seldom", 80, 70),
        ("follower", 1.5, 15),
        ("ramp", 40, 10),
    ],
)
def test_awkward_streams_are_still_watched(name, size, within):
    names, values = awkward(np.random.default_rng(4), 1200)
    values[1000:, names.index(name)] += size
    (alarm,) = only(Alarm, feed(monitor_for(values, names, train_ticks=800), values))
    assert 1000 <= alarm.tick <= 1000 + within
    assert name in [stream.name for stream in alarm.streams[:2]]


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
@pytest.mark.parametrize(("faulty", "other"), [("duplicate", "original"), ("original", "duplicate")])
def test_two_suspects_that_cannot_be_told_apart_mislead_no_range_and_hide_nothing(seed, faulty, other):
    names, values = awkward(np.random.default_rng(seed), 1200)
    values[1000:, names.index(faulty)] += 0.7
    values[1150:, names.index(other)] += 30
    first, *between, last = only(Alarm, feed(monitor_for(values, names, train_ticks=800), values))
    assert first.tick < 1010 and {stream.name for stream in first.streams[:2]} == {faulty, other}
    assert "range" not in [alarm.detector for alarm in between]
    assert 1150 <= last.tick < 1160 and last.streams[0].name == other


def test_a_cycle_is_taken_out_and_a_change_does_not_echo():
    values = daily(2400, 240, 6) + white(np.random.default_rng(5), 2400, 6)
    values[1300:, :3] += 1.5
    (alarm,) = alarms_in(values, cycle_s=240)
    assert 1300 <= alarm.tick < 1325
    assert {stream.name for stream in alarm.streams[:2]} <= {"s0", "s1", "s2"}
    assert not [alarm for alarm in alarms_in(values, train_ticks=720) if 1300 <= alarm.tick < 1325]


def test_misfit_raises_the_thresholds_and_the_user_is_told():
    rng = np.random.default_rng(6)
    groups = np.repeat(white(rng, 700, 100), 4, axis=1) + 0.3 * white(rng, 700, 400)
    monitor, plain = (monitor_for(groups, train_ticks=500, arl=1e4) for _ in range(2))
    events = feed(monitor, groups)
    feed(plain, white(rng, 501, 400))
    assert not only(Alarm, events)
    assert any("times the usual evidence" in notice.message for notice in only(Notice, events))
    assert (monitor.trace.thresholds[-1] > 2 * plain.trace.thresholds[-1]).all()


def test_shared_bursts_of_noise_are_soon_taken_for_normal():
    rng = np.random.default_rng(7)
    values = white(rng, 9000, 20) * np.repeat(np.where(rng.random((300, 1)) < 0.2, 3, 1), 30, axis=0)
    assert len(alarms_in(values, train_ticks=3000)) <= 3  # in some 40 bursts


def test_a_known_mean_and_covariance_need_no_training():
    covariance = np.array([[4, 3.8, 0], [3.8, 4, 0], [0, 0, 1]])
    values = np.random.default_rng(8).multivariate_normal([10, 20, 30], covariance, 300)
    values[:, 0] += 1  # half a deviation, but much against its neighbour
    settings = {"mean": (10.0, 20.0, 30.0), "covariance": tuple(map(tuple, covariance.tolist()))}
    (alarm,) = alarms_in(values, **settings)
    assert alarm.tick < 25 and alarm.streams[0].name in ("s0", "s1")
    assert not alarms_in(values - [1, 0, 0], **settings)


def test_the_spatial_target_is_carried_through_the_whitening():
    pattern, units = np.arange(1.0, 9), np.array([1, 10, 1, 10, 1, 10, 1, 10])
    values = units * common_factor(np.random.default_rng(9), 1550, 8, 0.7)
    values[1500:] += 0.4 * pattern
    spatial = SpatialSettings(rows={f"s{k}": weight for k, weight in enumerate(pattern)})
    monitor = monitor_for(values, train_ticks=1500, spatial=spatial, proved=True)
    feed(monitor, values[:1500])
    target = carried_targets(monitor.settings, monitor.streams, monitor.stages.model).target[:, 0]
    variances, axes = np.linalg.eigh(0.7 + 0.3 * np.eye(8))
    whitened = axes / np.sqrt(variances) @ axes.T @ (pattern / units)
    assert abs(target @ whitened) > 0.97 * np.linalg.norm(whitened)
    assert only(Alarm, feed(monitor, values[1500:], 1500))


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_crowd_that_joins_late_does_not_disturb_the_streams_that_were_there(seed):
    rng = np.random.default_rng(seed)
    joined = np.repeat(white(rng, 2400, 100), 4, axis=1) + 0.3 * white(rng, 2400, 400)
    joined[:2000] = np.nan
    values = np.hstack([white(rng, 2400, 8), joined])
    assert not only(Alarm, feed(monitor_for(values), values))


def test_near_duplicates_whose_noise_goes_far_are_no_jump():
    values = np.repeat(white(rng := np.random.default_rng(1), 900, 1), 4, axis=1) + 0.1 * white(rng, 900, 4)
    values[600], values[800] = 4.6, 12
    assert [alarm.tick for alarm in only(Alarm, feed(monitor_for(values), values))] == [800]


def test_a_short_daily_job_is_not_taken_for_noise_in_the_cycle():
    minutes = np.arange(4 * 1440)
    values = 5.0 * (minutes % 1440 // 24 == 15)[:, None] + 0.05 * white(np.random.default_rng(1), 4 * 1440, 1)
    feed(monitor := monitor_for(values, cycle_s=1440), values)
    course = monitor.stages.learned.cycle.smoothed[:, 0]
    assert course.max() - np.median(course) > 4.5
