"""Mutes that recur by the local clock, and mutes while the wall clock steps."""

from datetime import UTC, datetime

import numpy as np
import pytest

from steinwatch_common import SteinwatchError
from steinwatch_common.instant import Instant
from steinwatch_fusion import detect
from steinwatch_fusion.daemon.commands import carry_out
from support.bench import Bench, at
from support.plant import findings, names, noise, play, reconfigure, report, settings, told, write_table

STREAMS = names("ab", 2)
ZONE = "Asia/Kathmandu"


def recurring(from_s, for_s, **more):
    """Settings whose mute of node a begins so many seconds into the bench's time. Each stream has a limit."""
    start = datetime.fromtimestamp(at(from_s) / 1e9, settings(timezone=ZONE).zone)
    table = {"match": "a", "from": f"{start:%T}", "for": for_s, "days": [f"{start:%a}"], "note": "defrost"}
    made = settings(timezone=ZONE, mute=[table | more], stream=[{"match": "*", "above": 10}])
    return {key: getattr(made, key) for key in ("timezone", "mute", "stream", "detection")}


def muted(bench):
    return [stream["name"] for stream in report(bench)["streams"] if stream["state"] == "muted"]


def warm(*spans):
    values = noise(120, STREAMS)
    for first, end in spans:
        values[first:end, 0] += 20
    return values


@pytest.mark.parametrize(
    ("table", "starts"),
    [
        ({"from": "06:00"}, ["03-28T05:00", "03-29T04:00", "03-30T04:00"]),
        ({"from": "2:30", "days": ["Sunday"]}, ["03-29T01:30"]),  # the clock skips it
        ({"from": "02:30", "days": ["sat", "sun"]}, ["10-24T00:30", "10-25T00:30"]),  # and repeats it
        ({"from": "00:30", "days": ["mon"]}, ["10-25T23:30"]),  # still Sunday in UTC
    ],
)
def test_a_table_keeps_to_the_local_clock_through_daylight_saving(table, starts):
    made = settings(timezone="Europe/Berlin", mute=[{"match": "a", "for": "45min"} | table])
    first_s = datetime.fromisoformat(f"2026-{starts[0]}Z").timestamp() - 3600
    spans = list(made.mute[0].spans(first_s, first_s + 2.5 * 86400, made.zone))
    assert [f"{datetime.fromtimestamp(from_s, UTC):%m-%dT%H:%M}" for from_s, _ in spans] == starts
    assert {until_s - from_s for from_s, until_s in spans} == {2700}


def test_a_weekend_that_began_on_friday_holds_on_monday_morning():
    (table,) = settings(mute=[{"match": "a", "days": ["fri"], "from": "18:00", "for": "60h"}]).mute
    monday_s = datetime(2026, 6, 8, 6, tzinfo=UTC).timestamp()
    assert [len(list(table.spans(each, each, UTC))) for each in (monday_s - 1, monday_s)] == [1, 0]


def test_it_begins_and_ends_by_itself_and_once_though_fusion_restarts(file):
    bench, values = Bench(file, **recurring(40, 40)), warm((45, 70), (100, 110))
    play(bench, STREAMS, values, end=20)
    assert not muted(bench)
    play(bench, STREAMS, values, 20, 50)
    bench = Bench(file, now_s=60, **recurring(40, 40))
    assert muted(bench) == names("a", 2) and report(bench)["mutes"][0]["recurring"]
    play(bench, STREAMS, values, 50)
    assert findings(bench) == [(100, "a/s0")] and findings(bench, "change") == [(45, "a/s0")]
    assert [event["note"] for event in told(bench, "mute")] == ["defrost"]
    assert [event["early"] for event in told(bench, "unmute")] == [False]


def test_it_holds_for_readings_of_a_time_when_fusion_was_down_and_for_a_recording(tmp_path):
    values = warm((45, 70), (100, 110))
    play(bench := Bench(now_s=500, lateness_s=1000.0, **recurring(40, 40)), STREAMS, values)
    assert findings(bench) == [(100, "a/s0")] and not told(bench, "mute")
    table = f'match = "a"\nfrom = {recurring(40, 40)["mute"][0].start}\nfor = 40'  # TOML's own time
    (config := tmp_path / "c.toml").write_text(
        f'timezone = "{ZONE}"\n[[stream]]\nmatch = "*"\nabove = 10\n[[mute]]\n{table}'
    )
    result = detect(write_table(tmp_path / "a.csv", STREAMS, values), config=config, standardized=True)
    assert result.alarms[0].row == 100


