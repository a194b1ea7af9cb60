"""Each stage earns its place: it has a case that comes right with it, and wrong without it."""

from unittest import mock

import numpy as np
import pytest

from steinwatch_fusion.baseline import relations
from steinwatch_fusion.incidents.events import Alarm, Change, Health, Notice
from support.equipment import alarms_of, duty, events_of, found, lagged, play, pump, wander, watcher
from support.streams import autoregressive, common_factor, names_for, only, white

CASES = []
INF = float("inf")
RISES_UNSEEN = {"detectors": ("cusum",), "shift": -1.0}  # by the bank, which leaves them to the ranges


def crossings(values, after=0, **options):
    """The bank's own, whether they came to an alarm or to a change."""
    events = [event for event in events_of(values, **options) if hasattr(event, "streams")]
    return [event for event in events if event.tick >= after and event.detector not in ("range", "jump")]


def breaches(values, after=0, **options):
    return [alarm for alarm in alarms_of(values, after, **options) if alarm.detector == "range"]


def without(target, replacement, seed=1):
    def register(case):
        CASES.append(pytest.param(case, f"steinwatch_fusion.{target}", replacement, seed, id=case.__name__))
        return case

    return register


@without("baseline.decorrelator.Decorrelator.run", lambda self, errors: errors)
def whitening_shows_a_shift_against_the_neighbours(rng):
    values = common_factor(rng, 1100, 8, 0.99)
    values[1000:, 2] += 0.3
    return found(alarms_of(values), 1000, 12, "s2")


@without("baseline.components.FIT_ROWS", INF)
def a_stream_that_repeats_another_later_shows_a_small_shift(rng):
    source = white(rng, 1101, 1)
    values = np.hstack([source[1:], source[:-1] + 0.1 * white(rng, 1100, 1), white(rng, 1100, 2)])
    values[1000:, 1] += 0.5
    return found(crossings(values), 1000, 20, "s1")


@without("baseline.normalizers.Normalizers.run", lambda self, values: values)
def heavy_tails_do_not_cross(rng):
    return len(crossings(rng.standard_t(3, (6000, 10)), arl=2000)) <= 3


@without("baseline.normalizers._MOST_WANDER", 1.0, seed=2)
def a_wandering_stream_may_change_its_pace(rng):
    steps = white(rng, 1200, 3)
    steps[1000:1040, 0] += 1.2
    return not crossings(steps.cumsum(axis=0))


@without("baseline.cycle.Cycle.spoil", lambda self, chosen: None)
def a_fault_is_not_learned_into_the_cycle(rng):
    values = 10 * np.sin(np.arange(1450)[:, None] * np.pi / 120 + np.arange(4)) + white(rng, 1450, 4)
    values[1030:1100, 0] += 25
    monitor = watcher(names_for(values), 1.0, cycle_s=240)
    play(monitor, values, tick_s=1.0)
    return abs(monitor.trace.errors[1275:1335, 0].mean()) < 1


@without("thresholds.overlap._CLEAR", INF)
def correlation_among_many_streams_raises_the_thresholds(rng):
    values = np.repeat(white(rng, 800, 60), 4, axis=1) + 0.3 * white(rng, 800, 240)
    return not [event for event in events_of(values, arl=1e4) if hasattr(event, "streams")]


@without("incidents.judge.is_hollow", lambda *_: False)
def the_mere_passing_of_time_is_no_alarm(rng):
    values = np.round(0.1 * white(rng, 3000, 3)) + np.arange(3000)[:, None] % 2
    return not [event for event in events_of(values, arl=300) if hasattr(event, "streams")]


@without("baseline.kinds._LEAST_RISES", INF)
def a_counter_is_watched_as_its_rate(rng):
    rates = rng.normal(30, 5, 3000) + 8 * (np.arange(3000) >= 2800)
    alarms = alarms_of(rates.round().cumsum() % 16384)
    return found(alarms, 2800, 30) and alarms[0].streams[0].expected == pytest.approx(1800, rel=0.05)


