"""`steinwatch detect` and `steinwatch fit`."""

import signal
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.outline import Outline
from support.processes import STEINWATCH, json_lines, run, wait_until
from support.tables import START, iso, moments, table

N, CHANGE, NAMES = 700, 600, ["a", "b", "c", "d"]
TIMES = [iso(time) for time in moments(N)]
VALUES = np.random.default_rng(1).normal([10, 20, 30, 40], 1, (N, 4)).round(3)
VALUES[CHANGE:, 2] += 3
WIDE = [(time, *values) for time, values in zip(TIMES, VALUES, strict=True)]
LONG = [(time, name, VALUES[n, k]) for k, name in enumerate(NAMES) for n, time in enumerate(TIMES)]
WIDE_HEAD, LONG_HEAD = ("time", *NAMES), ("time", "sensor", "value")
FIRST_TICK = int(START.timestamp()) // 10


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("wide.csv", WIDE_HEAD, *WIDE)


def save(name, *rows):
    with open(name, "w") as file:  # noqa: PTH123
        file.write(table(*rows))
    return name


def call(*args):
    result = CliRunner().invoke(
        steinwatch, list(map(str, args)), catch_exceptions=False, standalone_mode=False
    )
    assert result.exit_code == 0
    return result


def only_alarm(*args):
    events = json_lines(call("detect", *args, "--json").stdout)
    (alarm,) = [event for event in events if event["event"] == "alarm"]
    assert events[-1]["alarms"] == 1
    return alarm


def test_json_events():
    *events, summary = json_lines(call("detect", "wide.csv", "--json").stdout)
    assert summary == {"event": "summary", "rows": N, "streams": NAMES, "alarms": 1}
    (alarm,) = [event for event in events if event["event"] == "alarm"]
    assert CHANGE - 5 <= alarm["change_row"] <= CHANGE + 3
    assert CHANGE <= alarm["row"] < CHANGE + 20
    assert alarm["time"] == TIMES[alarm["row"]]
    assert alarm["statistic"] > alarm["threshold"]
    assert (alarm["streams"][0]["name"], alarm["streams"][0]["shift"]) == ("c", pytest.approx(3, abs=1.5))
    assert "tick" not in alarm


def test_words():
    row = only_alarm("wide.csv")["row"]
    result = call("detect", "wide.csv")
    assert f"row {row}, {TIMES[row]}: ALARM (shift)\n    began   row " in result.stdout
    assert "moved   c +" in result.stdout
    assert result.stdout.endswith("1 alarm in 700 rows of 4 streams\n")
    assert "note: time: 'time'" in result.stderr


@pytest.mark.parametrize(
    ("rows", "options", "row_of_tick"),
    [
        ([WIDE_HEAD, *WIDE], ["--tick", "10s"], lambda tick: tick),
        ([WIDE_HEAD, *WIDE[::-1]], [], lambda tick: N - 1 - tick),
        ([WIDE_HEAD, *sorted(WIDE * 2)], ["--tick", "10s"], lambda tick: 2 * tick),
        ([LONG_HEAD, *LONG], [], lambda tick: 2 * N + tick),
        ([LONG_HEAD, *sorted(LONG)], [], lambda tick: 4 * tick + 2),
    ],
)
def test_rows_are_the_files_own_in_every_layout(rows, options, row_of_tick):
    wide, alarm = only_alarm("wide.csv"), only_alarm(save("other.csv", *rows), *options)
    assert (alarm["row"], alarm["change_row"]) == (row_of_tick(wide["row"]), row_of_tick(wide["change_row"]))
    assert (alarm["time"], alarm["statistic"]) == (wide["time"], pytest.approx(wide["statistic"]))
    if options or rows[0] == LONG_HEAD:
        assert (alarm["tick"], alarm["change_tick"]) == (
            FIRST_TICK + wide["row"],
            FIRST_TICK + wide["change_row"],
        )


def test_training_rows_of_a_long_table():
    by_rows = only_alarm(save("long.csv", LONG_HEAD, *sorted(LONG)), "--train-rows", 1200)
    assert by_rows == only_alarm("long.csv", "--train-ticks", 300) != only_alarm("long.csv")


def test_a_training_file_is_matched_by_name_and_equals_a_saved_baseline():
    save("later.csv", WIDE_HEAD, *WIDE[500:])
    alarm = only_alarm("later.csv", "--train", save("same.csv", WIDE_HEAD, *WIDE[:500]))
    assert CHANGE <= 500 + alarm["row"] < CHANGE + 20
    mixed = save(
        "mixed.csv", ("D", "extra", "C", "B", "A", "time"), *[(r[4], r[1] % 1, *r[3::-1]) for r in WIDE[:500]]
    )
    bare = save("bare.csv", *VALUES[:500])
    long = save("long.csv", LONG_HEAD, *sorted(LONG)[:2000])
    call("fit", "wide.csv", "--train-rows", 500)
    for options in (
        ["--train", mixed],
        ["--train", bare],
        ["--train", long],
        ["--baseline", "wide.baseline"],
    ):
        again = only_alarm("later.csv", *options)
        assert (again["row"], again["statistic"]) == (
            alarm["row"],
            pytest.approx(alarm["statistic"], rel=1e-3),
        )


