"""Each stage earns its place: it has a case that comes right with it, and wrong without it.

A case may miss one time in five, so it must do so on the first seed, or else on both of the next two.
benchmarks/stages.py tries ten others.
"""

from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest

from steinwatch_fusion.evidence.table import VIEWS
from steinwatch_fusion.incidents.events import Alarm, Change, Health, Notice, Recovery
from support.equipment import alarms_of, duty, events_of, found, lagged, play, pump, wander, watcher
from support.streams import common_factor, names_for, only, white

CASES = {}
INF, NEVER = float("inf"), 1e6
RISES_UNSEEN = {"detectors": ("cusum",), "shift": -1.0}  # by the bank, which leaves them to the other views


def crossings(values, after=0, **options):
    return [alarm for alarm in alarms_of(values, after, **options) if alarm.detector not in ("range", "jump")]


def breaches(values, after=0, **options):
    return [alarm for alarm in alarms_of(values, after, **options) if alarm.detector == "range"]


def highest_statistic(values, after, **options):
    """The bank's own, over its threshold, before its history has had a say."""
    play(monitor := watcher(names_for(values), **options), values)
    return np.nanmax((monitor.trace.statistics / monitor.trace.thresholds)[after:])


def only_view(name):
    """The other views are never rare."""
    others = ExitStack()
    others.enter_context(mock.patch.object(VIEWS[0], "signal", lambda self, signals, day: 0 * signals.bank))
    for view in VIEWS:
        if view.name not in (name, "bank"):
            others.enter_context(mock.patch.object(view, "share", NEVER))
    return others


def without(target, replacement):
    def register(case):
        CASES[case.__name__] = case, f"steinwatch_fusion.{target}", replacement
        return case

    return register


def earns_its_place(name, seed):
    case, target, replacement = CASES[name]
    if not case(np.random.default_rng(seed)):
        return False
    with mock.patch(target, replacement), np.errstate(all="ignore"):
        return not case(np.random.default_rng(seed))


@without("baseline.decorrelator.Decorrelator.run", lambda self, errors: errors)
def whitening_shows_a_shift_against_the_neighbours(rng):
    values = common_factor(rng, 1100, 8, 0.99)
    values[1000:, 2] += 0.3
    return found(crossings(values), 1000, 12, "s2")


@without("baseline.components.FIT_ROWS", INF)
def a_stream_that_repeats_another_later_shows_a_small_shift(rng):
    source = white(rng, 1101, 1)
    values = np.hstack([source[1:], source[:-1] + 0.1 * white(rng, 1100, 1), white(rng, 1100, 2)])
    values[1000:, 1] += 0.5
    return found(crossings(values), 1000, 20, "s1")


@without("baseline.normalizers.Normalizers.run", lambda self, values: values)
def heavy_tails_do_not_cross(rng):
    values = white(rng, 2000, 10) * np.where(rng.random((2000, 10)) < 0.03, 8, 1)
    play(monitor := watcher(names_for(values)), values)
    return np.nanmean(monitor.trace.scores[1000:] ** 4) < 5  # 3 for normal noise


@without("baseline.normalizers._MOST_WANDER", 1.0)
def a_wandering_stream_may_change_its_pace(rng):
    steps = white(rng, 1200, 3)
    steps[1000:1040, 0] += 1.5
    return highest_statistic(steps.cumsum(axis=0), 1000) < 1


@without("baseline.cycle.Cycle.spoil", lambda self, chosen: None)
def a_fault_is_not_learned_into_the_cycle(rng):
    values = 10 * np.sin(np.arange(1450)[:, None] * np.pi / 120 + np.arange(4)) + white(rng, 1450, 4)
    values[1030:1100, 0] += 25
    monitor = watcher(names_for(values), 1.0, cycle_s=240)
    play(monitor, values, tick_s=1.0)
    return abs(monitor.trace.errors[1275:1335, 0].mean()) < 1