@without("baseline.kinds._LEAST_WRAPS", INF)
def an_angle_is_unwrapped(rng):
    degrees = 355 + 5 * white(rng, 1500, 1) + 15 * (np.arange(1500)[:, None] >= 1400)
    alarms = alarms_of(degrees % 360)
    return found(alarms, 1400, 10) and alarms[0].streams[0].value == pytest.approx(10, abs=8)


@without("baseline.held._SPIKE", INF)
def a_wild_reading_does_not_widen_the_range(rng):
    values = wander(rng, 3200, 1, 30)
    values[300] = 65535
    values[3000:] += np.minimum(0.1 * np.arange(200), 15)
    return found(breaches(values, **RISES_UNSEEN), 3000, 200)


@without("thresholds.envelope._STRETCHES_TO_JOIN", INF)
def a_creep_that_the_forecasts_follow_is_found(rng):
    values = wander(rng, 9000, 1, 30) + 0.02 * np.maximum(np.arange(9000) - 8000, 0)
    alarms = alarms_of(values)
    return found(alarms, 8000, 600) and alarms[0].kind == "drift"


@without("baseline.views._SWING_AVERAGES", ())
def a_machine_that_stops_cycling_is_found(rng):
    on = duty(rng, 6000)
    on[5500:] = 2 / 7
    return found(breaches(pump(rng, on)[:, 0], after=2000), 5450, 350)


@without("baseline.relations.MOST_RELATED", 0)
def less_flow_for_the_same_current_is_found(rng):
    values = pump(rng, duty(rng, 8000))
    values[7500:, 1] *= 0.85
    return found(alarms_of(values, after=2000), 7500, 200, "s1")


@without("incidents.breach._suspects", lambda *_: {}, seed=3)
def the_faulty_stream_is_named_and_not_one_that_it_misled(rng):
    load = wander(rng, 5000, 3, 20)
    values = load[:, None] + white(rng, 5000, 4) * [0.02, 0.3, 0.05, 0.3]
    values[:, 0] = 3 * values[:, 2] - 2 * load + 0.02 * rng.standard_normal(5000)
    values[4500:, 2] += 0.002 * np.arange(500)
    return found(breaches(values, after=2000, **RISES_UNSEEN), 4500, 400, "s2")


@without("baseline.regression.CLEARLY_BETTER", INF)
def streams_that_merely_wander_are_not_related(rng):
    values = autoregressive(rng, 1500, 9, 0.999)
    play(monitor := watcher(names_for(values)), values)
    return sum(monitor.stages.experience.ranges.relations.influences(k).any() for k in range(9)) <= 3


@without("baseline.schedule.CLEARLY_BETTER", 0)
def a_daytime_reading_at_night_is_found(rng):
    rows = np.arange(12 * 288)
    busy = (np.abs(rows % 288 - 156) < 60) | (rows >= 11 * 288 - 100)
    values = lagged(5.0 * busy, 3) + 0.2 * rng.standard_normal(len(rows))
    alarms = alarms_of(values, after=6 * 288, tick_s=300.0)
    return found(alarms, 11 * 288 - 100, 70) and alarms[0].kind == "pattern"


@without("thresholds.envelope._YOUTH_DAYS", 0, seed=5)
def a_few_hours_do_not_show_the_whole_day(rng):
    day = -4 * np.cos(np.arange(9000) * np.pi / 4320) + wander(rng, 9000, 0.1, 50)
    return not alarms_of(day, tick_s=10.0)


@without("thresholds.envelope._BOUNDED", INF, seed=6)
def noise_that_was_quiet_by_luck_gets_no_narrow_range(rng):
    return not alarms_of(white(rng, 10_000, 20), tick_s=1.0)


@without("thresholds.envelope.Envelope.surprise", lambda self, weights: None)
def a_surprise_widens_the_margins(rng):
    values = white(rng, 3010, 2)
    values[3000:3004, 0] += 12
    monitor, limits = watcher(names_for(values), **RISES_UNSEEN), []
    for first, end in ((0, 3000), (3000, 3010)):
        play(monitor, values[first:end], first)
        limits.append(monitor.stages.experience.ranges.envelopes["level"].limits[1, 0, 1])
    return limits[1] > 1.1 * limits[0]


