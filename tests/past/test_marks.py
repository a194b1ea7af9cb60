"""What a mark does to the core, whether it is known from the start or given afterwards."""

import numpy as np
import pytest

from steinwatch_fusion.incidents.events import Alarm, Change
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.state.snapshot import pack_state, unpack_state
from support.equipment import MONDAY_S, play
from support.streams import only, white

NAMES = ["a", "b", "c"]
YOUNG_FAULTS = range(600, 2400, 300)  # so early and so often that they would be learned


def monitor(marks=()):
    return Pipeline(DetectionSettings(), tick_s=60.0, streams=NAMES, marks=marks)


def marked(kind, *spans, streams=("a",)):
    return [Mark(MONDAY_S + 60 * first, MONDAY_S + 60 * last, kind, streams) for first, last in spans]


def with_bursts(rng, rows, onsets, size=8):
    values = white(rng, rows, 3)
    for onset in onsets:
        values[onset : onset + 30, 0] += size
    return values


def upper_end(pipeline):
    return pipeline.trace.high[-1, 0]


@pytest.mark.parametrize("kind", ["fault", "maintenance"])
@pytest.mark.parametrize("afterwards", [False, True], ids=["from the start", "afterwards"])
def test_what_is_marked_is_not_learned_and_the_mark_can_be_taken_back(kind, afterwards):
    values = with_bursts(np.random.default_rng(0), 5000, YOUNG_FAULTS)
    marks = marked(kind, *((onset, onset + 30) for onset in YOUNG_FAULTS))
    plain, told = monitor(), monitor(() if afterwards else marks)
    for each in (plain, told):
        play(each, values[:4990])
    told.take_marks(marks)
    for each in (plain, told):
        play(each, values[4990:4995], 4990)
    assert upper_end(plain) > 7 and upper_end(told) < 4.5
    if afterwards:
        told.take_marks([])
        play(told, values[4995:], 4995)
        assert upper_end(told) == upper_end(plain)


def test_a_marked_fault_never_becomes_routine():
    onsets = range(3000, 3000 + 6 * 1440, 1440)
    values = with_bursts(np.random.default_rng(1), onsets[-1] + 100, onsets)
    counts = [
        len([alarm for alarm in only(Alarm, play(monitor(marks), values)) if alarm.tick >= onsets[3]])
        for marks in ([], marked("fault", (3000, 3030)))
    ]
    assert counts == [0, 3]


@pytest.mark.parametrize("afterwards", [False, True], ids=["from the start", "afterwards"])
def test_what_was_normal_is_no_alarm_again_but_more_of_it_is(afterwards):
    values = with_bursts(np.random.default_rng(2), 5200, [3000, 4000])
    values[5000:5030, 0] += 30
    marks = marked("normal", (2990, 3040))
    pipeline = monitor(() if afterwards else marks)
    first = play(pipeline, values[:3500])
    pipeline.take_marks(marks)
    later = play(pipeline, values[3500:], 3500)
    assert len(only(Alarm, first)) == afterwards
    assert [alarm.tick // 100 for alarm in only(Alarm, later)] == [50]
    assert only(Change, later)[0].reason == "it was called normal"


def test_maintenance_wakes_nobody_unless_it_leaves_a_fault_or_is_of_another_stream():
    values = white(np.random.default_rng(3), 4000, 3)
    values[3000:3200, 0] += 20
    values[3200:, 1] -= 20
    values[3500:3600, 2] += 20
    events = play(monitor(marked("maintenance", (2995, 3600), streams=("a", "b"))), values)
    assert only(Change, events)[0].reason == "it is marked as maintenance"
    (other, left) = only(Alarm, events)
    assert (other.streams[0].name, left.streams[0].name) == ("c", "b") and 3600 < left.tick < 3640


def test_marks_give_the_same_events_through_a_restart():
    values = with_bursts(np.random.default_rng(4), 4500, [*YOUNG_FAULTS, 3000, 4000])
    marks = marked("fault", *((onset, onset + 30) for onset in YOUNG_FAULTS)) + marked("normal", (3000, 3030))
    whole, events, pipeline = play(monitor(marks), values), [], monitor(marks)
    for first in range(0, 4500, 610):
        events += play(pipeline, values[first : first + 610], first)
        state, pipeline = unpack_state(pack_state(pipeline.state())), monitor(marks)
        pipeline.restore(state)
    assert events == whole and only(Alarm, whole)
