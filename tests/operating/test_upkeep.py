"""backup and export, the journal's size on disk, and the limit on open files."""

import contextlib
import json
import socket
import sqlite3
import stat
import time
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from steinwatch_common import SteinwatchError
from steinwatch_common.keys import FUSION_KEY
from steinwatch_common.packed import pack_columns, pack_values
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.retention import Retention
from steinwatch_fusion.journal.schema import JOURNAL_FILE
from steinwatch_fusion.state.control import read_status
from steinwatch_fusion.status.backup import back_up_beside
from support.operating import Fusion, call
from support.processes import wait_until

NODES = {"pump": ["a", "b", "c"]}
SMALL = Retention(max_size_bytes=4_000_000)


def fill(events, rows=4000):
    """2.4 kB a row."""
    for n in range(rows):
        events.journal.add_row(0, n, None, pack_columns(range(200)), pack_values([n] * 200))
    events.journal.commit()


def files_of(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_backup_of_a_busy_fusion_starts_with_its_keys_alarms_and_readings(tmp_path, receiver):
    copy = tmp_path / "elsewhere/state"
    with Fusion(tmp_path, f'[[notify]]\nurl = "{receiver.url}"', http=False, tick_s=0.02) as fusion:
        fusion.feed(NODES)
        alarm = fusion.raise_alarm("pump/a")
        call("enrol", "pump", "ab" * 32, "--state", fusion.state)
        said = json.loads(call("backup", copy, "--state", fusion.state, "--json"))
        wait_until(lambda: f"backed up to {copy}" in fusion.process.output())
    files = files_of(copy)
    assert files.keys() == {JOURNAL_FILE, FUSION_KEY, "notify.json", f"enrolled/{'ab' * 32}.json"}
    assert said["bytes"] == sum(map(len, files.values())) and stat.S_IMODE(copy.stat().st_mode) == 0o700
    assert call("keygen", "--state", copy) == call("keygen", "--state", fusion.state)
    with Fusion(copy.parent, http=False, tick_s=0.02) as restored:
        assert read_status(copy)["encrypted"] and restored.ticks() >= 10
        assert f"Incident {alarm['id']}:" in call("alarms", "--state", copy)
        assert "ids skip ahead" in call("alarms", "--all", "--state", copy)
    exported = call("export", "--state", copy)
    assert exported.count("\n") > 30 and call("export", "--state", fusion.state).startswith(exported)


def test_a_backup_overwrites_nothing_and_leaves_nothing_when_it_fails(tmp_path, events):
    fill(events, 100)
    (empty := tmp_path / "empty").mkdir()
    call("backup", empty, "--state", events.state)
    before = files_of(empty)
    assert before.keys() == {JOURNAL_FILE}
    for taken in (empty, empty / JOURNAL_FILE, events.state):
        with pytest.raises(SteinwatchError, match="exists already"):
            call("backup", taken, "--state", events.state)
    assert files_of(empty) == before
    with pytest.raises(SteinwatchError, match="holds no journal"):
        call("backup", tmp_path / "new", "--state", tmp_path / "absent")
    (empty / JOURNAL_FILE).write_bytes(before[JOURNAL_FILE][:-100_000] + bytes(100_000))
    with pytest.raises(SteinwatchError, match="damaged"):
        call("backup", tmp_path / "new", "--state", empty)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["empty", "state"]


def test_the_dashboards_backup_replaces_the_last_unless_the_disk_is_short(events, monkeypatch):
    for tick in (100, 200):
        events.alarm(tick)
        folder = back_up_beside(events.state)
    events.alarm(300)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(SteinwatchError, match="another disk"):
        back_up_beside(events.state)
    assert call("alarms", "--state", folder).count("Incident") == 2
    assert list(events.state.glob("*backup*")) == [folder]


def test_a_journal_of_the_first_release_shrinks_to_a_lower_max_size_at_the_start(tmp_path, events):
    fill(events)
    events.close()
    file = events.state / JOURNAL_FILE
    assert file.stat().st_size > 10e6
    with Fusion(tmp_path, '[journal]\nmax_size = "3MB"', http=False):
        assert 0.3e6 < sum(path.stat().st_size for path in events.state.glob("journal*")) < 3.3e6


def test_a_running_journal_gives_space_back_and_keeps_the_newest_rows(events):
    events.journal.prepare_to_run(SMALL, 1)
    events.journal.add_stream(0, 0, "n/a")
    fill(events)
    for _ in range(3):
        events.journal.trim(SMALL, events.journal.next_row)
        events.journal.commit()
    events.close()
    assert (events.state / JOURNAL_FILE).stat().st_size < 5.2e6
    with JournalReader(events.state) as reader:
        values = [value for _, _, value in reader.readings()]
    assert values and values == list(range(4000 - len(values), 4000))
    with contextlib.closing(sqlite3.connect(events.state / JOURNAL_FILE)) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)


