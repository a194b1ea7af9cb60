"""`steinwatch-edge` as a process, with a real fusion where it needs one."""

import csv
import io
import signal
import subprocess
import sys
from datetime import datetime

import pytest

from steinwatch_common import __version__
from steinwatch_common.ports import free_port
from steinwatch_fusion.state.control import read_status
from support.node_rig import is_alive, put, script, w1_slave, written_pids
from support.processes import EDGE, STEINWATCH, json_lines, run, wait_until


@pytest.fixture
def link():
    return ["--node", "n", "--fusion", f"127.0.0.1:{free_port(2)}", "--json"]


@pytest.fixture
def start_fusion(tmp_path, processes, link):
    def start(config=""):
        file = put(tmp_path / "fusion.toml", f'state = "state"\nlisten = "{link[3]}"\n{config}')
        processes.start(STEINWATCH, "fusion", "--config", file).wait_for_log(link[3])

    return start


def stored(folder):
    rows = csv.DictReader(io.StringIO(run(STEINWATCH, "export", "--state", folder / "state").stdout))
    return [
        (datetime.fromisoformat(row["time"]).timestamp(), row["stream"], float(row["value"]))
        for row in rows
        if row["value"]
    ]


def test_version():
    assert run(EDGE, "--version").stdout == f"steinwatch-edge {__version__}\n"


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--seed", "1"], "add --source"),
        (["--source", "replay", "--file", "absent.csv"], "absent.csv"),
        (["--source", "simulate", "--shift", "1,2"], "s1=0.5"),
        (["--source", "stdin", "--shift-row", "1"], "--shift-row does not apply"),
        (["--source", "replay"], "--file"),
    ],
)
def test_a_bad_option_gets_one_line(link, args, words):
    result = run(EDGE, "run", *link, *args)
    assert result.returncode != 0
    assert (len(result.stderr.splitlines()), result.stdout) == (1, "")
    assert words in result.stderr


@pytest.mark.slow
def test_bad_lines_are_numbered_and_skipped_and_the_rest_is_stored(tmp_path, link, start_fusion):
    lines = [
        b'\xef\xbb\xbf{"time": 1700000000.1, "a": 1}\r',
        b"",
        b'{"time": 1700000001, "a": 2',  # 3
        b'{"time": 1700000001, "a": 2, "a": 3}',
        b'{"time": 1700000001, "\xff": 2}',
        b"[2]",
        b'{"a": 2}',
        b'{"time": 1700000001000, "a": 2}',
        b'{"time": "2023-11-14 22:13:21", "a": 2}',
        b'{"time": 1600000000, "a": 2}',
        b'{"time": 1700000001, "a": "2,5", "b": 4, "c": null}',
        b'{"time": 1700000002, "a": nan}',
        b'{"time": 1700000002, "a": true}',  # 13
        b'{"time": "2023-11-15T00:13:23+02:00", "a": 5}',
    ]
    start_fusion()
    with put(tmp_path / "input", b"\n".join(lines)).open() as source:
        result = run(EDGE, "run", *link, "--source", "stdin", stdin=source)
    assert result.returncode == 0, result.stderr
    assert [n for n in range(1, 15) if f"stdin, line {n}, skipped" in result.stderr] == list(range(3, 14))
    assert stored(tmp_path) == [
        (1700000000.1, "n/a", 1),
        (1700000001, "n/b", 4),
        (1700000003, "n/a", 5),
    ]
    summary = json_lines(result.stdout)[-1]
    # Missing readings are sent too.
    assert summary == {"event": "summary", "accepted": 7, "dropped": 0, "backlog": 0, "alarms": 0}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_while_stdin_is_idle(processes, link, number):
    agent = processes.start(EDGE, "run", *link, stdin=subprocess.PIPE)
    with agent.stdin:
        agent.wait_for_log("started")
        agent.send_signal(number)
        assert agent.wait(30) == 0
    assert json_lines(agent.output())[-1]["event"] == "summary"
    assert "Traceback" not in agent.log()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_the_agent(tmp_path, processes, link, number):
    script(tmp_path / "hang", "trap '' TERM; sleep 99 & echo $$ $! >>pids; wait")
    put(tmp_path / "meter.py", "import os\ndef read():\n    os.system(f'echo {os.getpid()} >>pids; ./hang')")
    tables = [
        'type = "command", name = "a", command = ["./hang"]',
        'type = "command", name = "b", command = ["timeout", "99", "./hang"]',
        'type = "python", function = "meter:read"',
    ]
    config = put(tmp_path / "edge.toml", f"source = [{', '.join(f'{{{t}, timeout = 99}}' for t in tables)}]")
    agent = processes.start(EDGE, "run", *link, "--config", config)
    pids = written_pids(tmp_path / "pids", 7)
    assert all(map(is_alive, pids))
    agent.send_signal(number)
    agent.wait(30)
    wait_until(lambda: not any(map(is_alive, pids)), 20)