@without("baseline.overlap._CLEAR", INF)
def correlation_among_many_streams_raises_the_thresholds(rng):
    values = np.repeat(white(rng, 700, 60), 4, axis=1) + 0.3 * white(rng, 700, 240)
    return highest_statistic(values, 500, arl=1e4) < 1


@without("baseline.kinds._LEAST_RISES", INF)
def a_counter_is_watched_as_its_rate(rng):
    rates = rng.normal(30, 5, 3000) + 8 * (np.arange(3000) >= 2800)
    alarms = alarms_of(rates.round().cumsum() % 16384)
    return found(alarms, 2800, 30) and alarms[0].streams[0].expected == pytest.approx(1800, rel=0.05)


@without("baseline.kinds._LEAST_WRAPS", INF)
def an_angle_is_unwrapped(rng):
    degrees = 358 + 5 * white(rng, 1500, 1) + 8 * (np.arange(1500)[:, None] >= 1400)
    alarms = alarms_of(degrees % 360, 1000)
    return found(alarms, 1400, 25) and alarms[0].streams[0].shift == pytest.approx(9, abs=7)


@without("baseline.kinds.rows_a_day", lambda tick_s: 0)
def a_thaw_is_no_counter(rng):
    air = 2 + np.round(np.maximum(np.arange(1600) - 1000, 0) * rng.uniform(0.02, 0.04)) / 2
    events = events_of(np.column_stack([air, white(rng, 1600, 1)]), after_alarm="hold")
    return bool(only(Alarm, events)) and not only(Recovery, events)


@without("baseline.codes.Codes.find", lambda self, values: np.zeros(values.shape, bool))
def a_no_value_code_is_a_fault_of_the_sensor(rng):
    values = 20 + white(rng, 1100, 3)
    values[1000:1040, 0] = 65535
    events = events_of(values)
    return not only(Alarm, events) and "65535" in only(Health, events)[0].message


@without("baseline.held._SPIKE", INF)
def wild_readings_do_not_widen_the_range(rng):
    values = white(rng, 3100, 1)
    values[300:3000:200] = 500
    values[3000:] += 25
    return found(breaches(values, 3000, **RISES_UNSEEN), 3000, 10)


@without("evidence.views.bank.Bank.signal", lambda self, signals, day: 0 * signals.bank)
def a_faint_shift_in_all_streams_is_found(rng):
    values = white(rng, 1560, 20)
    values[1500:] += 0.35
    return found(alarms_of(values), 1500, 60)


@without("evidence.views.jump._FAR", NEVER)
def streams_that_jump_together_for_one_tick_are_an_event(rng):
    values = white(rng, 1100, 10)
    values[1000, :5] += 12
    alarms = alarms_of(values)
    return found(alarms, 1000, 0) and len(alarms[0].streams) == 5


@without("evidence.views.level.Level.share", NEVER)
def a_creep_is_found_where_it_leaves_the_range(rng):
    values = white(rng, 7000, 1)[:, 0] + 0.01 * np.maximum(np.arange(7000) - 6000, 0)
    with only_view("level"):
        alarms = breaches(values, 6000, **RISES_UNSEEN)
    return found(alarms, 6000, 400)


@without("evidence.views.step.Step.share", NEVER)
def a_ramp_within_the_range_is_found(rng):
    values = 10 * np.sin(np.arange(8000) / 500) + 0.05 * white(rng, 8000, 1)[:, 0]
    values[7800:] -= np.minimum(0.1 * np.arange(200), 10)
    with mock.patch("steinwatch_fusion.evidence.views.swing.Swing.share", NEVER):
        return found(breaches(values, 7000, tick_s=300.0, detectors=("cusum",), shift=1.0), 7800, 200)


@without("evidence.views.swing.Swing.share", NEVER)
def a_stream_that_goes_quiet_is_found(rng):
    values = white(rng, 8300, 1)
    values[8000:] *= 0.1
    return found(alarms_of(values, 8000), 8000, 300)


