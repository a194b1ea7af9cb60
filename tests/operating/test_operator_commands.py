"""init, status, alarms, ack and relearn."""

import json
import re
import signal
import stat
import time

import pytest

from steinwatch_common import SteinwatchError
from steinwatch_fusion.daemon.config import FusionConfig, load_config
from steinwatch_fusion.state.control import read_status
from support.operating import MARKUP, Fusion, call
from support.processes import STEINWATCH, json_lines, run, wait_until

CONTROLS = "\x1b[2J\nforged\u202e"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_an_operators_day(tmp_path, processes):
    with Fusion(tmp_path, http=False, detection="train_ticks = 100", tick_s=0.02) as fusion:
        assert "no node is sending" in call("status")
        follower = processes.start(STEINWATCH, "alarms", "--follow", "--json")
        fusion.feed({"pump": ["a", "b", "c"], MARKUP: ["x"]}, ticks=120)
        fusion.plant.problems = {"pump": {"probe": CONTROLS}}
        alarm = fusion.raise_alarm("pump/a")
        assert wait_until(lambda: follower.events("alarm"))[0] == alarm
        shown = wait_until(lambda: "Sensor pump/probe" in (text := call("status")) and text)
        assert "Watching 4 streams" in shown and f"Incident {alarm['id']}: pump/a +" in shown
        assert MARKUP in shown and r"\x1b[2J\nforged\u202e" in shown

        with pytest.raises(SteinwatchError, match="no incident 999999"):
            call("ack", alarm["id"], 999999)
        assert alarm["id"] in json.loads(call("status", "--json"))["open_incidents"]
        answer = json.loads(call("ack", alarm["id"], "--note", CONTROLS, "--json"))
        assert (answer["alarm_id"], answer["note"], answer["already"]) == (alarm["id"], CONTROLS, False)
        assert "acknowledged before" in call("ack", alarm["id"], "--note", "another")
        assert r"[acknowledged: \x1b[2J\nforged\u202e]" in call("alarms")

        fusion.stop_plant()
        assert json.loads(call("relearn", "--json")) == {"event": "relearn"}
        wait_until(lambda: read_status(fusion.state)["learning"])
        assert run(STEINWATCH, "status").returncode == 0

        fusion.kill()
        down = run(STEINWATCH, "status")
        assert down.returncode == 3 and down.stdout.startswith("Fusion is NOT RUNNING")
        refused = run(STEINWATCH, "relearn")
        assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
        follower.wait_for_log("fusion has stopped")
        follower.send_signal(signal.SIGINT)
        assert follower.wait() == 0


def test_ack_all_closes_every_incident(tmp_path, events):
    ids = [events.alarm(tick)["id"] for tick in range(100, 140)]
    with Fusion(tmp_path, http=False):
        assert [answer["alarm_id"] for answer in json_lines(call("ack", "--all", "--json"))] == ids
        assert json.loads(call("status", "--json"))["open_incidents"] == []
        assert call("ack", "--all", "--json") == ""


def test_alarms_lists_past_a_page_and_from_the_last_few(events):
    notice = events.add("notice", message="ready")
    alarm = events.alarm()
    for _ in range(1200):
        events.journal.add_event({**alarm, "raised_s": time.time()}, 0)
    recovery = events.add("recovery", alarm_tick=100)

    def ids(*options):
        return [
            event["id"] for event in json_lines(call("alarms", "--state", events.state, "--json", *options))
        ]

    assert ids() == list(range(alarm["id"], recovery["id"] + 1))
    assert ids("--all") == [notice["id"], *ids()]
    assert ids("--last", 2) == ids()[-2:] and ids("--last", 0) == []


def test_the_state_folder_is_found_by_flag_environment_or_config(tmp_path, events, monkeypatch):
    events.alarm()
    with pytest.raises(SteinwatchError, match="give --state DIR or --config FILE"):
        call("alarms")
    (tmp_path / "etc").mkdir()
    config = tmp_path / "etc/fusion.toml"
    config.write_text('tick = "1s"')
    with pytest.raises(SteinwatchError, match="names no state folder"):
        call("alarms", "--config", config)
    config.write_text('state = "../state"\nmistyped = 1')
    assert "Incident 1" in call("alarms", "--config", config)
    monkeypatch.setenv("STEINWATCH_CONFIG", str(config))
    assert "Incident 1" in call("alarms")
    monkeypatch.setenv("STEINWATCH_STATE", "elsewhere")
    with pytest.raises(SteinwatchError, match="elsewhere holds no journal"):
        call("alarms")
    assert "Incident 1" in call("alarms", "--state", "state")


def test_init_writes_the_defaults_and_every_commented_setting_is_real(tmp_path):
    assert "steinwatch fusion --config steinwatch.toml" in call("init")
    file = tmp_path / "steinwatch.toml"
    assert load_config(file, {}) == FusionConfig(state=tmp_path / "state")
    file.write_text(re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", file.read_text()))
    config = load_config(file, {})
    assert config.journal == FusionConfig().journal
    assert config.http.is_loopback and config.detection.cycle_s == 86400
    assert [receiver.kind for receiver in config.notify] == ["apprise", "webhook", "alertmanager"]
    assert all("outage" in receiver.events for receiver in config.notify if receiver.kind == "webhook")


def test_init_beyond_loopback_makes_a_private_token(tmp_path):
    state = tmp_path / 'a "b" \\ é {c}'
    said = call("init", "site.toml", "--listen", "0.0.0.0:6000", "--http", "0.0.0.0:80", "--state", state)
    config = load_config(tmp_path / "site.toml", {})
    assert (config.state, config.listen.port, config.http.port) == (state, 6000, 80)
    assert stat.S_IMODE(config.web.token_file.stat().st_mode) == 0o600
    assert config.web.with_token_read().token not in said and "steinwatch keygen" in said


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["mine.toml"], "exists already"),
        (["dangling.toml"], "exists already"),
        (["no/such/folder.toml"], "check its folder"),
        (["--tick", "soon"], "not a duration"),
        (["--tick", "0"], "out of range"),
    ],
)
def test_init_never_overwrites_and_leaves_nothing_when_it_fails(tmp_path, args, words):
    (tmp_path / "mine.toml").write_text("mine")
    (tmp_path / "dangling.toml").symlink_to("absent")
    with pytest.raises(SteinwatchError, match=words):
        call("init", *args, "--http", "0.0.0.0:8080")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dangling.toml", "mine.toml"]
    assert (tmp_path / "mine.toml").read_text() == "mine"
