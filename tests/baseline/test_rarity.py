"""What an alarm's rarity promises, and what a person's word on an alarm does."""

import math
import pickle

import numpy as np
import pytest

from steinwatch_common.moves import rarity_words
from steinwatch_fusion.evidence.table import VIEWS
from steinwatch_fusion.evidence.view import View
from steinwatch_fusion.incidents.events import Alarm, Change, Recovery, event_to_json
from steinwatch_fusion.monitor import experience
from support.equipment import alarms_of, events_of, found, play, wander, watcher
from support.streams import names_for, only, white

DAY = 288  # rows, at a tick of five minutes


def test_the_rarities_do_not_depend_on_the_budget_and_a_looser_one_misses_nothing():
    rng = np.random.default_rng(0)
    values = wander(rng, 6000, 1, 10)[:, None] + white(rng, 6000, 3)
    for n, size in enumerate((3, 20, 5, 40, 8)):
        values[3000 + 600 * n :][:40, n % 3] += size
    ticks, rarities = [], []
    for arl in (1e3, 1e5, 1e12):
        monitor = watcher(names_for(values), 300.0, arl=arl)
        ticks.append([alarm.tick for alarm in only(Alarm, play(monitor, values, tick_s=300.0))])
        rarities.append(monitor.trace.rarities)
    for n in (0, 1):
        np.testing.assert_array_equal(rarities[n], rarities[n + 1])
        assert all(any(0 <= strict - loose < 100 for loose in ticks[n]) for strict in ticks[n + 1])
    assert len(ticks[0]) > len(ticks[2]) > 0


def test_an_alarm_says_how_rare_and_how_grave_it_is_and_that_it_has_been_before():
    values = white(np.random.default_rng(1), 5000, 2)
    for onset in (3000, 3700, 4500):
        values[onset : onset + 30, 0] += 12
    alarms = alarms_of(values, 3000, tick_s=300.0, arl=1e6, tables=[{"match": "s0", "severity": "critical"}])
    assert [(alarm.recurrence, alarm.severity) for alarm in alarms] == [(n, "critical") for n in range(3)]
    assert all(alarm.once_in_s >= 300e6 for alarm in alarms)
    once, before = rarity_words(event_to_json(alarms[2]))
    assert once.startswith("expected once in ") and before == "it has happened 2 times before"


def test_without_a_clock_an_alarm_has_no_time_to_wait():
    values = white(np.random.default_rng(2), 700, 2)
    values[600:, 0] += 12
    (alarm,) = only(Alarm, watcher(names_for(values), None).run(np.arange(700), values))
    assert alarm.once_in_s is None and alarm.statistic > alarm.threshold


@pytest.mark.parametrize("verdict", [None, "fault"])
def test_what_is_called_a_fault_never_becomes_routine(verdict):
    values = white(np.random.default_rng(3), 20 * DAY, 2)
    for day in range(10, 20):
        values[day * DAY + 100 :][:6, 0] += 25
    monitor = watcher(names_for(values), 300.0, arl=1e6)
    (first,) = only(Alarm, play(monitor, values[: 11 * DAY], tick_s=300.0))
    monitor.judge(first.tick, verdict)
    events = play(monitor, values[11 * DAY :], 11 * DAY, 300.0)
    assert len(only(Alarm, events)) == (9 if verdict else 1) and bool(only(Change, events)) != bool(verdict)


@pytest.mark.parametrize(("days", "words"), [(1, "each day"), (2, "every other day"), (7, "each week")])
def test_what_keeps_to_the_clock_is_routine_from_its_third_time(days, words):
    values = white(np.random.default_rng(3), (11 + 2 * days) * DAY, 2)
    for n in range(3):
        values[(10 + n * days) * DAY + 100 :][:6, 0] += 25
    events = play(watcher(names_for(values), 300.0, arl=1e6), values, tick_s=300.0)
    (change,) = only(Change, events)
    assert len(only(Alarm, events)) == 2 and change.reason.endswith(words)


@pytest.mark.parametrize("step", [-5, 5])
def test_a_standing_stream_is_watched_as_closely_as_before(step):
    values = white(np.random.default_rng(4), 4200, 2)
    values[2500:, 0] += 30
    values[4000:, 0] += step
    events = events_of(values, 300.0, arl=1e6)
    assert found(only(Alarm, events)[1:], 4000, 50, "s0") and not only(Recovery, events)


@pytest.mark.parametrize("rows", [1, 30, 400])
def test_the_way_back_is_a_recovery_however_slow(rows):
    values = white(np.random.default_rng(5), 4800, 2)
    values[:, 0] += np.interp(np.arange(4800), [2499, 2500, 4000, 4000 + rows], [0, 30, 30, 0])
    alarm, recovery = only(Alarm | Recovery, events_of(values, 300.0, arl=1e6))
    assert recovery.alarm_tick == alarm.tick and recovery.tick > 4000 + 0.8 * rows


class Size(View):
    name, share, about, least_tail = "size", 0.0, "level", 0.1

    def signal(self, signals, day):
        return np.abs(signals.levels)


def test_a_state_that_was_saved_before_a_view_was_added_goes_on(monkeypatch):
    values = white(np.random.default_rng(6), 3000, 2)
    play(before := watcher(names_for(values)), values[:1500])
    saved = pickle.dumps(before.state())
    monkeypatch.setattr(experience, "VIEWS", (VIEWS[0], Size, *VIEWS[1:]))
    (after := watcher([])).restore(pickle.loads(saved))
    for monitor in (before, after):
        play(monitor, values[1500:], 1500)
    old, new = (monitor.stages.evidence.yardsticks.ends for monitor in (before, after))
    np.testing.assert_array_equal(np.delete(new, 1, axis=1), old)
    assert math.isfinite(new[1, 1, 0])
