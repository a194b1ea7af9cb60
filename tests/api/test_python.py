"""`detect` and `Monitor` against the command."""

import doctest
import json
import pickle
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

import steinwatch_fusion
from steinwatch_fusion import Monitor, SteinwatchError, detect
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.state.snapshot import pack_state

ROWS = 460
NAMES = ["p/flow", "p/temp, °C", "q/x"]
TIMES = [datetime(2026, 1, 1) + timedelta(seconds=10 * n + 25 * (n > 0)) for n in range(ROWS)]
VALUES = np.random.default_rng(0).standard_normal((ROWS, 3)) * [0.5, 0.2, 1] + [31, 58, 0]
VALUES[300:350, 0] -= 6
VALUES[420:, 2] += 12
VALUES[[7, 200], 1] = np.nan
COLUMNS = {"time": TIMES, **dict(zip(NAMES, VALUES.T, strict=True))}
SETTINGS = {"train_ticks": 100, "false_alarm_every": "90d", "after_alarm": "hold"}


def command(file, **settings):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
    done = CliRunner().invoke(steinwatch, ["detect", str(file), "--json", *flags], catch_exceptions=False)
    events = [json.loads(line) for line in done.stdout.splitlines()][:-1]
    assert any(event["event"] == "alarm" for event in events)
    return events


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    pd.DataFrame(COLUMNS).to_csv(path := tmp_path_factory.mktemp("api") / "plant.csv", index=False)
    return path


@pytest.fixture(scope="module")
def expected(file):
    return command(file, **SETTINGS)


KINDS = {
    "pandas": lambda file: pd.DataFrame(COLUMNS),
    "pandas with an index": lambda file: pd.DataFrame(
        VALUES, pd.DatetimeIndex(TIMES, tz="UTC").tz_convert("Asia/Tokyo"), NAMES
    ),
    "pandas with NA": lambda file: pd.DataFrame(COLUMNS).convert_dtypes(),
    "polars": lambda file: pl.DataFrame(COLUMNS).fill_nan(None),
    "lazy polars": lambda file: pl.LazyFrame(COLUMNS),
    "columns": lambda file: COLUMNS | {"time": np.array(TIMES, "datetime64[ns]")},
    "Unix seconds": lambda file: (
        pl.DataFrame(COLUMNS).with_columns(pl.col("time").dt.epoch("s")).rename({"time": "Timestamp"})
    ),
    "dicts": lambda file: pd.DataFrame(COLUMNS).to_dict("records"),
    "path": lambda file: file,
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_data_gives_the_events_of_the_command(kind, file, expected):
    assert detect(KINDS[kind](file), **SETTINGS).events == expected
    assert Monitor(**SETTINGS).run(KINDS[kind](file)) == expected


@pytest.mark.slow
def test_an_array_is_a_table_without_a_header(tmp_path):
    np.savetxt(file := tmp_path / "bare.csv", VALUES, delimiter=",")
    monitor, expected = Monitor(train_ticks=100), command(file, train_ticks=100)
    assert detect(VALUES, train_ticks=100).events == expected
    assert [event for row in VALUES for event in monitor.update(row)] == expected


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"tick": "20s"}, {"group_by": "node"}])
def test_a_monitor_that_is_fed_row_by_row_and_saved_gives_the_events_of_the_command(more, file, tmp_path):
    monitor, events = Monitor(**SETTINGS, **more), []
    for n, row in enumerate(VALUES):
        events += monitor.update(dict(zip(NAMES, row, strict=True)), time=TIMES[n])
        if n in (0, 150, 320):
            monitor.save(tmp_path / "saved")
            monitor = pickle.loads(pickle.dumps(Monitor.load(tmp_path / "saved")))
    assert events + monitor.flush() == command(file, **SETTINGS, **more)
    assert not monitor.learning


@pytest.mark.slow
def test_a_long_frame_with_groups_and_training_data(tmp_path):
    long = pd.DataFrame(COLUMNS).melt("time", var_name="sensor").sort_values("time", kind="stable")
    long.to_csv(tmp_path / "long.csv", index=False)
    long[:750].to_csv(tmp_path / "healthy.csv", index=False)
    result = detect(long, train=long[:750], group_by="node")
    assert result.events == command(tmp_path / "long.csv", train=tmp_path / "healthy.csv", group_by="node")
    assert {alarm.group for alarm in result.alarms} == {"p", "q"} and "steinwatch-data" not in repr(result)


