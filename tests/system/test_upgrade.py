"""Each release, really installed (`make install`), against this one. Keep it green."""

import contextlib
import json
import os
import shutil
import signal
import sqlite3
import sys
from pathlib import Path

import pytest

from steinwatch_common import instant
from steinwatch_fusion.daemon.config import load_config
from steinwatch_fusion.daemon.core import FusionCore
from steinwatch_fusion.journal.schema import JOURNAL, JOURNAL_FILE
from support.needs import ROOT, need
from support.network import Network, feed, finish, one_line_error, wait_for_link
from support.plant import noise, write_table
from support.processes import EDGE, STEINWATCH, json_lines, run, wait_until

pytestmark = pytest.mark.slow

RELEASES = ["abe9a5b", "11fc281"]
CONFIG = 'nodes = ["a", "b"]\n[detection]\ntrain_ticks = 150\nafter_alarm = "{}"\n'
START = 1_600_000_000
STREAMS = ["a/x", "a/y", "b/x", "b/y"]
# The old fusion sees rows up to 300 and a fault in a/x. Those up to 400 wait in old spools.
VALUES = 20 + noise(460, STREAMS)
VALUES[280:300, 0] += 15
VALUES[430:, 3] += 15


def lines(node, first, end):
    columns = [STREAMS.index(f"{node}/{sensor}") for sensor in "xy"]
    return [
        dict(zip(("time", "x", "y"), (START + n, *VALUES[n, columns]), strict=True))
        for n in range(first, end)
    ]


def stored(network):
    rows = network.export()
    return [[float(row["value"]) for row in rows if row["stream"] == stream] for stream in STREAMS]


@pytest.fixture(scope="module", params=RELEASES)
def old(request):
    """Its two programs."""
    folder = Path(sys.prefix) / f"released-{request.param}"
    need(folder.is_dir(), "the releases, which make install unpacks from git's history")
    programs = [["env", f"PYTHONPATH={folder}", *program] for program in (STEINWATCH, EDGE)]
    where = run([*programs[0][:3], "-c", "import steinwatch_fusion as it; print(it.__file__)"]).stdout
    assert Path(where.strip()).is_relative_to(folder)
    return programs


def accepted(file):
    return json.loads(file.read_text())["accepted"] if file.exists() else 0


def run_the_release(old, network, keys, ending):
    """Leave a journal, with a checkpoint of all that was learned or only the steps, and two backlogs."""
    for node in "ab":
        network.command("enrol", node, run(old[1], "keygen", "--state", network.folder / node).stdout.strip())
    fusion = network.fusion()
    agents = {
        node: network.agent(node, *keys, "--status-file", network.folder / f"{node}.json", program=old[1])
        for node in "ab"
    }
    for node, agent in agents.items():
        feed(agent, lines(node, 0, 300))
    network.wait_for(lambda status: status["ticks"] >= 299)
    wait_until(lambda: all(agent.events("alarm") for agent in agents.values()))
    fusion.send_signal(ending)
    fusion.wait()
    for node, agent in agents.items():
        wait_for_link(agent, "down")
        feed(agent, lines(node, 300, 400))
    wait_until(lambda: all(accepted(network.folder / f"{node}.json") == 800 for node in agents))
    for agent in agents.values():
        agent.kill()
        agent.wait()


@pytest.mark.parametrize(("ending", "after_alarm"), [(signal.SIGTERM, "hold"), (signal.SIGKILL, "resume")])
def test_an_upgraded_fusion_is_watching_at_once_with_agents_of_both_releases(
    old, processes, tmp_path, ending, after_alarm
):
    network = Network(processes, tmp_path, CONFIG.format(after_alarm), old[0])
    keys = ("--fusion-key", network.command("keygen").strip())
    run_the_release(old, network, keys, ending)
    (first,) = json_lines(network.command("alarms", "--json"))[:1]
    kill_at_each_write(network, tmp_path / "killed", first)

    network.program = STEINWATCH
    fusion = network.fusion()
    status = network.status()
    assert status["learning"] is None and status["encrypted"] and status["ticks"] >= 299
    assert "learning" not in {stream["state"] for stream in status["streams"]}
    agents = {"a": network.agent("a", *keys, program=old[1]), "b": network.agent("b", *keys)}
    for node, agent in agents.items():
        feed(agent, lines(node, 400, 460))
    for agent in agents.values():
        wait_until(lambda agent=agent: agent.events("alarm"), what=fusion.output)
        agent.stdin.close()
    for agent in agents.values():
        finish(agent)
        (alarm,) = agent.events("alarm")
        assert 430 <= alarm["tick"] - START < 436 and alarm["streams"][0]["name"] == "b/y"
    assert stored(network) == VALUES.T.tolist()
    assert "learned anew" not in fusion.output()
    ended = [event["alarm_tick"] for event in fusion.events("recovery")]
    assert ended == [first["tick"]] * (after_alarm == "hold")

    fusion.terminate()
    fusion.wait()
    assert "release" in one_line_error(run(old[0], "fusion", "--config", network.config))