@without("evidence.views.duration.Duration.share", NEVER)
def a_pump_that_runs_on_is_found(rng):
    on = duty(rng, 6000, running=3, resting=30)
    on[5700:] = 1
    with only_view("duration"):
        alarms = breaches(pump(rng, on)[:, 0], 5700)
    return found(alarms, 5700, 300) and alarms[0].kind == "pattern"


@without("evidence.views.relation.Relation.share", NEVER)
def less_flow_for_the_same_current_is_found(rng):
    values = pump(rng, duty(rng, 8000))
    running = 7500 + np.flatnonzero(values[7500:, 1] > 30)[:10]
    values[running, 1] *= 0.8
    return found(alarms_of(values, after=2000), 7500, 200, "s1")


@without("evidence.views.wear.Wear.share", NEVER)
def an_efficiency_that_fades_over_weeks_is_found(rng):
    days = np.arange(150 * 48) / 48
    flow, rise = (3 + np.tanh(wander(rng, len(days), 1, slowness)) for slowness in (6, 10))
    power = (
        flow
        * rise
        * (1 + 0.06 * ((days - 110) / 40).clip(0, 1))
        * (1 + 0.04 * rng.standard_normal(len(days)))
    )
    with mock.patch("steinwatch_fusion.evidence.views.relation.Relation.share", NEVER):
        alarms = breaches(np.column_stack([flow, rise, power]), 115 * 48, tick_s=1800.0, **RISES_UNSEEN)
    return any("s2" in [stream.name for stream in alarm.streams[:2]] for alarm in alarms)


@without("evidence.views.noise.Noise.share", NEVER)
def more_noise_is_found_in_a_stream_whose_own_moves_hide_it(rng):
    values = 10 * white(rng, 6300, 1) + 0.2 * white(rng, 6300, 3)
    values[6000:, 0] += 0.5 * rng.standard_normal(300)
    return found(alarms_of(values, 6000), 6000, 300, "s0")


@without("evidence.views.schedule.Schedule.share", NEVER)
def a_daytime_reading_at_night_is_found(rng):
    rows = np.arange(12 * 288)
    busy = (np.abs(rows % 288 - 156) < 60) | (rows >= 11 * 288 - 100)
    values = lagged(5.0 * busy, 3) + 0.2 * rng.standard_normal(len(rows))
    alarms = alarms_of(values, after=11 * 288 - 100, tick_s=300.0)
    return found(alarms, 11 * 288 - 100, 70) and alarms[0].kind == "pattern"


@without("evidence.yardsticks._MISFIT_POWER", 0.0)
def the_bank_gives_way_where_the_forecasts_do_not_fit(rng):
    return not crossings(pump(rng, duty(rng, 3000, running=40, resting=80))[:, :2], train_ticks=1000)


@without("evidence.yardsticks._YOUTH_POWER", 0.0)
def a_few_hours_do_not_show_the_whole_day(rng):
    morning = wander(rng, 2500, 1, 600)
    morning[2000:] = morning[1999] + np.ptp(morning[:2000]) * np.linspace(0, 8, 500)
    with only_view("level"):
        return not alarms_of(morning, tick_s=1.0)


@without("evidence.episodes._GROSS_DAYS", 1e300)
def a_fault_that_returns_alarms_each_time(rng):
    values, onsets = white(rng, 5000, 2), range(2400, 5000, 430)
    for onset in onsets:
        values[onset : onset + 30, 0] += 8
    alarms = alarms_of(values, 2400, tick_s=3600.0)
    return all(any(0 <= alarm.tick - onset < 30 for alarm in alarms) for onset in onsets)


