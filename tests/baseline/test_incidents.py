import numpy as np
import pytest

from steinwatch_fusion.incidents.events import Alarm, Health, Recovery
from support.equipment import alarms_of, play, wander, watcher
from support.streams import (
    alarms_in,
    autoregressive,
    common_factor,
    events_in,
    feed,
    monitor_for,
    names_for,
    only,
    white,
)


@pytest.mark.parametrize(
    "settings", [{"train_ticks": 200}, {"standardized": True}, {"mean": 0.0, "covariance": 1.0}]
)
@pytest.mark.parametrize(("size", "moved"), [(1, 20), (3, 1), (2, 4), (50, 20), (0.4, 20)])
def test_one_change_gives_one_alarm_and_a_second_is_caught(settings, size, moved):
    values = white(np.random.default_rng(1), 1000, 20)
    values[300:, :moved] += size
    values[800:, :moved] += size
    first, second = alarms_in(values, arl=1e9, **settings)
    assert 300 <= first.tick < 340 and 800 <= second.tick < 840


def test_an_alarm_says_when_which_and_how_much():
    units = np.array([1, 1, 1000, 1, 0.001, 1, 1, 1])
    values = common_factor(np.random.default_rng(2), 700, 8, 0.5)
    values[600:, 2] -= 8
    values[600:, 4] += 4
    ticks = np.arange(700) * 3
    monitor = monitor_for(values, train_ticks=500, arl=1e12)
    (alarm,) = only(Alarm, monitor.run(ticks, values * units + 20, 1000.0 + ticks))
    assert (alarm.change_tick, alarm.change_time_s, alarm.time_s) == (1800, 2800, 1000 + alarm.tick)
    assert [stream.name for stream in alarm.streams] == ["s2", "s4"]
    # The mean of some four readings has a standard error of half a deviation.
    assert [stream.shift for stream in alarm.streams] == [
        pytest.approx(-8000, abs=1500),
        pytest.approx(0.004, abs=0.0015),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_a_stream_that_began_with_an_incident_and_is_found_later_is_no_second_alarm(seed):
    values = white(np.random.default_rng(seed), 1150, 8)
    values[1000:, :3] += [5, 5, 1.2]
    assert [alarm.streams[0].name in ("s0", "s1") for alarm in alarms_of(values)] == [True]


def test_a_ramp_is_one_change():
    values = white(np.random.default_rng(3), 1000, 6)
    values[:, 1] += np.interp(np.arange(1000), [500, 650], [0, 30])
    (alarm,) = alarms_in(values, train_ticks=400)
    assert alarm.streams[0].name == "s1" and alarm.streams[0].shift > 0


@pytest.mark.parametrize("onset", range(500, 516, 3))
def test_a_step_that_arrives_through_two_lags_is_one_alarm_whenever_it_begins(onset):
    values, t = white(np.random.default_rng(3), 700, 4), np.maximum(np.arange(700) - onset, 0) / 30
    values[:, 1] += 1000 * (1 - (1 + t) * np.exp(-t))
    (alarm,) = alarms_in(values, train_ticks=400)
    assert alarm.statistic >= alarm.threshold


@pytest.mark.parametrize(("column", "size", "later"), [(3, 4, 50), (0, 20, 50), (3, 100, 20)])
def test_another_or_a_far_larger_change_is_not_swallowed_by_an_open_incident(column, size, later):
    values = white(np.random.default_rng(4), 700, 6)
    values[500:, 0] += 3
    values[500 + later :, column] += size
    _, second = alarms_in(values, train_ticks=400)
    assert second.streams[0].name == f"s{column}" and abs(second.change_tick - 500 - later) <= 1


@pytest.mark.parametrize(
    ("phi", "size", "settings"), [(0, 2, {}), (0.99, 40, {}), (0, 2, {"standardized": True})]
)
def test_hold_reports_the_return_to_normal_and_watches_again(phi, size, settings):
    values = autoregressive(np.random.default_rng(5), 1600, 6, phi)
    values[600:1100, 2] += size
    values[1400:, 4] += size
    events = events_in(values, train_ticks=500, after_alarm="hold", **settings)
    first, recovery, second = only(Alarm | Recovery, events)
    assert 600 <= first.tick < 620 and 1400 <= second.tick < 1420
    assert recovery.alarm_tick == first.tick and 1100 <= recovery.tick < 1200


@pytest.mark.parametrize("phi", [0, 0.99])
def test_stuck_silent_and_glitching_sensors_are_health_events(phi):
    values = 21 + 0.1 * autoregressive(np.random.default_rng(6), 1200, 6, phi)
    values[500, 0] = 85
    frozen_at = 600 + values[600:650, 1].argmax()
    values[frozen_at:900, 1] = values[frozen_at, 1]
    values[700:1000, 2] = np.nan
    values[1000, 2] = 85  # as a probe does when its power returns
    monitor = monitor_for(values, train_ticks=400)
    events = feed(monitor, values[:800])
    assert [stream["state"] for stream in monitor.view()["streams"]] == [
        "ok",
        "stuck",
        "silent",
        "ok",
        "ok",
        "ok",
    ]
    events += feed(monitor, values[800:], 800)
    assert not only(Alarm, events)
    health = only(Health, events)
    expected = [("s0", "glitch"), ("s1", "stuck"), ("s2", "silent"), ("s1", "ok"), ("s2", "ok")]
    assert [(event.stream, event.condition) for event in health] == expected
    assert "85" in health[0].message


def test_a_flow_that_drops_to_exactly_zero_is_a_change():
    values = 30 + white(np.random.default_rng(7), 600, 4)
    values[450:, 1] = 0
    (alarm,) = alarms_in(values, train_ticks=400)
    assert alarm.tick < 455 and alarm.streams[0].shift == pytest.approx(-30, abs=1)


def test_a_constant_stream_may_glitch_and_may_move():
    values = white(np.random.default_rng(8), 700, 4)
    values[:, :2] = 1
    values[450, 0], values[600:, 1] = 85, 0
    (alarm,) = alarms_in(values, train_ticks=400)
    assert (alarm.streams[0].name, alarm.change_tick) == ("s1", 600)


def test_quiet_streams_raise_no_alarm_by_the_mere_passing_of_time():
    walks = white(np.random.default_rng(9), 4000, 4).cumsum(axis=0)
    monitor = monitor_for(walks, train_ticks=500, arl=500)
    detectors = [alarm.detector for alarm in only(Alarm, feed(monitor, walks))]
    assert set(detectors) <= {"range"} and len(detectors) <= 3500 / 500
    assert (monitor.trace.statistics > monitor.trace.thresholds).any()


@pytest.mark.parametrize("earlier", [[], [85], [21.5625, 21.5, 21.5, 21.5625, 21.5, 21.5625]])
@pytest.mark.parametrize("onset", [600, 630])
def test_a_probe_in_still_air_alarms_at_a_step_and_not_at_a_glitch_or_a_flicker(earlier, onset):
    values = np.full((700, 1), 21.5)
    values[300 : 300 + len(earlier), 0] = earlier
    values[onset:] = 24
    (alarm,) = alarms_in(values, train_ticks=120)
    assert 0 <= alarm.tick - onset <= 10 and alarm.streams[0].shift == pytest.approx(2.5, abs=0.3)


def test_a_step_is_found_before_it_is_learned():
    rng = np.random.default_rng(10)
    for onset in range(380, 520, 23):
        values = white(rng, onset + 60, 8)
        values[onset:, 0] += 2
        assert [alarm.streams[0].name for alarm in alarms_in(values, train_ticks=300, arl=1e9)] == ["s0"]


@pytest.mark.parametrize("gap", [100, 1500])
def test_the_way_back_from_a_fault_that_began_during_an_outage_is_no_alarm(gap):
    values = white(np.random.default_rng(5), 4400 + gap, 1) / 5 - 20
    values[3000 : 3300 + gap] += 25
    values[3000 : 3000 + gap] = np.nan
    (alarm,) = alarms_of(values)
    assert alarm.streams[0].shift > 20


def machines(rng, rows):
    """Two of four streams each, with loads of their own."""
    loads = np.column_stack([wander(rng, rows, 4, 100) for _ in range(2)])
    return white(rng, rows, 8) + loads.repeat(4, axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_a_smaller_fault_a_few_ticks_after_another_gets_its_own_alarm(seed):
    values = white(np.random.default_rng(seed), 1100, 8)
    values[1000:, 0] += 6
    values[1010:, 1] += 3
    assert [alarm.streams[0].name for alarm in alarms_of(values, after=1000)] == ["s0", "s1"]


@pytest.mark.parametrize("seed", range(3))
def test_a_second_machine_gets_its_own_alarm_though_both_faults_take_long_to_find(seed):
    values = machines(np.random.default_rng(seed), 5150)
    values[5000:, 0] += 8
    values[5012:, 6] += 4
    assert [alarm.streams[0].name for alarm in alarms_of(values, after=5000)] == ["s0", "s6"]


@pytest.mark.parametrize("seed", range(4))
def test_on_a_known_baseline_a_faint_shift_soon_after_another_fault_gets_its_own_alarm(seed):
    values = white(np.random.default_rng(seed), 400, 20)
    values[300:, 0] += 6
    values[340:, 1:] += 0.7
    first, second = alarms_in(values, standardized=True)
    assert first.tick < 310 and 340 <= second.tick < 360


@pytest.mark.parametrize("size", [0.25, 1])
def test_a_shift_in_all_streams_is_told_once_and_not_stream_by_stream(size):
    runs = [white(np.random.default_rng(seed), 3700, 20) for seed in range(6)]
    counts = [len(alarms_of(run + size * (np.arange(3700) >= 3000)[:, None], after=3000)) for run in runs]
    assert min(counts) == 1 and sum(counts) <= 8  # about one run in five has a second


@pytest.mark.parametrize("seed", range(6))
def test_what_the_bank_keeps_of_a_fault_is_not_put_down_to_other_streams(seed):
    values = autoregressive(np.random.default_rng(seed), 5300, 8, 0.9)
    values[5000:, 0] += 7 * values[:, 0].std() * (np.arange(300) % 45 < 15)
    assert {alarm.streams[0].name for alarm in alarms_of(values, after=5000)} == {"s0"}


def test_a_lasting_fault_within_a_streams_range_does_not_bend_its_relation():
    values = machines(np.random.default_rng(0), 9500)
    values[5000:9000, 0] += 8
    play(monitor := watcher(names_for(values)), values)
    errors = (monitor.trace.values - monitor.trace.expected)[9100:, 0]
    assert abs(errors.mean()) < 0.5  # the noise is 1, and the fault was 8


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_shift_in_all_streams_that_keeps_coming_does_not_dull_the_bank(seed):
    values = white(np.random.default_rng(seed), 40_000, 20)
    for onset in range(5000, 40_000, 4400):  # every third day, from the fourth on
        values[onset : onset + 150] += 0.35
    play(monitor := watcher(names_for(values)), values)
    needed = monitor.stages.evidence.needed(np.log(monitor.arl))[0]
    assert needed.mean() < 1.1 * np.log(monitor.arl)


@pytest.mark.parametrize("seed", range(8))
def test_the_way_back_from_a_faint_shift_in_young_streams_does_not_dull_the_bank(seed):
    values = white(np.random.default_rng(seed), 6000, 20)
    values[1660:1810] += 0.35  # the forecasts start again at this level
    play(monitor := watcher(names_for(values)), values)
    needed = monitor.stages.evidence.needed(np.log(monitor.arl))[0]
    assert needed.mean() < 1.5 * np.log(monitor.arl)


def test_the_way_back_from_a_faint_shift_in_all_streams_does_not_hide_the_next():
    missed = 0
    for seed in range(24):
        values = white(np.random.default_rng(seed), 5700, 20)
        values[4700:4950] += 0.35
        values[5550:] += 0.35
        missed += not alarms_of(values, after=5550)
    assert missed <= 2
