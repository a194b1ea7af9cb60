"""Real processes, stopped and killed."""

import json
import random
import resource
import signal
import time

import pytest

from support.network import Network, feed, finish, one_line_error, wait_for_link
from support.processes import EDGE, STEINWATCH, json_lines, run, wait_until

STANDARDIZED = 'nodes = ["a", "b"]\n[detection]\nstandardized = true\narl = 1e8\n'


def values(network, stream):
    return [float(row["value"]) for row in network.export() if row["stream"] == stream]


def accepted(file):
    return json.loads(file.read_text())["accepted"] if file.exists() else 0


def test_kill_9_on_both_ends_loses_and_repeats_nothing(processes, tmp_path):
    noise = random.Random(1)
    lines = {
        node: [{"time": 1_600_000_000 + n, "x": noise.gauss(2.0 * (450 <= n < 460), 1)} for n in range(900)]
        for node in "ab"
    }
    network = Network(processes, tmp_path, STANDARDIZED)
    fusion = network.fusion()
    a, b = network.agent("a", "--status-file", tmp_path / "a.json"), network.agent("b")
    feed(a, lines["a"][:300])
    feed(b, lines["b"][:300])
    network.wait_for(lambda status: status["ticks"] >= 299)

    fusion.kill()
    wait_for_link(a, "down")
    feed(a, lines["a"][300:600])
    feed(b, lines["b"][300:600])
    wait_until(lambda: accepted(tmp_path / "a.json") == 600)
    a.kill()
    a.wait()
    a = network.agent("a")
    a.wait_for_log("started")
    fusion = network.fusion()
    wait_until(lambda: a.events("alarm") and b.events("alarm"))

    feed(a, lines["a"][600:])
    feed(b, lines["b"][600:])
    fusion.kill()
    fusion.wait()
    network.fusion()
    a.stdin.close()
    finish(b)
    finish(a)

    for node in "ab":
        assert values(network, f"{node}/x") == [line["x"] for line in lines[node]]
    (tmp_path / "export.csv").write_text(network.command("export"))
    done = run(
        STEINWATCH,
        "detect",
        tmp_path / "export.csv",
        "--standardized",
        "--arl",
        "1e8",
        "--tick",
        "1s",
        "--json",
    )
    expected = [event["tick"] for event in json_lines(done.stdout) if event["event"] == "alarm"]
    assert 450 <= expected[0] - 1_600_000_000 < 465
    for agent in (a, b):
        assert [alarm["tick"] for alarm in agent.events("alarm")] == expected


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_both_programs_cleanly(number, processes, tmp_path):
    network = Network(processes, tmp_path)
    fusion, agent = network.fusion(), network.agent("a")
    feed(agent, [{"x": 1}])
    network.wait_for(lambda status: status["counters"]["stored"] == 1)
    for process in (agent, fusion):
        process.send_signal(number)
        assert process.wait(60) == 0 and "Traceback" not in process.log()
    status = network.status()
    assert not status["running"] and status["nodes"][0]["finished"]


@pytest.mark.slow
def test_a_second_process_on_a_state_folder_is_refused(processes, tmp_path):
    network = Network(processes, tmp_path)
    network.fusion()
    wait_for_link(network.agent("a"), "up")
    assert "another fusion" in one_line_error(run(STEINWATCH, "fusion", "--config", network.config))
    again = run(EDGE, "run", "--node", "a", "--fusion", network.address, "--state", tmp_path / "a", input="")
    assert "another agent" in one_line_error(again)
    assert "cannot listen" in one_line_error(run(STEINWATCH, "fusion", "--listen", network.address))


@pytest.mark.slow
def test_a_disk_that_fills_stops_fusion_with_a_message_and_costs_no_reading(processes, tmp_path):
    network = Network(processes, tmp_path)
    fusion = network.fusion()
    resource.prlimit(fusion.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))
    agent = network.agent("a")
    feed(agent, [{"time": n, "x": n} for n in range(6000)])
    assert fusion.wait(120) == 1
    assert "disk is not full" in fusion.log().splitlines()[-1] and "Traceback" not in fusion.log()
    network.fusion()
    finish(agent)
    assert values(network, "a/x") == list(range(6000))


@pytest.mark.slow
def test_names_stay_text_in_the_export_and_read_back(processes, tmp_path):
    network = Network(processes, tmp_path)
    network.fusion()
    sensors = ['a,"b"', "x'); DROP TABLE rows;--", "température °C"]
    agent = network.agent("=1+1")
    feed(agent, [{"time": int(time.time()) - 100 + n, **dict.fromkeys(sensors, n / 7)} for n in range(3)])
    finish(agent)
    assert {row["stream"] for row in network.export()} == {f"'=1+1/{sensor}" for sensor in sensors}
    done = run(STEINWATCH, "detect", "-", "--standardized", "--json", input=network.command("export"))
    assert set(json_lines(done.stdout)[-1]["streams"]) == {f"=1+1/{sensor}" for sensor in sensors}
