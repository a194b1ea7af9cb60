"""Faults of machines, and what their alarms say."""

import re

import numpy as np
import pytest

from steinwatch_fusion.demo.machines import Machines
from steinwatch_fusion.incidents.events import Alarm, Change, Notice
from steinwatch_fusion.monitor.fitting import fit_baseline
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.state.snapshot import pack_state
from support.equipment import alarms_of, duty, events_of, found, lagged, play, pump, wander, watcher
from support.streams import feed, only, white


def test_a_pump_that_switches_gives_no_alarm_and_no_change():
    rng = np.random.default_rng(0)
    events = events_of(pump(rng, duty(rng, 8000)))
    assert not only(Alarm | Change, events)


@pytest.mark.parametrize(
    ("fault", "kinds"),
    [
        (lambda x, n: 0.2 * x, {"spread"}),
        (lambda x, n: x + 1.5 * np.sin(n * np.pi / 6), {"pattern", "spread"}),
        (lambda x, n: x + 3, {"shift"}),
    ],
)
def test_an_alarm_says_its_kind(fault, kinds):
    values = white(np.random.default_rng(1), 10_300, 4)
    values[10_000:, 2] = fault(values[10_000:, 2], np.arange(300))
    (alarm,) = alarms_of(values)
    assert found([alarm], 10_000, 250, "s2") and alarm.kind in kinds


def test_a_climb_that_first_shows_as_a_swing_is_not_called_noise():
    rng = np.random.default_rng(1)
    values = wander(rng, 6000, 1, 300) + 0.12 * np.maximum(np.arange(6000) - 5900, 0)
    first = alarms_of(values, after=5000, detectors=("cusum",), shift=-1.0)[0]
    assert first.kind == "drift" and first.streams[0].spread is None


@pytest.mark.slow
@pytest.mark.parametrize("tick_s", [0.5, 10.0, 600.0, 3600.0])
def test_a_thaw_is_found_at_any_tick(tick_s):
    rng, hours = np.random.default_rng(2), 30 if tick_s < 60 else 900
    hour = np.arange(0, (hours + 4) * 3600, tick_s) / 3600
    air = -18 + np.abs(hour / 0.77 % 2 - 1) * 2 + 5 * np.maximum(hour - hours, 0)
    alarms = alarms_of(np.round((air + rng.normal(0, 0.02, len(hour))) * 16) / 16, tick_s=tick_s)
    assert found(alarms, hours * 3600 / tick_s, 3600 / tick_s + 3)
    assert any(alarm.streams[0].value > alarm.streams[0].expected for alarm in alarms)


@pytest.mark.parametrize("seed", range(3))
def test_a_supply_that_falls_to_zero_is_named(seed):
    values = white(np.random.default_rng(seed), 1600, 3)
    values[:, 2] = 230 * (np.arange(1600) < 1500)
    (alarm,) = alarms_of(values, after=1400)
    assert (alarm.streams[0].name, alarm.streams[0].expected, alarm.streams[0].value) == ("s2", 230, 0)