@without("thresholds.jumps.Jumps.first", lambda *_: None)
def streams_that_jump_together_for_one_tick_are_an_event(rng):
    values = white(rng, 1100, 10)
    values[1000, :5] += 12
    alarms = alarms_of(values)
    return found(alarms, 1000, 0) and len(alarms[0].streams) == 5


@without("thresholds.routine.LARGER", 0.0)
def a_door_that_opens_now_and_then_is_routine(rng):
    values = white(rng, 12_000, 2)
    values[:, 0] += 8 * (np.arange(12_000) % 1500 // 12 == 20)
    values[:, 1] += 8 * (np.arange(12_000) % 400 // 12 == 15)
    return len(alarms_of(values)) <= 1


@without("incidents.judge.is_habit", lambda *_: False, seed=2)
def a_stream_that_roams_may_go_on_roaming(rng):
    rows = np.arange(5000)
    sun = np.maximum(-np.cos(rows * np.pi / 720), 0) / (1 + np.exp(wander(rng, 5000, 1.5, 20)))
    values = lagged(20 * sun, 20)[:, None] + 0.03 * white(rng, 5000, 3)
    return sum(isinstance(event, Alarm) for event in crossings(values)) <= 1


@without("thresholds.ranges.Ranges.strange", lambda self, values, slack: slack > 0)
def a_weekly_start_is_routine_the_second_time(rng):
    on = np.arange(14_000) % 2500 // 300 == 1
    return len(alarms_of(on[:, None] * [20.0, 30, 40, 50, 60] + white(rng, 14_000, 5))) <= 1


@without("thresholds.routine._OFTEN", 0)
def a_rare_joint_spike_is_an_alarm_each_time(rng):
    values = white(rng, 16_000, 5)
    values[[200, 9000, 12_000, 15_000]] += 15
    return len(alarms_of(values)) == 3


@without("thresholds.routine._MISFITS", INF)
def small_crossings_of_a_stream_that_is_forecast_badly_are_routine(rng):
    rows = np.arange(4000)
    values = white(rng, 4000, 1)[:, 0] + 8 * (rows % 300 > 290) * (rows < 3400) + 1.5 * (rows >= 3800)
    return [type(event) for event in crossings(values, after=3800)][:1] == [Change]


@without("baseline.predictors.DWELL", INF)
def a_still_stream_may_take_one_more_step(rng):
    values = np.column_stack([white(rng, 4000, 2), 100 - np.arange(4000) // 1500])
    return len(alarms_of(values)) == 1


@without("baseline.relations.in_keeping", lambda fit, *_: fit)
def a_new_fit_is_no_change(rng):
    def stretch(noise):
        levels = wander(rng, 400, 3, 20)[:, None] + white(rng, 400, 3) * noise
        return levels, np.stack([levels, levels], axis=1), np.ones(levels.shape, bool)

    def errors(fit):
        expected, shape = fit.foretell(*map(fit.standardized, quiet[:2]))
        return np.abs((quiet[0] - expected) / shape)[:, 0].mean()

    quiet, everyone = stretch([0.05, 0.05, 1]), np.ones(3, bool)
    before, after = (
        relations.fit_relations(*sample, everyone) for sample in (quiet, stretch([0.05, 1, 0.05]))
    )
    return errors(relations.in_keeping(after, before, *quiet)) <= 1.1 * errors(before)


@without("incidents.judge.followed", lambda *_: None)
def a_stream_that_follows_a_fault_is_part_of_its_incident(rng):
    load = wander(rng, 6000, 1, 30) + 0.04 * (np.arange(6000) - 5500).clip(0, 300)
    values = np.column_stack([load, 0.5 * load + wander(rng, 6000, 0.5, 30)])
    return len(breaches(values, after=2000, **RISES_UNSEEN)) == 1


@without("thresholds.routine.MOST_CAUTION", 1.0001)
def faint_crossings_beyond_the_budget_raise_the_thresholds(rng):
    values = white(rng, 9000, 30) + 0.3 * (np.arange(9000)[:, None] % 1000 > 900) * (
        np.arange(9000)[:, None] > 2000
    )
    return any("1.5 times the usual evidence" in notice.message for notice in only(Notice, events_of(values)))


@without("incidents.tracker.Tracker.escalated", lambda self: [])
def a_fault_that_keeps_growing_is_announced_again(rng):
    values = wander(rng, 9000, 1, 30) + 0.03 * np.maximum(np.arange(9000) - 7600, 0)
    return len(breaches(values, **RISES_UNSEEN)) == 2


@without("incidents.tracker.Tracker._lasting", lambda self: INF)
def a_level_that_has_lasted_becomes_normal(rng):
    values = white(rng, 2000, 2)
    values[1000:, 0] += 20
    return any("counts as normal: s0" in notice.message for notice in only(Notice, events_of(values, 300.0)))


@without("incidents.tracker._HABIT", INF)
def what_comes_again_and_again_becomes_normal(rng):
    rows = np.arange(40 * 288)
    heating = lagged(12.0 * (rows % (3 * 288) > 800) * (rows > 10 * 288), 30)
    values = np.column_stack([wander(rng, len(rows), 1, 10) + heating * (k == 0) for k in range(3)])
    return len(alarms_of(values, tick_s=300.0)) <= 6


@without("incidents.attribution._ALONE", INF, seed=2)
def a_stream_that_stands_out_only_when_whitened_is_named(rng):
    values = common_factor(rng, 1100, 8, 0.995)
    values[1000:, 2] += 0.4
    return found(alarms_of(values), 1000, 12, "s2")


@without("incidents.health.CLEARLY_LARGER", 0.0)
def a_sensor_that_sleeps_every_night_is_not_reported_every_night(rng):
    values = white(rng, 10 * 288, 2)
    values[np.arange(len(values)) % 288 > 150, 0] = np.nan
    return sum(event.condition == "silent" for event in only(Health, events_of(values, 300.0))) <= 2


@without("incidents.health.MEMORY_DAYS", 0)
def habitual_spikes_give_one_summary_a_day(rng):
    values = white(rng, 4 * 1440, 2)
    values[600::200, 0] = 85
    events = events_of(values)
    summaries = [notice for notice in only(Notice, events) if "Lone spikes" in notice.message]
    return len(only(Health, events)) == 1 and len(summaries) == 3


@without("incidents.tracker._HABIT", 1, seed=3)
def a_freezer_that_thaws_again_alarms_again(rng):
    rows = np.arange(20 * 288)
    thawing = (rows > 11 * 288) * (rows % 576 < 30) * (rows % 576)
    return len(alarms_of(wander(rng, len(rows), 1, 10) + thawing, after=11 * 288, tick_s=300.0)) == 4


@without("incidents.judge.Judge._is_way_back", lambda *_: False)
def the_end_of_a_fault_is_no_alarm(rng):
    values = white(rng, 3400, 3)
    values[3000:3150, 0] += 20
    return len(alarms_of(values)) == 1


@without("incidents.tracker.Tracker.left_behind", lambda self: np.zeros(self.streams, bool))
def a_stream_that_outlasts_the_incident_it_joined_is_announced(rng):
    values = white(rng, 3500, 3)
    values[3000:3020, 0] += 20
    values[3008:, 1] += 20
    return [alarm.streams[0].name for alarm in alarms_of(values)] == ["s0", "s1"]


@without("incidents.tracker.Tracker._may_spread", lambda self: self.involved())
def an_alarm_for_a_fault_that_has_grown_hides_no_new_one(rng):
    values = np.column_stack([wander(rng, 9000, 1, 30), white(rng, 9000, 1)])
    values[:, 0] += 0.03 * np.maximum(np.arange(9000) - 7600, 0)
    again = breaches(values, **RISES_UNSEEN)[1].tick
    values[again + 3 :, 1] += 20
    return found(alarms_of(values, after=again + 1, **RISES_UNSEEN), again, 10, "s1")


@without("thresholds.ranges.Ranges.relate_anew", lambda self, chosen: None, seed=2)
def a_fault_that_has_become_normal_puts_no_other_stream_in_the_wrong(rng):
    values = wander(rng, 4000, 3, 10)[:, None] + 0.2 * white(rng, 4000, 3)
    values[3000:, 0] += 8
    return [alarm.streams[0].name for alarm in alarms_of(values, after=1000, tick_s=900.0)] == ["s0"]


@without("baseline.predictors.Predictors.rest", lambda self, at_bound: None)
def a_pump_on_standby_is_called_stuck_only_once(rng):
    running = np.arange(5000) % 1400 < 800
    values = np.column_stack([running * (5 + 0.05 * rng.standard_normal(5000)), white(rng, 5000, 2)])
    return sum(event.condition == "stuck" for event in only(Health, events_of(values))) == 1


@without("baseline.schedule.Schedule._has_seen_a_week", lambda self: np.ones(self.streams, bool))
def the_first_weekend_is_no_alarm(rng):
    day, row = np.divmod(np.arange(9 * 288), 288)
    values = lagged(5.0 * (np.abs(row - 156) < 60) * (day % 7 < 5), 3) + 0.2 * rng.standard_normal(len(day))
    return not alarms_of(values, after=3 * 288, tick_s=300.0)


def warm_spells(rng, height):
    """The alarms for five of them, which come every third day."""
    rows = np.arange(26 * 288)
    warm = lagged(height * (rows % (3 * 288) > 830) * (rows > 10 * 288), 6)
    return len(breaches(wander(rng, len(rows), 1, 10) + warm, tick_s=300.0, **RISES_UNSEEN))


@without("incidents.tracker.CLEARLY_LARGER", 0, seed=3)
def a_mild_excursion_soon_becomes_normal(rng):
    return warm_spells(rng, 7.0) == 2


@without("incidents.tracker.LARGER", 0, seed=3)
def one_that_hardly_passed_its_limit_does_so_at_once(rng):
    return warm_spells(rng, 6.0) == 1


@without("thresholds.ranges._VISIBLE", 0.0, seed=4)
def an_error_that_shows_in_no_plot_is_no_alarm(rng):
    running = np.arange(6000) % 500 < 250
    values = running[:, None] * [10.0, 20, 30] + 0.002 * white(rng, 6000, 3)
    values[5000:, 0] += np.linspace(0, 0.05, 1000)
    return not breaches(values, after=5000, **RISES_UNSEEN)


@without("incidents.tracker.Tracker.note_witness", lambda self, column: None, seed=2)
def others_are_not_blamed_for_ever(rng):
    tank = wander(rng, 7000, 1, 100)
    values = np.column_stack([tank, 30 * (tank - lagged(tank, 8))]) + white(rng, 7000, 2) * [0.005, 0.5]
    values[4500:, 1] += 6 * np.sin(np.arange(2500))
    with mock.patch("steinwatch_fusion.incidents.breach._suspects", return_value={0: 1.0}):  # wrongly
        return 1 <= len(breaches(values, after=4500, **RISES_UNSEEN)) <= 6


@without("baseline.decorrelator.GROWTH", 0, seed=11)
def a_step_is_not_taken_for_a_slow_common_cause(rng):
    onset = int(rng.integers(380, 520))
    values = white(rng, onset + 60, 8)
    values[onset:, 0] += 2
    return found(alarms_of(values, tick_s=1.0, train_ticks=300, arl=1e9), onset, 60, "s0")


@pytest.mark.parametrize(("case", "target", "replacement", "seed"), CASES)
def test_a_stage_earns_its_place(case, target, replacement, seed, monkeypatch):
    assert case(np.random.default_rng(seed))
    monkeypatch.setattr(target, replacement)
    with np.errstate(all="ignore"):
        assert not case(np.random.default_rng(seed))
