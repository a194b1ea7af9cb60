"""What a coarse recording has taught, in a pipeline at a faster tick."""

import numpy as np
import pytest

from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.monitor.fitting import fit_baseline
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.monitor.transfer import Taught
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.state.snapshot import pack_state, unpack_state
from support.equipment import MONDAY_S
from support.past import DAY_S, MONTH_END_S, SENSORS, pump_at
from support.streams import only


@pytest.fixture(scope="module")
def baseline():
    times_s = np.arange(MONDAY_S, MONTH_END_S, 300.0)
    return fit_baseline(SENSORS, pump_at(times_s), DetectionSettings(), tick_s=300.0, times_s=times_s)


@pytest.fixture(scope="module")
def taught(baseline):
    return Taught(SENSORS, 300.0, baseline.model["experience"])


def live(tick_s=10.0, baseline=None, streams=SENSORS):
    return Pipeline(DetectionSettings(), tick_s=tick_s, streams=streams, baseline=baseline)


def go_on(pipeline, first, end, tick_s=10.0, blocked_from=np.inf, change=lambda values: values):
    times_s = MONTH_END_S + tick_s * np.arange(first, end)
    values = pump_at(times_s, first + 1, [(MONTH_END_S + tick_s * blocked_from, np.inf)])
    return only(Alarm, pipeline.run(np.arange(first, end), change(values), times_s))


def test_a_five_minute_baseline_watches_at_once_at_a_faster_tick(baseline):
    assert go_on(live(), 0, 260, blocked_from=200) == []  # it is still in training
    alarm, *_ = go_on(live(baseline=baseline), 0, 260, blocked_from=200)
    assert 200 < alarm.tick <= 215 and alarm.streams[0].name == "flow"
    assert alarm.streams[0].expected == pytest.approx(42, rel=0.15)


@pytest.mark.parametrize("tick_s", [5.0, 60.0, 300.0])
def test_its_starts_stops_and_days_are_no_news_while_the_fast_views_join(taught, tick_s):
    (pipeline := live(tick_s)).take_past(taught)
    rows = int(3 * DAY_S / tick_s) if tick_s < 300 else 3000
    assert len(go_on(pipeline, 0, rows, tick_s)) <= 1
    alarm, *_ = go_on(pipeline, rows, rows + 400, tick_s, blocked_from=rows + 900 // tick_s)
    assert alarm.streams[0].name == "flow" and alarm.tick <= rows + 900 // tick_s + 5


def test_streams_that_are_live_already_keep_their_units_and_their_own_order(taught):
    def reordered(values):
        return np.column_stack(
            [values[:, ::-1], np.random.default_rng(len(values)).standard_normal(len(values))]
        )

    pipeline = live(streams=[*SENSORS[::-1], "other"])
    go_on(pipeline, 0, 100, change=reordered)
    pipeline.take_past(taught)
    assert [stream["state"] for stream in pipeline.view()["streams"]] == ["ok", "ok", "ok", "learning"]
    alarm, *_ = go_on(pipeline, 100, 330, blocked_from=300, change=reordered)
    assert 300 < alarm.tick <= 315 and alarm.streams[0].name == "flow"


def test_a_stream_that_has_never_been_read_is_not_said_to_be_watched(taught):
    (pipeline := live()).take_past(taught)
    assert pipeline.view()["learning"] and {each["state"] for each in pipeline.view()["streams"]} == {
        "learning"
    }


def test_the_same_past_twice_counts_once_and_outlives_a_restart(taught):
    once, twice = live(), live()
    for pipeline in (once, twice, twice):
        pipeline.take_past(taught)
    (restarted := live()).restore(unpack_state(pack_state(twice.state())))
    first, second = (each.stages for each in (once, restarted))
    np.testing.assert_array_equal(first.evidence.yardsticks.rows, second.evidence.yardsticks.rows)
    assert len(first.expectations.relations.sample.rows()[0]) == len(
        second.expectations.relations.sample.rows()[0]
    )
    assert go_on(restarted, 0, 260, blocked_from=200) == go_on(once, 0, 260, blocked_from=200) != []


def test_a_meter_is_known_as_one_from_its_past():
    def total(times_s, rates):
        return (1e6 + np.cumsum(rates * np.diff(times_s, prepend=times_s[0]) / 3600))[:, None]

    times_s = np.arange(MONDAY_S, MONTH_END_S, 300.0)
    rates = 100 + 5 * np.random.default_rng(0).standard_normal(len(times_s))
    past = fit_baseline(["m"], total(times_s, rates), DetectionSettings(), tick_s=300.0, times_s=times_s)
    times_s = MONTH_END_S + 60.0 * np.arange(120)
    rates = 100 + 5 * np.random.default_rng(1).standard_normal(120) + 100 * (np.arange(120) >= 100)
    alarm, *_ = only(Alarm, live(60.0, past, ["m"]).run(np.arange(120), total(times_s, rates), times_s))
    assert 100 <= alarm.tick < 115 and alarm.streams[0].unit == "/h"


def test_what_has_often_fallen_in_its_past_is_no_meter_however_it_climbs_now(taught):
    pipeline = live()
    pipeline.take_past(taught)
    go_on(pipeline, 0, 64, change=lambda values: values[:1] + 1e-3 * np.arange(64)[:, None])
    assert pipeline.recast() == {}