@pytest.mark.parametrize("after_alarm", ["resume", "hold"])
def test_a_stream_that_keeps_jumping_hides_no_other(after_alarm):
    values = white(np.random.default_rng(3), 2400, 8)
    values[2000:, 0] += 40 * (np.arange(400) // 15 % 2 == 0)
    values[2200:, 5] += 10
    assert found(alarms_of(values, after=2200, after_alarm=after_alarm), 2200, 30, "s5")


def test_of_two_related_streams_the_one_that_is_beyond_its_own_history_is_named():
    machines, rows = Machines(), []
    for second in range(3100):
        machines.door_open = second >= 3000
        rows.append(list(machines.step()["freezer"].values())[:2])
    monitor = watcher(["air", "evaporator"], 1.0, train_ticks=1800, arl=1e7)
    assert found(only(Alarm, play(monitor, np.array(rows), tick_s=1.0)), 3000, 70, "air")


@pytest.mark.parametrize("seed", range(8))
def test_a_stream_that_is_out_of_its_own_range_puts_no_other_in_the_wrong(seed):
    rng = np.random.default_rng(seed)
    tank = wander(rng, 4100, 1, 100)
    values = np.column_stack([tank, 30 * (tank - lagged(tank, 8))]) + white(rng, 4100, 2) * [0.005, 0.5]
    values[4000:, 0] += 12
    assert [alarm.streams[0].name for alarm in alarms_of(values, 4000, arl=1e9)] == ["s0"]


def test_a_reading_of_zero_is_told_as_zero():
    rng = np.random.default_rng(1)
    on = duty(rng, 6000)
    on[:100], on[5500:] = 1, 0
    values = on * (5 + 0.05 * rng.standard_normal(6000))
    assert [alarm.streams[0].value for alarm in alarms_of(values, after=5500)] == [0]


def test_an_input_explains_the_others_and_never_alarms():
    rng = np.random.default_rng(4)
    set_point = np.repeat(rng.uniform(18, 24, 60), 100)
    set_point[5000:] += 20
    values = np.column_stack([set_point, set_point + 0.1 * rng.standard_normal(6000)])
    named = [
        {stream.name for alarm in alarms_of(values, after=2000, tables=tables) for stream in alarm.streams}
        for tables in ([], [{"match": "s0", "input": True}])
    ]
    assert "s0" in named[0] and "s0" not in named[1]


def test_a_stated_kind_overrides_what_is_found():
    values = np.random.default_rng(5).uniform(1, 2, (600, 1)).cumsum(axis=0)
    for kind, unit in ((None, "l/h"), ("level", "l")):
        monitor = watcher(["water"], tables=[{"match": "water", "kind": kind, "unit": "l"}])
        play(monitor, values)
        assert monitor.unit("water") == unit


def test_a_stream_that_is_still_learning_is_said_to_be():
    values = white(np.random.default_rng(6), 3000, 2)
    values[np.arange(3000) % 40 > 0, 1] = np.nan
    said = [notice.message for notice in only(Notice, events_of(values)) if "s1" in notice.message]
    assert said == ["Still learning, and so not watched yet: s1.", "Learned, and watched from now on: s1."]


def test_a_budget_that_cannot_be_kept_is_told():
    values = white(np.random.default_rng(7), 2500, 8)
    for column in range(8):
        values[700 + 200 * column :, column] += 10
    assert sum("too freely" in notice.message for notice in only(Notice, events_of(values))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("column", range(3))
def test_fit_states_faults_that_are_then_found_and_are_not_far_too_large(column):
    def draw(rng, rows):
        return np.column_stack(
            [white(rng, rows, 1), wander(rng, rows, 1, 30), pump(rng, duty(rng, rows))[:, 2]]
        )

    names, rng = ["white", "slow", "switching"], np.random.default_rng(8)
    baseline = fit_baseline(names, draw(rng, 6000), DetectionSettings(), tick_s=60.0)
    (line,) = (line for line in baseline.report if line.startswith(names[column]))
    step, healthy = float(re.search(r"a step of (\S+)", line)[1]), draw(rng, 215)

    def alarms_at(size):
        values = healthy + size * np.outer(np.arange(215) >= 200, np.arange(3) == column)
        return only(
            Alarm, feed(Pipeline(DetectionSettings(), tick_s=60.0, streams=names, baseline=baseline), values)
        )

    assert found(alarms_at(step), 200, 10, names[column]) and not alarms_at(step / 8)


@pytest.mark.slow
def test_a_year_with_seasons_clock_changes_and_streams_that_come_and_go():
    rng, day = np.random.default_rng(9), 96
    rows = np.arange(365 * day)
    summer = (rows > 27 * day) & (rows < 237 * day)
    local = rows + 4 * summer
    busy = lagged(1.0 * ((local // day % 7 < 5) & (np.abs(local % day - 52) < 18)), 1.5)
    outside = 10 + 10 * np.sin((rows / day - 45) * 2 * np.pi / 365) - 4 * np.cos(rows * 2 * np.pi / day)
    outside += wander(rng, len(rows), 2, 2 * day)
    heating = np.maximum(16 - outside, 0) * (0.3 + 0.2 * busy)
    values = np.column_stack([outside, heating, 3 + 6 * busy, 420 + 400 * lagged(busy, 3), 21 + busy])
    values += white(rng, len(rows), 5) * [0.1, 0.1, 0.15, 8, 0.1]
    values[: 100 * day, 4] = values[150 * day : 190 * day, 3] = np.nan
    onset = 360 * day
    values[onset:, 2] += 1.5
    monitor, alarms, sizes = watcher(["outside", "heating", "power", "co2", "room"], 900.0), [], []
    for first in range(0, len(rows), 73 * day):
        alarms += only(Alarm, play(monitor, values[first : first + 73 * day], first, 900.0))
        sizes.append(len(pack_state(monitor.state())))
    false, due = [alarm for alarm in alarms if 8 * day < alarm.tick < onset], onset / monitor.arl
    assert len(false) <= 12 + due  # one a month, which is what a finer tick would be allowed
    assert not [alarm for alarm in false if alarm.tick // day in (27, 28, 237, 238)]
    assert found([alarm for alarm in alarms if alarm.tick >= onset], onset, day, "power")
    assert max(sizes[1:]) < 1.25 * min(sizes[1:])


@pytest.mark.parametrize("seed", range(3))
def test_a_door_that_moves_three_streams_at_once_on_most_days_stops_ringing(seed):
    rng, day = np.random.default_rng(seed), 720
    lost = lagged(np.convolve(rng.random(20 * day) < 3 / day, [1, 1])[:-1].clip(0, 1).astype(float), 8)
    values = lost[:, None] * [-600, -250, 200] + white(rng, 20 * day, 3)
    assert len(alarms_of(values, 8 * day, tick_s=120.0)) <= 2