@pytest.mark.slow
def test_more_connections_than_descriptors_are_turned_away_and_the_rest_stay_watched(tmp_path):
    with Fusion(tmp_path, http=False, through=["prlimit", "--nofile=64"]) as fusion:
        fusion.feed(NODES)
        with contextlib.ExitStack() as crowd:
            for n in range(300):
                crowd.enter_context(socket.create_connection(("127.0.0.1", fusion.port + n % 2)))
            fusion.process.wait_for_log("raise LimitNOFILE")
            wait_until(lambda: read_status(fusion.state)["counters"]["refused"].get("connections", 0) > 250)
            alarm = fusion.raise_alarm("pump/a")
            assert "acknowledged" in call("ack", alarm["id"], "--state", fusion.state)
            assert "expects keys" not in fusion.process.log()
        fusion.stop_plant()
        fusion.feed({"late": ["a"]})


@pytest.mark.slow
def test_no_text_of_an_operator_ends_fusion(tmp_path):
    odd = b"chang\xe9e".decode(errors="surrogateescape") + "\0\n\x1b[2J%s{0}\U0001f527"
    span = ("--from", "2026-01-01", "--to", "2026-01-02", "--as", "fault")
    with Fusion(tmp_path, http=False) as fusion:
        fusion.feed(NODES)
        call("ack", fusion.raise_alarm("pump/a")["id"], "--note", odd, "--state", fusion.state)
        call("mute", f"pump/[b{odd}]", "--for", "1h", "--note", odd, "--state", fusion.state)
        call("mark", f"pump/[b{odd}]", *span, "--note", odd, "--state", fusion.state)
        call("backup", tmp_path / odd[:7], "--state", fusion.state)
        for command in (["forget"], ["unmute"], ["relearn", "--group"], ["relearn", "--stream"]):
            with pytest.raises(SteinwatchError, match=r"chang\?e"):
                call(*command, odd, "--state", fusion.state)
        fusion.wait_for_ticks(5)
        fusion.kill()
        fusion.start()
        assert read_status(fusion.state)["mutes"][0]["note"].startswith("chang?e")


def test_export_takes_patterns_and_times_ago(events):
    names = ["pump1/flow", "pump2/flow", "pump1/t[c]", "pump1/tc"]
    for column, name in enumerate(names):
        events.journal.add_stream(column, 0, name)
    for minutes in (90, 30):
        events.journal.add_row(
            0, time.time_ns() - minutes * 60 * 10**9, None, pack_columns(range(4)), pack_values([minutes] * 4)
        )
    events.journal.commit()

    def export(*options):
        return [
            line.split(",", 1)[1] for line in call("export", "--state", events.state, *options).split()[1:]
        ]

    assert export("--since", "1h", "--stream", "pump*/flow") == ["pump1/flow,30.0", "pump2/flow,30.0"]
    assert export("--until", "1h", "--stream", "pump1/t[c]") == ["pump1/t[c],90.0"]
    assert len(export("--stream", "flow", "--stream", "pump1/*", "--since", "20000101")) == 8
    assert export("--since", "3000-01-01") == export("--until", "1e6y") == []
    assert len(export("--since", "1e6y")) == 8 and len(export("--stream", "pump1")) == 6
    with pytest.raises(SteinwatchError, match=r"no stream 'fan\*'; it has pump1/flow"):
        export("--stream", "pump*", "--stream", "fan*")
    with pytest.raises(SteinwatchError, match="swap them"):
        export("--since", "1h", "--until", "2h")
    for bad in ("2026", "soon", "-1h", "1e300y"):
        assert "is not a time" in CliRunner().invoke(steinwatch, ["export", f"--since={bad}"]).stderr