def test_an_operator_ends_it_for_this_time_only(file):
    bench, values = Bench(file, **recurring(10, 3600)), warm((60, 70))
    play(bench, STREAMS, values, end=40)
    carry_out(bench.core, {"command": "unmute", "pattern": "a/s0"})
    play(bench := Bench(file, now_s=50, **recurring(10, 3600)), STREAMS, values, 40)
    assert muted(bench) == ["a/s1"] and findings(bench) == [(60, "a/s0")]
    bench.now_s = 7 * 86400 + 20
    bench.send()
    assert [mute["streams"] for mute in report(bench)["mutes"]] == [names("a", 2)]


def test_a_reload_takes_it_away_and_brings_it_back():
    play(bench := Bench(**recurring(10, 3600)), STREAMS, warm(), end=20)
    for stated, expected in [({"mute": ()}, []), (recurring(10, 3600), names("a", 2))]:
        reconfigure(bench, **stated)
        bench.advance(bench.now_s + 1)
        assert muted(bench) == expected


def test_a_pattern_that_matches_nothing_is_pointed_out():
    play(bench := Bench(**recurring(10, 60, match="cold*")), STREAMS, warm(), end=20)
    assert "The pattern cold* under [[mute]] matches no stream so far." in report(bench)["notes"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"from": "24:00"}, r"mute\[1\]: from = '24:00' is no time of day"),
        ({"from": "6pm"}, "no time of day"),
        ({"from": 6}, "no time of day"),
        ({"days": ["mon-fri"]}, "list each day by itself"),
        ({"days": ["thrs"]}, "'thrs' is not a day; choose from mon"),
        ({"days": []}, "days is empty"),
        ({"for": 0}, "out of range"),
        ({"match": " "}, "match is empty"),
    ],
)
def test_a_bad_table_is_named(table, words):
    with pytest.raises(SteinwatchError, match=words):
        settings(mute=[{"match": "a", "from": "06:00", "for": "1h"} | table])


def test_a_bad_zone_is_named():
    with pytest.raises(SteinwatchError, match="'Europe/Berlim' is not a known time zone"):
        settings(timezone="Europe/Berlim")


class SteppedBench(Bench):
    def __init__(self, file=None, step_s=0, **more):
        self.step_s = step_s
        super().__init__(file, **more)

    def _instant(self):
        return Instant(at(self.now_s + self.step_s), round(self.now_s * 1e9))


@pytest.mark.parametrize("step_s", [-7200, 7200])
def test_a_mute_keeps_its_length_when_the_clock_steps(file, step_s):
    play(bench := SteppedBench(file), STREAMS, warm(), end=20)
    carry_out(bench.core, {"command": "mute", "pattern": "a", "for_s": 10})
    end_s, bench.step_s = bench.now_s + 10, step_s
    bench.advance(end_s - 5)
    bench = SteppedBench(file, step_s, now_s=end_s - 4)
    bench.advance(end_s - 1)
    assert muted(bench)
    bench.advance(end_s + 1)
    assert not muted(bench)


def test_a_mute_does_not_outlast_a_start_with_the_clock_years_behind(file):
    play(bench := SteppedBench(file), STREAMS, warm(), end=20)
    carry_out(bench.core, {"command": "mute", "pattern": "a", "for_s": 10})
    bench = SteppedBench(file, -1e8, now_s=30)
    bench.advance(41)
    assert not muted(bench)


def test_a_mute_that_is_over_does_not_hold_again_when_the_clock_goes_back():
    bench = SteppedBench()
    play(bench, STREAMS, warm(), end=20)
    carry_out(bench.core, {"command": "mute", "pattern": "a", "for_s": 30})
    bench.advance(70)
    bench.step_s = -60
    bench.advance(120)
    times_s = np.array([at(40) / 1e9])  # a time that the mute had, and that the clock now shows again
    assert list(bench.core.monitor.fleet.mutes.changes(times_s, 1)) == [(0, frozenset())]


def test_a_recurring_mute_follows_the_clock_when_it_steps():
    play(bench := SteppedBench(**recurring(10, 600)), STREAMS, warm(), end=20)
    for step_s, expected in [(-3600, []), (0, names("a", 2)), (3600, [])]:
        bench.step_s = step_s
        bench.advance(bench.now_s + 1)
        assert muted(bench) == expected
