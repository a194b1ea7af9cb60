import json
import urllib.request
from pathlib import Path

import pytest

from steinwatch_common.ports import free_port
from support.processes import STEINWATCH, json_lines, wait_until


def children(process):
    return [
        int(pid)
        for file in Path(f"/proc/{process.pid}/task").glob("*/children")
        for pid in file.read_text().split()
    ]


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def started(processes, program):
    demo = processes.start(program, "demo", "--json")
    wait_until(lambda: demo.events("start"), what=demo.log)
    return demo, children(demo)


@pytest.mark.slow
def test_the_alarm_reaches_every_node_and_no_process_is_left(processes):
    demo, pids = started(processes, STEINWATCH)
    assert demo.wait(200) == 0, demo.log()
    assert len(pids) == 2 * 6 and not any(map(running, pids))  # each has a guard
    assert len({event["node"] for event in demo.events("received")}) == 5
    summary = json_lines(demo.output())[-1]
    assert summary["event"] == "summary" and len(summary["streams"]) == 20 and summary["alarms"] == 1


@pytest.mark.slow
def test_the_demo_fails_when_no_alarm_follows(processes):
    program = (
        "from steinwatch_fusion import cli; from steinwatch_fusion.demo import faint as demo;"
        "demo.SHIFT, demo.TRAIN_TICKS, demo._QUIET_TICKS, demo._ALARM_WITHIN_S = 0, 100, 0, 1; cli.main()"
    )
    demo, _ = started(processes, [STEINWATCH[0], "-c", program])
    assert demo.wait(200) == 1 and "no alarm reached node1" in demo.log()


def test_killing_the_demo_leaves_nothing_behind(processes):
    demo, pids = started(processes, STEINWATCH)
    demo.kill()
    assert wait_until(lambda: pids and not any(map(running, pids)))


@pytest.mark.slow
def test_the_plant_has_groups_units_and_a_past_and_its_fault_is_found(processes):
    program = (
        "from steinwatch_fusion import cli; from steinwatch_fusion.demo import plant;"
        "plant._QUIET_TICKS = 1; cli.main()"
    )
    port = free_port()
    demo = processes.start([STEINWATCH[0], "-c", program], "demo", "--json", "--http", str(port))
    wait_until(lambda: demo.events("summary"), what=demo.log)
    assert demo.events("alarm")[0]["streams"][0]["name"] == "pump2/vibration"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    live, history = (
        json.load(opener.open(f"http://127.0.0.1:{port}/api/{path}"))
        for path in ("live", "history?stream=pump1/current")
    )
    assert len(live["groups"]) == 4 and all(live["streams"]["units"])
    assert history["span"][1] - history["span"][0] >= 119 * 86400 and history["unit"] == "A"
    (mark,) = history["marks"]
    assert any(mark["start"] < each["found_s"] < mark["end"] for each in history["incidents"])
