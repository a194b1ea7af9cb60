import re

import numpy as np
import pytest

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline import load_baseline, save_baseline
from steinwatch_fusion.incidents.events import Alarm, Notice
from steinwatch_fusion.monitor.fitting import fit_baseline
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.names import match_names
from support.needs import ROOT
from support.streams import autoregressive, awkward, common_factor, feed, monitor_for, names_for, only, white

SAMPLE = ROOT / "tests" / "samples" / "baseline-1.bin"


def fit(values, names=None, **settings):
    return fit_baseline(names or names_for(values), values, DetectionSettings(**settings), tick_s=1.0)


def sample_rows(seed, rows):
    """The kept sample was fitted on sample_rows(0, 200), with a cycle of 20 s."""
    cycle = 5 * np.sin(np.arange(rows)[:, None] * np.pi / 10)
    return np.array([21, 40, 1013]) + cycle + common_factor(np.random.default_rng(seed), rows, 3, 0.8)


def test_the_kept_sample_still_serves():
    values = sample_rows(1, 200)
    values[150:, 1] += 3
    baseline = load_baseline(SAMPLE)
    (alarm,) = only(Alarm, feed(monitor_for(values, baseline.streams, baseline), values))
    assert 150 <= alarm.tick < 160 and alarm.streams[0].name == "humidity"


def test_a_files_baseline_serves_live_streams_in_any_order_from_the_first_tick(tmp_path):
    def draw(seed, rows):
        rng = np.random.default_rng(seed)
        return np.hstack([common_factor(rng, rows, 3, 0.9) + 10, 50 + white(rng, rows, 1).cumsum(axis=0)])

    save_baseline(fit(draw(0, 800), ["a", "b", "Air temp", "walk"]), tmp_path / "saved")
    values = draw(1, 60)[:, ::-1].copy()
    values[:, 0] += 20
    values[20:, 1] += 1.5
    names = ["pi/walk", "pi/Air_temp", "pi/b", "pi/a"]
    monitor = Pipeline(DetectionSettings(arl=1e6), tick_s=1.0, baseline=load_baseline(tmp_path / "saved"))
    monitor.add_streams(names[:2])
    events = feed(monitor, values[:3, :2])
    monitor.add_streams(names[2:])
    (alarm,) = only(Alarm, events + feed(monitor, values[3:], 3))
    assert 20 <= alarm.tick < 30 and alarm.streams[0].name == "pi/Air_temp"
    assert monitor.streams == names


def test_a_name_that_turns_out_ambiguous_is_learned_afresh():
    values = white(np.random.default_rng(2), 300, 3)
    monitor = monitor_for(values, ["a/temp", "a/rh"], fit(values[:, :2], ["temp", "rh"]))
    feed(monitor, values[:5, :2])
    monitor.add_streams(["b/temp"])
    events = feed(monitor, values[5:50] + np.array([30, 0, 30]), 5)
    assert not only(Alarm, events) and "a/temp, b/temp" in only(Notice, events)[0].message
    assert [stream["state"] for stream in monitor.view()["streams"]] == ["learning", "ok", "learning"]


def test_names_match_only_where_there_is_one_way():
    assert match_names(["temp", "a/rh", "b/x", "flow"], ["a/temp", "rh", "a/x", "a/flow", "b/flow"]) == [
        0,
        1,
        None,
        None,
    ]


def test_the_report_names_the_troublesome_streams():
    names, values = awkward(np.random.default_rng(3), 1500)
    report = fit(values, names).report
    for start, name in {
        "Too few": "dead",
        "Constant": "constant",
        "Repeating": "held",
        "Often missing": "seldom",
        "Coarsely": "coarse",
        "Spiky": "spiky",
        "Wandering": "ramp",
        "Nearly duplicates": "original, duplicate",
    }.items():
        (line,) = (line for line in report if line.startswith(start))
        assert name in line.split(": ")[-1]


def test_the_report_judges_the_length():
    values = autoregressive(np.random.default_rng(4), 600, 4, 0.3)
    assert fit(values).report[1:3] == [
        "The training was long enough, provided that it covers all that is normal for these streams.",
        "No change was found in the training data.",
    ]
    short = fit(values[:80]).report
    assert "too short" in short[1] and "No change" not in short[2]


@pytest.mark.parametrize("row", [100, 500])
def test_the_report_finds_a_change_early_or_late(row):
    values = white(np.random.default_rng(5), 800, 5)
    values[row:, 3] += 4
    found = re.search(r"seems to contain a change: near tick (\d+) \(s3", fit(values).report[2])
    assert abs(int(found[1]) - row) <= 2


def test_what_cannot_be_fitted_or_used_is_refused():
    values = white(np.random.default_rng(6), 100, 3)
    for rows, problem in ((values[:5], "too few"), (values * np.nan, "no readings")):
        with pytest.raises(SteinwatchError, match=problem):
            fit(rows)
    with pytest.raises(SteinwatchError, match="too few to learn a cycle"):
        fit(values, cycle_s=60)
    with pytest.raises(SteinwatchError, match="fitted at a tick of 1s"):
        Pipeline(DetectionSettings(), tick_s=60.0, baseline=fit(values))
    with pytest.raises(SteinwatchError, match="without this cycle"):
        Pipeline(DetectionSettings(cycle_s=60), tick_s=1.0, baseline=fit(values))


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda data: b"time,a\n1,2\n", "not a baseline"),
        (lambda data: b"", "not a baseline"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:], "damaged"),
        (lambda data: data.replace(b"baseline 1", b"baseline 4"), "upgrade"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, spoil, problem):
    (tmp_path / "bad").write_bytes(spoil(SAMPLE.read_bytes()))
    with pytest.raises(SteinwatchError, match=problem):
        load_baseline(tmp_path / "bad")


def test_a_failed_write_says_so_and_leaves_nothing(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(SteinwatchError, match="cannot write"):
        save_baseline(load_baseline(SAMPLE), tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]
    with pytest.raises(SteinwatchError, match="cannot read"):
        load_baseline(tmp_path / "absent")
