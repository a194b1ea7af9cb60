"""What goes wrong on a node with nobody beside it: the spool, the disk, the status file, a crash."""

import contextlib
import json
import random
import resource
import signal
import sys
import threading

import pytest

from steinwatch_common.address import Address
from steinwatch_edge.actions.backlog import MOST_STARTS, Backlog
from steinwatch_edge.agent import Agent, LinkSettings
from steinwatch_edge.delivery.spool import SPOOL_FILE, Row
from steinwatch_edge.delivery.storage import Storage
from support.network import Network, feed, finish
from support.node_rig import put, script, written_pids
from support.processes import Processes, json_lines, wait_until

ALARM = {"event": "alarm", "id": 7, "raised_s": 1.5, "late": False}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    network = Network(Processes(folder), folder, 'tick = "20ms"\n[detection]\nstandardized = true')
    network.fusion()
    yield network
    network.processes.end_all()


def node_when(network, name, condition):
    def found(status):
        return next((node for node in status["nodes"] if node["name"] == name and condition(node)), None)

    return found(network.wait_for(found))


def write_spool(folder, rows=500):
    folder.mkdir(exist_ok=True)
    with contextlib.closing(Storage(LinkSettings(folder.name, state=folder), lambda *_: None)) as kept:
        for n in range(rows):
            kept.spool.append(Row(n, True, {"old": 1.5}))
        kept.spool.sync()
    return folder / SPOOL_FILE


@contextlib.contextmanager
def running_agent(network, name):
    agent = Agent(LinkSettings(name, Address.parse(network.address), network.folder / name), lambda _: None)
    thread = threading.Thread(target=agent.run)
    thread.start()
    try:
        yield agent
    finally:
        agent.stop()
        thread.join()


def test_a_damaged_spool_is_set_aside_and_reported_and_the_node_goes_on(network):
    file = write_spool(network.folder / "damaged")
    file.write_bytes(spoiled := bytes(1024) + file.read_bytes()[1024:])
    with running_agent(network, "damaged") as agent:
        agent.publish({"x": 0.0})
        node = node_when(network, "damaged", lambda node: node["stored"])
    assert node["stored"] == 1 and "set aside" in node["problems"]["spool"]
    assert (file.parent / "damaged-spool-1.sqlite").read_bytes() == spoiled


def test_damage_anywhere_leaves_a_spool_that_works_and_invents_nothing(tmp_path):
    (tmp_path / "n").mkdir()
    file, noise, outcomes = write_spool(tmp_path / "n", 60), random.Random(1), set()
    whole = file.read_bytes()
    for start in range(100, len(whole), 97):  # the first 100 bytes name the format
        file.write_bytes(whole[:start] + noise.randbytes(8) + whole[start + 8 :])
        problems = {}
        with contextlib.closing(Storage(LinkSettings("n", state=file.parent), problems.__setitem__)) as kept:
            rows = [row.values for row, _ in kept.spool.read(kept.spool.boots[0], 0)]
            assert kept.file == file and rows in ([], [{"old": 1.5}] * 60)
            assert rows or problems["spool"]
            outcomes.add(len(rows))
    assert outcomes == {0, 60}
    assert len(list(file.parent.glob("damaged-spool-*.sqlite"))) == 3


@pytest.mark.slow
def test_a_full_disk_costs_no_reading_and_the_spool_returns_to_it(network):
    write_spool(network.folder / "full")
    hurried = "from steinwatch_edge import cli; import steinwatch_edge.delivery.storage as s"
    program = [sys.executable, "-c", f"{hurried}; s.RETRY_S = 0.2; cli.main()"]
    agent = network.agent("full", "--source", "stdin", program=program)
    node_when(network, "full", lambda node: node["stored"] == 500 and not node["backlog"])
    unlimited = resource.prlimit(agent.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (2000, unlimited[1]))  # its log still fits
    feed(agent, [{"x": 0}] * 1500)  # more than may be in flight, so some have to be saved
    assert "wait in memory" in node_when(network, "full", lambda node: node["problems"])["problems"]["spool"]
    resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, unlimited)
    agent.wait_for_log("the spool is in")
    feed(agent, [{"x": 0}])
    finish(agent)
    node = node_when(network, "full", lambda node: node["finished"])
    assert (node["stored"], node["problems"]) == (2001, {})


def test_a_status_file_gets_its_folder_and_never_stops_the_node(network, tmp_path):
    obstacle = put(tmp_path / "run", "a file where the folder should be")
    agent = network.agent("status", "--source", "stdin", "--status-file", tmp_path / "run/edge/status.json")
    node_when(network, "status", lambda node: "status_file" in node["problems"])
    obstacle.unlink()
    node_when(network, "status", lambda node: not node["problems"])
    wait_until(lambda: json.loads((tmp_path / "run/edge/status.json").read_text())["link"] == "up")
    finish(agent)
    assert agent.log().count("status_file: cannot") == 1


def test_an_action_that_a_crash_cut_short_is_run_again_and_then_no_more(network, tmp_path):
    script(tmp_path / "relay", "cat >>heard; echo $$ >>pids; test -e restarted || sleep 99")
    config = put(tmp_path / "edge.toml", '[[action]]\ncommand = ["./relay"]')
    agent = network.agent(
        "acts", "--config", config, "--source", "simulate", "--interval", "20ms", "--mean", 9
    )
    written_pids(tmp_path / "pids", 1)
    wait_until(lambda: agent.events("alarm"))
    agent.send_signal(signal.SIGKILL)
    agent.wait()
    (tmp_path / "restarted").touch()
    agent = network.agent("acts", "--config", config)
    written_pids(tmp_path / "pids", 2)
    wait_until(lambda: not (network.folder / "acts/action-1.json").exists())
    agent.terminate()
    first, again, *_ = json_lines((tmp_path / "heard").read_text())
    assert again == first | {"late": True}


def restarted(folder, command=("relay",), late=True):
    backlog = Backlog("action-1", command, folder)
    backlog.restore(late)
    backlog.close()
    return backlog


def test_an_action_that_keeps_bringing_the_node_down_is_given_up(tmp_path):
    backlog = restarted(tmp_path)
    for event in (ALARM, ALARM | {"late": True}, ALARM | {"id": 8}):
        backlog.add(event)
    firsts = [restarted(tmp_path).first()["id"] for _ in range(MOST_STARTS)]
    assert firsts == [7] * (MOST_STARTS - 1) + [8]


@pytest.mark.parametrize("change", [{"late": False}, {"command": ("another",)}])
def test_a_left_over_event_does_not_run_what_was_not_meant_for_it(tmp_path, change):
    restarted(tmp_path).add(ALARM)
    assert restarted(tmp_path, **change).first() is None


@pytest.mark.parametrize("text", [b"", b"\xff", b"[]", b'{"events": [1], "starts": 1}'])
def test_a_damaged_list_of_events_is_no_reason_to_stop(tmp_path, text, caplog):
    put(tmp_path / "action-1.json", text)
    assert restarted(tmp_path).first() is None
    assert "cannot read its unfinished events" in caplog.text
