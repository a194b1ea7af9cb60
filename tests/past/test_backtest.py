"""Marks files, `evaluate`, `detect --report`, and the same from Python."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

from steinwatch_common.text import iso_time
from steinwatch_fusion import Monitor, SteinwatchError, detect, fit
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.offline.marks import read_marks
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.names import matches
from support.equipment import MONDAY_S
from support.operating import MARKUP
from support.operating_browser import Page, emulate, open_browser
from support.past import BLOCKED, DAY_S, SENSORS, write_month
from support.processes import json_lines, wait_until

MARCH_S = 1772323200  # the first of 2026


def call(*args):
    result = CliRunner().invoke(
        steinwatch, list(map(str, args)), catch_exceptions=False, standalone_mode=False
    )
    return result.stdout


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    return write_month(tmp_path_factory.mktemp("month"))


@pytest.fixture(scope="module")
def result(month):
    return detect(pd.read_csv(month[0], parse_dates=["time"]))


@pytest.mark.parametrize(
    "text",
    [
        "start,end,kind,streams,note\n2026-03-01T08:00Z,2026-03-02T00:00Z,fault,flow,a rag\n",
        "\ufeffFault log\r\n\r\nKind;Start;End;Stream;Note;by\r\n"
        "Fault;1.3.2026 8:00;01.03.2026;flow;a rag;me\r\n;;;;;\r\n",
        '"start"\t"end"\t"kind"\t"streams"\t"note"\n'
        '2026/03/01 09:00+01:00\t2026-03-01\tfault\t flow \t"a rag"',
        "start,end,kind,streams,note\n1 Mar 2026 8:00 AM,1. März 2026,fault,flow,a rag\n",
        f"start,end,kind,Sensors,note\n# in Unix time\n"
        f"{MARCH_S + 28800},{MARCH_S + DAY_S},fault,flow,a rag\n",
    ],
)
def test_a_marks_file_as_people_save_it(tmp_path, text):
    (file := tmp_path / "marks.csv").write_text(text, newline="")
    assert read_marks(file, None) == [Mark(MARCH_S + 28800, MARCH_S + DAY_S, "fault", ("flow",), "a rag")]


@pytest.mark.parametrize("form", ["3/{}/2026 8:00", "{:02}/03/2026 08:00"])
def test_one_date_of_the_marks_shows_the_order_of_all(tmp_path, form):
    rows = [f"{form.format(day)},{form.format(day + 1)},fault\n" for day in (1, 12)]
    (file := tmp_path / "marks.csv").write_text("".join(["start,end,kind\n", *rows]))
    assert [mark.start - MARCH_S - 28800 for mark in read_marks(file, None)] == [0, 11 * DAY_S]


def test_marks_in_a_doubtful_encoding_are_refused(tmp_path):
    (file := tmp_path / "marks.csv").write_text("start,end,kind,note\n1,2,fault,更换传感器\n", "gbk")
    with pytest.raises(SteinwatchError, match="save it as UTF-8"):
        read_marks(file, None)


def test_a_marks_file_is_read_in_the_zone_of_the_recording_and_from_a_spreadsheet(tmp_path):
    span = {"start": [pd.Timestamp("2026-03-01 09:00")], "end": [pd.Timestamp("2026-03-01 10:00")]}
    pd.DataFrame(span | {"kind": ["normal"]}).to_excel(file := tmp_path / "marks.xlsx", index=False)
    assert read_marks(file, "Europe/Berlin") == [Mark(MARCH_S + 8 * 3600, MARCH_S + 9 * 3600, "normal")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2025-03-05,2025-03-04 12:00,fault,", "line 2: the mark .* ends before it starts"),
        ("03/04/2025,03/05/2025,fault,", "line 2: '03/04/2025' does not say which is the day"),
        ("2025-03,2025-04,fault,", "line 2: '2025-03' is not a time"),
        ("2025-03-04,,fault,", "line 2: '' is not a time"),
        ("2025-03-04,2025-03-05,falt,", "did you mean 'fault'"),
        ("2025-03-04,2025-03-05,fault,flwo", "did you mean 'flow'"),
        ("2025-03-04,2025-03-05,fault,flow,pressure", "more cells than the header"),
        ("10,20,fault,", "has dates, and a mark has row numbers"),
        ('2025-03-04,2025-03-05,fault,"flow', "check its quotes"),
    ],
)
@pytest.mark.parametrize("command", ["detect", "fit", "evaluate"])
def test_a_bad_mark_is_named(month, tmp_path, monkeypatch, command, line, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text(f"start,end,kind,streams\n{line}\n")
    with pytest.raises(SteinwatchError, match=cause):
        call(command, month[0], "--marks", "bad.csv")
    assert [file.name for file in tmp_path.iterdir()] == ["bad.csv"]


def test_a_pattern_that_matches_a_column_matches_its_live_stream():
    assert all(matches("pump1.*", name) for name in ("pump1.flow", "hall/pump1.flow"))
    assert not matches("pump1.*", "hall/pump2.flow") and not matches("hall/*", "yard/flow")


def test_evaluate_finds_misses_and_does_not_count_what_was_never_watched(month, tmp_path):
    spans = {"flow": BLOCKED, "pressure": (MONDAY_S + 20 * DAY_S, MONDAY_S + 21 * DAY_S)}
    spans["Current (A)"] = (MONDAY_S, MONDAY_S + 600)
    lines = [f"{iso_time(first)},{iso_time(last)},fault,{name}" for name, (first, last) in spans.items()]
    (marks := tmp_path / "marks.csv").write_text("\n".join(["start,end,kind,streams", *lines]))
    (chosen,) = [
        row for row in json_lines(call("evaluate", month[0], "--marks", marks, "--json")) if row["chosen"]
    ]
    assert [fault["outcome"] for fault in chosen["faults"]] == ["found", "missed", "unwatched"]
    assert (chosen["found"], chosen["missed"], chosen["false"]) == (1, 1, chosen["alarms"] - 1)
    assert 0 <= chosen["median_delay"] <= 900
    assert re.search(r"flow: found \d+m\w* after its start", call("evaluate", month[0], "--marks", marks))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"after_alarm": "hold"}])
def test_each_budget_of_one_pass_gives_the_alarms_of_a_run_with_that_budget(settings):
    rng = np.random.default_rng(5)
    values = rng.standard_normal((9000, 3))
    for number, onset in enumerate(range(2500, 8800, 600)):
        values[onset : onset + 25, number % 3] += rng.uniform(0.6, 1.8)
    table = detect(values, **settings).evaluate(
        [{"start": 2500, "end": 2550, "kind": "fault"}], library="pandas"
    )
    assert list(table.alarms) == [len(detect(values, arl=arl, **settings).alarms) for arl in table.arl]
    assert table.alarms.iloc[0] > table.alarms.iloc[-1] and list(table.chosen).count(True) == 1


@pytest.mark.slow
def test_an_alarm_before_a_fault_counts_only_if_that_is_allowed(result):
    late = [{"start": iso_time(BLOCKED[1] + DAY_S), "end": iso_time(BLOCKED[1] + 2 * DAY_S), "kind": "fault"}]
    strict, early = (result.evaluate(late, early=each).set_index("chosen").loc[True] for each in (None, "2d"))
    assert (strict.found, early.found, strict.false - early.false) == (0, 1, 1) and early.median_delay < 0


def test_scores_and_expected_have_a_row_for_each_tick(result, month):
    frame, scores, expected = pd.read_csv(month[0], parse_dates=["time"]), result.scores(), result.expected()
    assert list(scores) == ["time", "score", *SENSORS] and (scores.time == frame.time).all()
    assert list(expected)[4:7] == ["flow", "flow_low", "flow_high"] and (expected.time == frame.time).all()
    assert scores.score[:499].isna().all() and scores.score[500:].notna().all()
    for alarm in result.alarms:
        assert scores.score[alarm.row] == pytest.approx(min(np.log(alarm.once_in_s / 300), 99), abs=0.01)
    late, blocked = (
        slice(-2000, None),
        slice(*(int(each - MONDAY_S) // 300 for each in (BLOCKED[0], BLOCKED[0] + 3600))),
    )
    # The pump starts and stops, so a band that lagged by a row would miss it.
    assert frame.flow[late].between(expected.flow_low[late], expected.flow_high[late]).mean() > 0.99
    assert (frame.flow[late] - expected.flow[late]).abs().median() < 1
    assert (frame.flow[blocked] < expected.flow_low[blocked]).all()
    assert isinstance(pickle.loads(pickle.dumps(result)).scores("polars"), pl.DataFrame)


def test_a_plot_of_some_streams_a_period_or_an_alarm(result):
    def shown(figure):
        first, last = figure.axes[0].get_xlim()
        return [panel.get_ylabel() for panel in figure.axes[:-1]], round(last - first)

    assert shown(result.plot()) == (SENSORS, 30)
    assert shown(result.plot(streams="p*", start="2025-03-10", end=MONDAY_S + 9 * DAY_S)) == (["pressure"], 2)
    (blockage,) = [alarm for alarm in result.alarms if alarm.streams[0].name == "flow" and alarm.row > 3000]
    assert shown(result.plot(alarm=blockage))[0][0] == "flow" and shown(result.plot(alarm=-1))[1] <= 3
    for wrong, cause in (
        ({"streams": "flwo"}, "'flow'"),
        ({"end": "2020-01-01"}, "3 Mar 2025"),
        ({"alarm": 99}, "none"),
    ):
        with pytest.raises(SteinwatchError, match=cause):
            result.plot(**wrong)


def test_a_result_shows_itself_in_a_notebook_with_names_as_text():
    values = np.random.default_rng(0).standard_normal(700) + 9 * (np.arange(700) > 650)
    shown = detect({MARKUP: values})._repr_html_()
    assert "was too high" in shown and "&lt;img" in shown and "<img" not in shown


@pytest.mark.slow
def test_a_fitted_baseline_serves_detect_and_a_monitor_that_is_saved(month, tmp_path):
    frame = pd.read_csv(month[0], parse_dates=["time"])
    baseline = fit(frame[:5000], marks=pd.read_csv(month[1]))
    assert "No change was found" in repr(baseline) and "contain a change" in repr(fit(frame[:5000]))
    later = frame[5000:5300].assign(flow=frame.flow[5000:5300] * np.where(np.arange(300) < 200, 1, 0.6))
    baseline.save(tmp_path / "pump.baseline")
    events = detect(later, baseline=baseline).events
    assert events == detect(later, baseline=tmp_path / "pump.baseline").events
    (monitor := Monitor(baseline=baseline)).run(later[:100])
    monitor.save(tmp_path / "pump.monitor")
    alarm, *_ = (
        each for each in Monitor.load(tmp_path / "pump.monitor").run(later[100:]) if each.event == "alarm"
    )
    assert alarm in events and 200 <= alarm.row < 210


@pytest.mark.parametrize("rows", [1, 700])
def test_a_monitor_watches_no_labels(rows):
    frame = pd.DataFrame(
        {"flow": np.random.default_rng(0).standard_normal(700), "anomaly": np.arange(700) // 600}
    )
    with pytest.warns(UserWarning, match="not watched.*anomaly"):
        events = (monitor := Monitor()).run(frame[:rows])
    monitor = pickle.loads(pickle.dumps(monitor))
    assert events + monitor.run(frame[rows:]) == detect(frame).events and monitor.streams == ["flow"]


@pytest.mark.slow
def test_the_report_opens_without_a_network_and_keeps_names_as_text(tmp_path):
    history, marks = write_month(tmp_path, names=["current", MARKUP.replace('"', "'"), "</script>"])
    name, report = MARKUP.replace('"', "'"), tmp_path / "report.html"
    plain = call("detect", history, "--marks", marks, "--json")
    assert call("detect", history, "--marks", marks, "--json", "--report", report) == plain
    with open_browser() as browser:
        for width in (1280, 390):
            emulate(browser, width, phone=width < 500)
            browser.get(report.as_uri())
            (page := Page(browser)).wait_for("#timeline .annotation", name)
            page.wait_for("h3", f"{name} was too low")
            browser.execute_script("document.querySelector('section:last-of-type').scrollIntoView()")
            wait_until(
                lambda: browser.find_elements("css selector", "section:last-of-type .scatterlayer path")
            )
            assert len(page.texts("section")) == json_lines(plain)[-1]["alarms"]
            assert any("found" in cell for cell in page.texts("td")) and "1y" in page.texts("td")
            assert page.fits(width) and page.errors() == [] and not page.texts("img")
            assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