def test_sigusr1_begins_the_shift_and_only_that_source_is_imported(processes, link):
    program = [
        sys.executable,
        "-c",
        "import atexit, sys; from steinwatch_edge.cli import main; "
        "atexit.register(lambda: print('loaded', *sys.modules, file=sys.stderr)); main()",
    ]
    agent = processes.start(program, "run", *link, "--source", "simulate", "--interval", "10ms", "--shift", 1)
    agent.wait_for_log("started")
    assert not agent.events("shift")
    agent.send_signal(signal.SIGUSR1)
    wait_until(lambda: agent.events("shift"))
    agent.terminate()
    agent.wait(30)
    loaded = set(agent.log().splitlines()[-1].split())
    assert "steinwatch_edge.sources.simulate" in loaded
    unwanted = {"numpy", "paho", "serial", "steinwatch_common.recording", "steinwatch_edge.sources.sysfs"}
    assert not loaded & unwanted


def test_an_alarm_runs_the_action_before_the_agent_exits(tmp_path, link, start_fusion):
    start_fusion("[detection]\nstandardized = true")
    script(tmp_path / "buzz", "sleep 0.3; echo chatter; cat >>heard")
    config = put(tmp_path / "edge.toml", '[[action]]\ncommand = ["./buzz"]')
    simulation = "--source simulate --seed 1 --clock recorded --speed max --rows 60 --shift 2 --shift-row 40"
    result = run(EDGE, "run", *link, "--config", config, *simulation.split())
    alarms = [event for event in json_lines(result.stdout) if event["event"] == "alarm"]
    assert (result.returncode, bool(alarms)) == (0, True), result.stderr
    assert json_lines((tmp_path / "heard").read_text()) == alarms


@pytest.mark.slow
def test_a_field_fault_reaches_fusion_and_check_says_what_to_fix(tmp_path, processes, link, start_fusion):
    probe = put(tmp_path / "28-01/w1_slave", w1_slave(85000))
    config = put(
        tmp_path / "edge.toml",
        'source = [{type = "ds18b20", name = "t", devices = ".", interval = "50ms"},'
        ' {type = "command", name = "c", command = ["echo", "3"]}]\n[[action]]\ncommand = ["./buzz"]',
    )

    def check(*more):
        result = run(EDGE, "check", *link, "--config", config, *more)
        return result.returncode, {found["name"]: found for found in json_lines(result.stdout)}

    code, found = check("--timeout", "100ms")
    assert (code, found["c"]["value"]) == (1, 3)
    for name, words in (("t", "check its supply"), ("action-1", "chmod +x"), ("n", "no answer")):
        assert not found[name]["ok"]
        assert words in found[name]["message"]

    script(tmp_path / "buzz", "cat >heard")
    start_fusion()
    processes.start(EDGE, "run", *link, "--config", config)

    def problems():
        return [node["problems"] for node in read_status(tmp_path / "state")["nodes"]]

    wait_until(lambda: (tmp_path / "state/status.json").exists() and "power-on" in str(problems()))
    put(probe, w1_slave(21500))
    wait_until(lambda: problems() == [{}])
    code, found = check("--actions", "--timeout", "30s")
    assert (code, found["t"]["value"]) == (0, 21.5)
    assert json_lines((tmp_path / "heard").read_text())[0]["test"] is True
    wait_until(lambda: {value for _, stream, value in stored(tmp_path) if stream == "n/t"} == {21.5})