def test_flags_win_over_the_config_file(tmp_path):
    (tmp_path / "s.toml").write_text(
        'tick = "10s"\nlisten = "127.0.0.1:5570"\n[detection]\nfalse_alarm_every = "1y"\n'
        'detectors = ["js-srrs"]\n'
    )
    yearly = only_alarm("wide.csv", "--config", "s.toml")
    assert yearly == only_alarm("wide.csv", "--tick", "10s", "--arl", 3_155_760, "--detector", "js-srrs")
    assert only_alarm("wide.csv", "--config", "s.toml", "--arl", 1e5)["threshold"] < yearly["threshold"]


def test_a_short_file_is_never_passed_as_healthy():
    assert "nothing was watched" in call("detect", save("tiny.csv", WIDE_HEAD, *WIDE[:20])).stderr
    assert only_alarm(save("short.csv", WIDE_HEAD, *WIDE[300:]))["row"] >= CHANGE - 300


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("detect wide.csv --train-rows 701", "only 700 rows"),
        ("detect wide.csv --train other.csv", "none of them"),
        ("detect wide.csv --train bare.csv", "only by position"),
        ("detect bare.csv --false-alarm-every 1d", "--tick"),
        ("detect wide.csv --tick 0", "--tick"),
        ("detect wide.csv --config typo.toml", "detection"),
        ("detect wide.csv --plot wide.csv", "ends in .png"),
        ("detect wide.csv --plot absent/p.png", "folder"),
        ("fit wide.csv --output wide.csv", "not a baseline"),
        ("fit wide.csv --train-rows 701", "only 700 rows"),
    ],
)
def test_mistakes_are_named(tmp_path, args, cause):
    save("other.csv", ("x", "y"), *VALUES[:, :2])
    save("bare.csv", *VALUES[:, :3])
    (tmp_path / "typo.toml").write_text("[detecton]\narl = 100\n")
    with pytest.raises(SteinwatchError, match=cause):
        call(*args.split())
    assert (tmp_path / "wide.csv").read_text() == table(WIDE_HEAD, *WIDE)


def test_two_budgets_are_refused():
    result = run(STEINWATCH, "detect", "wide.csv", "--arl", 100, "--false-alarm-every", "1d")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("error: --arl and --false-alarm-every cannot be used together")


def test_a_grouped_table_through_a_pipe_reads_as_the_file_does():
    piped = run(STEINWATCH, "detect", "-", "--json", input=table(LONG_HEAD, *LONG))
    assert piped.stdout == call("detect", save("long.csv", LONG_HEAD, *LONG), "--json").stdout


@pytest.mark.parametrize("rows", [[WIDE_HEAD, *WIDE], [LONG_HEAD, *sorted(LONG)]], ids=["wide", "long"])
def test_a_live_pipe_is_followed(processes, rows):
    process = processes.start(STEINWATCH, "detect", "-", "--json", stdin=subprocess.PIPE)
    print(table(*rows[:100]), end="", file=process.stdin, flush=True)
    process.wait_for_log("note: time")
    print(table(*rows[100:]), end="", file=process.stdin, flush=True)
    assert wait_until(lambda: process.events("alarm")) == [only_alarm(save("same.csv", *rows))]
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert process.events("summary")[0]["alarms"] == 1
    process.stdin.close()


def test_a_live_pipe_that_turns_out_to_be_grouped_is_refused(processes):
    process = processes.start(STEINWATCH, "detect", "-", stdin=subprocess.PIPE)
    print(table(LONG_HEAD, *LONG[:N]), end="", file=process.stdin, flush=True)
    process.wait_for_log("note: time")
    process.communicate(table(*LONG[N : 2 * N]))
    assert process.returncode == 1
    assert "not in time order" in process.log()


def test_the_plot_shows_names_as_text_and_marks_the_alarm(tmp_path):
    save("odd.csv", ("time", "a", "$\\bad{$", "<c>", "温度"), *WIDE)
    call("detect", "odd.csv", "--plot", "p.svg")
    drawing = (tmp_path / "p.svg").read_text()
    for text in ("$\\bad{$", "&lt;c&gt;", "alarm", "budget", "score", "learning"):
        assert f"<!-- {text} -->" in drawing


def test_the_envelope_is_bounded_and_keeps_every_peak():
    values = np.random.default_rng(2).normal(size=(10_000, 2))
    values[:5000, 1] = np.nan
    envelope = Outline(1, buckets=100)
    envelope.add(values[:77, :1])
    for block in np.array_split(values[77:], 13):
        envelope.add(block)
    assert len(envelope.high) <= 100
    starts = np.arange(0, len(values), envelope.rows_per_bucket)
    np.testing.assert_array_equal(envelope.high, np.fmax.reduceat(values, starts))
    np.testing.assert_array_equal(envelope.low, np.fmin.reduceat(values, starts))


def test_progress_is_shown_only_for_long_runs(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    console = Console()
    for now[0] in (0.0, 1.0, 8.0, 9.0):
        console.progress("watching", int(now[0] * 1000), now[0] / 16)
    assert capsys.readouterr().err == "watching: 8,000 rows, 50%, 8s left\n"