@without("evidence.episodes.Episodes.move_band", lambda self, chosen, row: None)
def a_stream_is_watched_about_its_new_level(rng):
    values = wander(rng, 4600, 1, 10)
    values[2500:] += 60
    values[4000:] += np.minimum(0.1 * np.arange(600), 15)
    return found(breaches(values, 3000, tick_s=300.0, **RISES_UNSEEN), 4000, 400)


@without("evidence.episodes.Episodes.returned", lambda self: np.zeros(self.streams, bool))
def a_lasting_change_ends_with_a_recovery(rng):
    values = white(rng, 3800, 2)
    values[2500:3500, 0] += 20
    events = only(Alarm | Recovery, events_of(values, 300.0, arl=1e6))
    return [(type(event), event.tick // 500) for event in events] == [(Alarm, 5), (Recovery, 7)]


def door(rng, days, hours):
    """From its tenth day on, a stream is far off for half an hour at these hours of those days."""
    values = white(rng, 24 * 288, 2)
    for day, hour in zip(days, hours, strict=True):
        values[(10 + day) * 288 + int(12 * hour) :][:6, 0] += 25
    return events_of(values, 300.0, arl=1e6)


@without("evidence.precedents._MOST_DAYS", INF)
def what_happens_on_most_days_becomes_routine(rng):
    events = door(rng, range(14), np.arange(14) * 7 % 20 + rng.uniform(0, 1, 14))
    return len(only(Alarm, events)) <= 5 and only(Change, events)[0].reason == "it happens on most days"


@without("evidence.precedents._ON_TIME_HOURS", -1.0)
def what_keeps_to_the_clock_becomes_routine_with_a_notice(rng):
    events = door(rng, range(4), [rng.uniform(2, 20)] * 4)
    notices = [notice for notice in only(Notice, events) if "same time each day" in notice.message]
    return len(only(Alarm, events)) == 2 and len(notices) == 1


@without("evidence.evidence.Evidence._young", lambda self: np.zeros(len(self._facts.age), bool))
def a_door_that_opens_now_and_then_is_routine(rng):
    values = white(rng, 4000, 2)
    values[:, 1] += 20 * (np.arange(4000) % 400 // 12 == 10)
    return not alarms_of(values, 2000)


@without("incidents.causes.Causes._suspects", lambda *_: [])
def the_faulty_stream_is_named_and_not_one_that_it_misled(rng):
    values = wander(rng, 3100, 3, 20)[:, None] + white(rng, 3100, 7) * [0.02, *[0.1] * 6]
    values[3000:, 0] += 3
    with only_view("wear"):  # which is at its bound in all of them
        return found(alarms_of(values, 3000, tick_s=3600.0, arl=2000), 3000, 100, "s0")


@without("incidents.positions.Positions.is_way_back", lambda *_, **__: False)
def the_end_of_a_fault_is_no_alarm(rng):
    values = white(rng, 3700, 3)
    values[3000:3500, 0] += 20
    return len(alarms_of(values, 3000)) == 1


@without("incidents.causes.Causes.related_to", lambda *_: False)
def a_stream_that_follows_a_fault_is_part_of_its_incident(rng):
    values = wander(rng, 3200, 1, 5)[:, None] + 0.7 * white(rng, 3200, 6) * [1, 1, 9, 9, 9, 9]
    values[3000:, 0] += 30
    values[3060:, 1] += 30
    with only_view("level"):
        return len(alarms_of(values, 3000, tick_s=300.0)) == 1


@without("incidents.incidents.Incidents._heard", lambda self: np.ones(self.streams, bool))
def a_stream_that_outlasts_the_incident_it_joined_is_announced(rng):
    values = wander(rng, 3600, 1, 5)[:, None] + 0.7 * white(rng, 3600, 2)
    values[3000:3040, 0] += 30
    values[3020:, 1] += 30
    with only_view("level"):
        return [alarm.streams[0].name for alarm in alarms_of(values, 3000)] == ["s0", "s1"]


@without("incidents.told._GROWN", INF)
def a_fault_that_keeps_growing_is_announced_again(rng):
    values = wander(rng, 5200, 1, 10) + 0.1 * np.maximum(np.arange(5200) - 4000, 0)
    alarms = breaches(values, 4000, **RISES_UNSEEN)
    return len(alarms) >= 2 and alarms[-1].streams[0].value > 20


@without("incidents.health._UNUSUALLY_LONG", 0.0)
def a_sensor_that_sleeps_every_night_is_not_reported_every_night(rng):
    values = white(rng, 10 * 288, 2)
    values[np.arange(len(values)) % 288 > 150, 0] = np.nan
    return sum(event.condition == "silent" for event in only(Health, events_of(values, 300.0))) <= 2


@without("incidents.health._GLITCH_DAYS", 0)
def habitual_spikes_give_one_summary_a_day(rng):
    values = white(rng, 4 * 1440, 2)
    values[600::200, 0] = 85
    events = events_of(values)
    summaries = [notice for notice in only(Notice, events) if "Lone spikes" in notice.message]
    return len(only(Health, events)) == 1 and len(summaries) == 3


@without("baseline.predictors.Predictors.rest", lambda self, at_bound: None)
def a_pump_on_standby_is_called_stuck_only_once(rng):
    running = np.arange(5000) % 1400 < 800
    values = np.column_stack([running * (5 + 0.05 * rng.standard_normal(5000)), white(rng, 5000, 2)])
    return sum(event.condition == "stuck" for event in only(Health, events_of(values))) == 1


@without("incidents.attribution._ALONE", INF)
def a_stream_that_stands_out_only_when_whitened_is_named(rng):
    def is_named(values):
        values[700:, 2] += 0.17
        with mock.patch("steinwatch_fusion.evidence.views.relation.Relation.share", NEVER):
            return [alarm.streams[0].name for alarm in crossings(values, 700)[:1]] == ["s2"]

    return all(is_named(common_factor(rng, 760, 8, 0.999)) for _ in range(10))


@without("baseline.predictors.DWELL", INF)
def a_still_stream_may_take_one_more_step(rng):
    values = np.column_stack([white(rng, 4000, 2), 100 - np.arange(4000) // 1500])
    return len(alarms_of(values)) <= 1


@without("evidence.views.relation._VISIBLE", 0.0)
def an_error_that_shows_in_no_plot_is_left_to_the_view_of_wear(rng):
    running = np.arange(6000) % 500 < 250
    values = running[:, None] * [10.0, 20, 30] + 0.002 * white(rng, 6000, 3)
    values[5000:, 0] += np.linspace(0, 0.05, 1000)
    with only_view("relation"):
        return not breaches(values, after=5000)


@without("evidence.evidence.Evidence.shifted", lambda self: False)
def a_step_does_not_dull_the_forecasts_of_a_young_stream(rng):
    values = white(rng, 336, 4)
    values[150:, 0] += 8
    values[330:, 0] += 8
    return highest_statistic(values, 330, train_ticks=100) > 2.5


@without("evidence.views.jump._MARGIN", -0.1)
def a_crisp_start_of_many_streams_is_soon_no_alarm(rng):
    running = np.arange(6000) % 500 < 250
    values = running[:, None] * np.arange(10.0, 90, 10) + 0.02 * white(rng, 6000, 8)
    return not alarms_of(values, 3100)


@without("evidence.evidence.Evidence.gathering", lambda self: False)
def a_faint_step_after_a_short_training_is_not_taken_for_misfit(rng):
    def is_found(values):
        values[225:, 2] += 2
        return bool(alarms_of(values, 225, tick_s=0.05, train_ticks=200, arl=8e9))

    return sum(is_found(white(rng, 340, 4)) for _ in range(16)) >= 14


@pytest.mark.parametrize("name", CASES)
def test_a_stage_earns_its_place(name):
    assert earns_its_place(name, 0) or (earns_its_place(name, 1) and earns_its_place(name, 2))