@pytest.mark.parametrize(
    ("readings", "time", "said"),
    [
        ({"p/flo": 1.0}, TIMES[9], "no stream 'p/flo'.*did you mean 'p/flow'"),
        ({"p/flow": "high"}, TIMES[9], "p/flow is 'high', which is no number"),
        ([1.0, 2.0], TIMES[9], "3 streams, and these readings have 2"),
        (VALUES[:2], TIMES[9], "update takes one tick"),
        ({"p/flow": 1.0}, TIMES[3], "goes back, from 2026-01-01T00:01:45Z to 2026-01-01T00:00:55Z"),
        ({"p/flow": 1.0}, None, "always or never"),
        ({"p/flow": 1.0}, "noon", "the time 'noon' cannot be used"),
        ({"p/flow": 1.0}, 1.7e12, "cannot be used"),
        ({"p/flow": 1.0}, pd.NaT, "cannot be used"),
    ],
)
def test_bad_readings_are_refused_and_leave_the_state_as_it_was(readings, time, said):
    monitor = Monitor()
    monitor.run(pd.DataFrame(COLUMNS)[:9])
    before = pack_state(monitor.state())
    with pytest.raises(SteinwatchError, match=said):
        monitor.update(readings, time=time)
    with pytest.raises(SteinwatchError, match="goes back"):
        monitor.run(pd.DataFrame(COLUMNS).iloc[[9, 11, 10]])
    assert pack_state(monitor.state()) == before


@pytest.mark.parametrize(
    ("data", "settings", "said"),
    [
        (COLUMNS, {"false_alarm_evry": "1d"}, "did you mean 'false_alarm_every'"),
        (COLUMNS, {"arl": 1e4, "false_alarm_every": "1d"}, "^arl and false_alarm_every cannot"),
        (COLUMNS, {"train": COLUMNS, "train_ticks": 50}, "^train and train_ticks cannot"),
        (COLUMNS, {"column": "flw"}, "the data has no column 'flw'"),
        ({"a": [1, 2], "b": [1]}, {}, "1 to 2 rows"),
        ({"a": 1.0}, {}, "one value"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "unique"),
        (np.zeros((2, 2, 2)), {}, "cannot take this ndarray"),
        (None, {}, "cannot take this NoneType"),
    ],
)
def test_bad_data_or_settings_are_named(data, settings, said):
    with pytest.raises(SteinwatchError, match=said):
        detect(data, **settings)


def test_too_little_data_is_warned_of():
    with pytest.warns(UserWarning, match="nothing was watched: the data ended after 40"):
        assert len(detect(VALUES[:40]).to_frame()) == 0


def test_a_state_suits_another_budget_but_not_another_window_and_takes_a_new_stream(tmp_path):
    monitor = Monitor(train_ticks=100)
    monitor.run(VALUES[:290])
    with pytest.raises(SteinwatchError, match="another window"):
        Monitor(train_ticks=100, window=300).restore(monitor.state())
    with pytest.raises(SteinwatchError, match="not a Monitor's state"):
        monitor.restore({"format": 1})
    (rarer := Monitor(train_ticks=100, arl=1e9)).restore(monitor.state())
    rarer.add_streams(["new"])
    found = rarer.run(np.column_stack([VALUES[290:320], VALUES[:30, 2]]))
    assert [event.streams[0].name for event in found if event.event == "alarm"] == ["c1"]
    monitor.save(saved := tmp_path / "saved")
    saved.write_bytes(saved.read_bytes()[:-9])
    with pytest.raises(SteinwatchError, match="damaged"):
        Monitor.load(saved)


def test_a_file_may_inflate_only_so_far_and_save_keeps_within_that(tmp_path, monkeypatch):
    (monitor := Monitor()).update({"a": 1.0})
    monitor.save(saved := tmp_path / "saved")
    monkeypatch.setattr("steinwatch_fusion.api.monitor._FREE_BYTES", 0)
    monkeypatch.setattr("steinwatch_fusion.api.monitor._EXPANSION", 1)
    with pytest.raises(SteinwatchError, match="inflates"):
        Monitor.load(saved)
    monitor.save(saved)
    assert pack_state(Monitor.load(saved).state()) == pack_state(monitor.state())


@pytest.mark.parametrize("library", [pd, pl])
def test_the_result_as_a_frame_and_a_plot(library, tmp_path):
    result = detect(library.DataFrame(COLUMNS), train_ticks=100, false_alarm_every=timedelta(days=90))
    frame, alarm = result.to_frame(), result.alarms[0]
    assert isinstance(frame, library.DataFrame) and len(frame) == len(result.events)
    place = result.events.index(alarm)
    assert (frame["stream"][place], frame["time"][place].replace(tzinfo=None)) == ("p/flow", TIMES[alarm.row])
    if library is pd:
        assert result.plot(tmp_path / "run.svg").axes and "p/flow" in (tmp_path / "run.svg").read_text()


@pytest.mark.parametrize("name", ["detect", "fit", "Monitor"])
def test_the_docstring_example_runs(name):
    (example, *_) = doctest.DocTestFinder().find(getattr(steinwatch_fusion, name))
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
