"""`steinwatch import` and `mark`, with real processes."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import iso_time
from steinwatch_fusion.journal.archive import ARCHIVE_FILE, reading_archive, writing_archive
from steinwatch_fusion.state.control import read_status
from support.needs import ROOT
from support.operating import Fusion, Receiver, call
from support.operating_browser import Page, emulate, open_browser
from support.past import BLOCKED, DAY_S, MONTH_END_S, SENSORS, pump_at, write_month
from support.processes import EDGE, STEINWATCH, json_lines, run, wait_until

LIVE = ["current_A", "flow", "pressure"]
READINGS = 3 * 30 * 288


def exported(state, *more):
    return call("export", "--state", state, *more).splitlines()[1:]


def told(*args):
    return json_lines(call(*args, "--json"))


@pytest.mark.slow
def test_a_month_with_a_marked_blockage_teaches_a_live_daemon_at_a_faster_tick(tmp_path, processes):
    history, marks = write_month(tmp_path)
    times_s = MONTH_END_S + 10 * np.arange(780)
    onset = 730  # it has stopped and started by then, and its training is over at 2,000 ticks
    rows = pump_at(times_s + 6000, 1, [(times_s[onset] + 6000, np.inf)]).tolist()

    def send(first, end):
        for time_s, row in zip(times_s[first:end].tolist(), rows[first:end], strict=True):
            print(json.dumps({"time": time_s + 6000, **dict(zip(LIVE, row, strict=True))}), file=agent.stdin)
        agent.stdin.flush()
        wait_until(lambda: fusion.ticks() >= end - 1, what=lambda: fusion.process.log() + agent.log())

    with (
        Receiver() as receiver,
        Fusion(
            tmp_path, f'[[notify]]\nurl = "{receiver.url}"', tick_s=10, detection="train_ticks = 2000"
        ) as fusion,
    ):
        fusion.config.write_text(fusion.config.read_text().replace("arl = 1e9", ""))
        call("reload", "--state", fusion.state)
        flags = [
            "--node",
            "pump",
            "--source",
            "stdin",
            "--fusion",
            f"127.0.0.1:{fusion.port}",
        ]
        agent = processes.start(EDGE, "run", *flags, "--json", stdin=subprocess.PIPE)
        send(0, 100)
        assert read_status(fusion.state)["learning"]
        file, summary = told("import", history, "--marks", marks, "--state", fusion.state)
        assert [each["stream"] for each in file["columns"]] == [f"pump/{name}" for name in LIVE]
        assert not read_status(fusion.state)["learning"] and summary["past_alarms"] >= 1
        past = told("alarms", "--past", "--state", fusion.state)
        assert any(iso_time(BLOCKED[0]) <= each["time"] < iso_time(BLOCKED[0] + 3600) for each in past)

        send(100, 400)
        fusion.kill()
        fusion.start()
        send(400, onset)
        assert (
            told("alarms", "--state", fusion.state) == []
            and not told("status", "--state", fusion.state)[0]["open_incidents"]
        )
        assert receiver.requests == [] and agent.events("alarm") == []
        send(onset, 780)
        alarm = wait_until(receiver.taken)[0]
        assert alarm["streams"][0]["name"] == "pump/flow" and alarm["recurrence"] >= 1
        assert 0 <= alarm["tick"] - (times_s[onset] + 6000) // 10 <= 15
        assert wait_until(lambda: agent.events("alarm"))[0]["id"] == alarm["id"]
        assert len(exported(fusion.state)) == READINGS + 3 * 780


def test_an_import_before_fusion_has_ever_run(tmp_path):
    history, marks = write_month(tmp_path)
    fusion = Fusion(tmp_path, "[journal]\nmax_age = 1", detection="", top='group_by = "node"', tick_s=60)
    flags = ["--state", fusion.state, "--node", "pump", "--marks", marks]
    assert "flow -> pump/flow (a new stream)" in call("import", history, *flags, "--dry-run")
    assert not fusion.state.exists()
    assert [told("import", history, *flags)[0]["new_readings"] for _ in range(2)] == [READINGS, 0]
    assert (
        len(lines := exported(fusion.state)) == READINGS and len(told("marks", "--state", fusion.state)) == 1
    )
    assert (
        lines[1] == f"2025-03-03T00:00:00.000000000Z,pump/flow,{history.read_text().split()[2].split(',')[2]}"
    )
    with fusion:
        assert told("alarms", "--past", "--state", fusion.state)[-1]["group"] == "pump"
        status = told("status", "--state", fusion.state)[0]
        assert (status["condition"], status["nodes"], status["open_incidents"]) == ("waiting", [], [])
        assert {each["state"] for each in status["streams"]} == {"learning"}
        chart = json.loads(wait_until(lambda: fusion.request("/api/history?stream=pump/flow")).body)
        assert chart["span"][1] - chart["span"][0] > 29 * DAY_S and chart["incidents"] and chart["marks"]
        assert all(sum(each is not None for each in chart[key]) > 500 for key in ("least", "high"))
        page = json.loads(fusion.request("/api/charts?group=pump").body)
        score = np.array(page["score"]["most"], float)
        peak_s = page["score"]["first_s"] + page["score"]["step_s"] * np.nanargmax(score)
        assert len(page["streams"]) == 3 and BLOCKED[0] - 3600 < peak_s < BLOCKED[1] + 3600
        listed = json.loads(fusion.request("/api/journal?incidents=99&group=pump").body)["incidents"]
        past = told("alarms", "--past", "--state", fusion.state)
        assert [each["time"] for each in listed] == [each["time"] for each in reversed(past)]
        call("backup", tmp_path / "copy", "--state", fusion.state)
    assert exported(tmp_path / "copy") == lines


@pytest.mark.slow
def test_a_killed_import_leaves_the_earlier_one_whole_and_can_be_repeated(tmp_path, processes):
    history, _ = write_month(tmp_path)
    flags = ["--state", state := tmp_path / "state"]
    call("import", history, *flags, "--node", "first")
    (larger := tmp_path / "larger").mkdir()
    long, _ = write_month(larger, step_s=10)
    importing = processes.start(STEINWATCH, "import", long, *flags, "--node", "second")
    log = state / f"{ARCHIVE_FILE}-wal"
    wait_until(lambda: log.exists() and log.stat().st_size > 100_000)
    importing.kill()
    assert importing.wait() < 0 and len(exported(state)) == READINGS
    assert told("import", long, *flags, "--node", "second")[0]["new_readings"] == 30 * READINGS


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("import month.csv", "give --node"),
        ("import month.csv undated.csv --node b", "undated.csv has no dates"),
        ("import month.csv ahead.csv --node b", "lies ahead"),
        ("import month.csv absent.csv --node b", "cannot read absent.csv"),
        ("import month.csv --node b/c", "has a '/'"),
        ("import month.csv --node b --marks wrong.csv", "names 'flwo'"),
        ("mark a/x --from yesterday --to 2025-03-04 --as fault", "'yesterday' is not a time"),
        ("mark a/x --from 2025-03-05T01:00 --to 2025-03-04T01:00 --as fault", "ends before it starts"),
        ("mark a/x --from 2199-01-01 --to 2199-01-02 --as maintenance", "use steinwatch mute"),
        ("mark a/y --from 2025-03-04 --to 2025-03-04 --as fault", "did you mean 'a/x'"),
        ("unmark 7", "no mark 7"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    write_month(tmp_path, step_s=7200)
    Path("small.csv").write_text("time,x\n2025-03-01T00:00Z,1\n2025-03-01T00:01Z,2.5\n")
    Path("undated.csv").write_text("x,y\n1,2\n3,5\n")
    Path("ahead.csv").write_text("time,x\n2099-03-01T00:00Z,1\n2099-03-01T00:01Z,2.5\n")
    Path("wrong.csv").write_text("start,end,kind,streams\n2025-03-04,2025-03-05,fault,flwo\n")
    call("import", "small.csv", "--node", "a", "--state", "state")
    with pytest.raises(SteinwatchError, match=cause) as refusal:
        call(*arguments.split(), "--state", "state")
    with reading_archive(Path("state")) as archive:
        assert "\n" not in str(refusal.value) and archive.revision == 1 and len(exported("state")) == 2


def test_too_many_streams_are_refused_and_fusion_runs_on(tmp_path):
    history, _ = write_month(tmp_path, step_s=7200)
    with Fusion(tmp_path, "[limits]\nstreams = 2", http=False, detection="") as fusion:
        done = run(STEINWATCH, "import", history, "--node", "pump", "--state", fusion.state)
        assert done.returncode == 1 and "raise streams under [limits]" in done.stderr
        fusion.feed({"fan": ["a"]})


@pytest.mark.slow
def test_a_mark_by_dragging_over_a_chart_changes_what_was_learned_and_can_be_taken_back(tmp_path):
    def past_alarms():
        status = read_status(fusion.state)["archive"]
        with reading_archive(fusion.state) as archive:
            return status["revision"] == archive.revision and [each["time"] for each in archive.alarms()] + [
                0
            ]

    history, _ = write_month(tmp_path)
    with Fusion(tmp_path, detection="", tick_s=60) as fusion, open_browser() as browser:
        call("import", history, "--node", "pump", "--state", fusion.state)
        before = wait_until(past_alarms)
        emulate(browser)
        browser.get(f"{fusion.url}#stream=pump%2Fflow")
        (page := Page(browser)).press("All", "#ranges")
        wait_until(lambda: page.find('[aria-label="All"]').get_attribute("aria-pressed") == "true")
        asked = "return performance.getEntriesByType('resource').some(e => /charts.*flow&count/.test(e.name))"
        wait_until(lambda: browser.execute_script(asked) and page.chart("#panels"))
        page.press("Mark", "#ranges")
        plot = page.find("#panels .nsewdrag")
        drag = (
            ActionChains(browser)
            .move_to_element_with_offset(plot, -plot.size["width"] // 5, 0)
            .click_and_hold()
        )
        drag.move_by_offset(50, 0).move_by_offset(plot.size["width"] // 5 - 50, 0).release().perform()
        page.find("dialog [name=kind]").send_keys("maintenance")
        page.find("#dialog-confirm").click()
        page.wait_for("#marks", "Marked as maintenance")
        (mark,) = told("marks", "--state", fusion.state)
        assert mark["start"] < iso_time(BLOCKED[0]) < mark["end"] and mark["streams"] == ["pump/flow"]
        assert len(wait_until(past_alarms)) == len(before) - 1
        page.press("Take back", "#marks")
        page.find("#dialog-confirm").click()
        wait_until(lambda: not page.texts("#marks li"))
        assert wait_until(past_alarms) == before and page.errors() == []


@pytest.mark.slow
def test_a_relearned_stream_is_not_taught_its_old_past_again(tmp_path):
    def lessons():
        return sum("from the imported" in each.get("message", "") for each in told("alarms", "--all", *flags))

    history, _ = write_month(tmp_path, step_s=1800, names=[*SENSORS[:1], "flow", "p"])
    with Fusion(tmp_path, http=False, detection="") as fusion:
        flags = ["--state", fusion.state]
        call("import", history, "--node", "pump", *flags)
        fusion.config.write_text(fusion.config.read_text().replace("tick = 0.05", "tick = 0.1"))
        call("reload", *flags)
        wait_until(lambda: lessons() == 2)  # all that was learned at the old tick is gone
        call("relearn", *flags)
        call("mark", "pump", "--from", "2025-03-05", "--to", "2025-03-05", "--as", "fault", *flags)
        with reading_archive(fusion.state) as archive:
            wait_until(lambda: read_status(fusion.state)["archive"]["revision"] == archive.revision)
        assert lessons() == 2


@pytest.mark.parametrize(("version", "scores"), [(1, []), (2, [9.5])])
@pytest.mark.parametrize("migrated", [False, True])
def test_the_kept_archives_open(tmp_path, version, scores, migrated):
    shutil.copy(ROOT / "tests" / "samples" / f"archive-{version}.sqlite", tmp_path / ARCHIVE_FILE)
    with (writing_archive if migrated else reading_archive)(tmp_path) as archive:
        chunks = (each for _, chunk in archive.chunks(["a/x"], of="scores") for each in chunk.values())
        assert [each["value"].max() for each in chunks] == scores
    assert exported(tmp_path)[-1] == "2025-03-01T00:01:00.000000000Z,a/x,2.5"
    assert [mark["note"] for mark in told("marks", "--state", tmp_path)] == ["a rag"]


@pytest.mark.slow
def test_the_tutorial_leads_from_a_file_to_a_report_to_a_trained_daemon(tmp_path, processes):
    text = (ROOT / "docs" / "history.md").read_text().partition("\n## Marks")[0]
    shell = processes.follow_manual("".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)))
    assert re.search(r"worn impeller.*: found", shell.output()) and "Past alarm in pump1" in shell.output()
    assert "pump1/current drifted up" in (tmp_path / "last-year" / "report.html").read_text()