def kill_at_each_write(network, folder, alarm):
    """Start this release on copies of the old state, and kill it before the first write, the second..."""
    script = "import runpy, sys; sys.path[:0] = sys.argv[1:2]\n"
    script += "runpy.run_path(sys.argv[2])['kill_copies'](*sys.argv[3:])"
    done = run([sys.executable, "-c", script], ROOT / "tests", __file__, network.config, folder)
    assert done.returncode == 0, done.stderr
    copies = list(folder.iterdir())
    assert len(copies) > 4
    for copy in copies:
        with contextlib.closing(JOURNAL.open(copy / JOURNAL_FILE)) as db:
            core = FusionCore(load_config(network.config, {}), db, instant.now())
            assert core.monitor.fleet.view()["learning"] is None and core.monitor.ticks >= 299
            assert len(list(core.journal.readings())) == 1200
            assert [event["id"] for event in core.journal.events(kinds=["alarm"])] == [alarm["id"]]


def kill_copies(config_file, folder):
    config = load_config(Path(config_file), {})
    for writes in range(1000):
        copy = shutil.copytree(config.state, Path(folder) / str(writes))
        if not (child := os.fork()):
            start_and_die(config, copy, writes)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(code)


def start_and_die(config, state, writes):
    connect, left = sqlite3.connect, iter(range(writes))

    def count(statement):
        if not statement.lstrip().startswith(("SELECT", "PRAGMA")) and next(left, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)

    def traced(*args, **options):
        db = connect(*args, **options)
        db.execute("PRAGMA cache_size = 1")  # so that what is half done is in the file already
        db.set_trace_callback(count)
        return db

    sqlite3.connect = traced
    FusionCore(config, JOURNAL.open(state / JOURNAL_FILE), instant.now())
    os._exit(0)


def test_a_new_agent_works_with_the_released_fusion(old, processes, tmp_path):
    network = Network(processes, tmp_path, CONFIG.format("resume"), old[0])
    keys = ("--fusion-key", network.command("keygen").strip())
    for node in "ab":
        network.command("enrol", node, run(EDGE, "keygen", "--state", tmp_path / node).stdout.strip())
    network.fusion()
    limited = os.environ | {"STEINWATCH_EDGE_LIMIT": '[{match = "x", above = 28}]'}
    agents = {node: network.agent(node, *keys, env=limited) for node in "ab"}
    for node, agent in agents.items():
        feed(agent, lines(node, 0, 300))
        agent.stdin.close()
    for agent in agents.values():
        finish(agent)
        assert [alarm["streams"][0]["name"] for alarm in agent.events("alarm")] == ["a/x"]
    assert [len(agent.events("limit")) for agent in agents.values()] == [1, 0]
    assert stored(network) == VALUES[:300].T.tolist() and not network.status()["counters"]["refused"]


def test_a_released_baseline_watches_from_the_first_row(old, tmp_path):
    saved = tmp_path / "old.baseline"
    assert not run(
        old[0], "fit", write_table(tmp_path / "a.csv", STREAMS, VALUES[:270]), "-o", saved
    ).returncode
    later = write_table(tmp_path / "b.csv", STREAMS, VALUES[410:])
    done = run(STEINWATCH, "detect", later, "--baseline", saved, "--json")
    (alarm,) = [event for event in json_lines(done.stdout) if event["event"] == "alarm"]
    assert 20 <= alarm["row"] < 26 and alarm["streams"][0]["name"] == "b/y"
