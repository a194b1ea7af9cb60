"""Public recordings, split over agents and sent through sockets, against `detect`."""

import pytest

from support.network import Network, finish
from support.processes import STEINWATCH, json_lines, run

SKAB_COLUMNS = [
    *("Accelerometer1RMS", "Accelerometer2RMS", "Current", "Pressure"),
    *("Temperature", "Thermocouple", "Voltage", "Volume Flow RateRMS"),
]
CASES = {
    "skab/valve1/0.csv": (SKAB_COLUMNS, 400, 573, ["--tick", "1s"]),
    "tep/d01_te.dat": ([f"c{n + 1}" for n in range(52)], 150, 160, ["--tick", "1s"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_agents_and_detect_raise_the_same_alarms(name, shared, processes, tmp_path):
    columns, train, onset, tick = CASES[name]
    file, nodes = shared / "data" / name, ["a", "b", "c"]
    network = Network(processes, tmp_path, f"nodes = {nodes}")
    fusion = network.fusion("--tick", "1s", "--arl", 10000, "--train-ticks", train)
    agents = [
        network.agent(
            node,
            "--source",
            "replay",
            "--file",
            file,
            "--speed",
            "max",
            *(f"--column={c}" for c in columns[n::3]),
        )
        for n, node in enumerate(nodes)
    ]
    chosen = [f"--column={column}" for column in columns]
    done = run(STEINWATCH, "detect", file, *chosen, *tick, "--arl", 10000, "--train-rows", train, "--json")
    expected = [event for event in json_lines(done.stdout) if event["event"] == "alarm"]
    assert any(alarm["row"] >= onset for alarm in expected), done.stderr

    def essence(alarms):
        return [
            (
                alarm.get("tick", alarm["row"]),
                alarm.get("change_tick", alarm["change_row"]),
                alarm["detector"],
                pytest.approx(alarm["statistic"], rel=1e-5),
                alarm["streams"][0]["name"].split("/")[-1],
            )
            for alarm in alarms
        ]

    for agent in agents:
        finish(agent)
    assert essence(fusion.events("alarm")) == essence(expected)
    for agent in agents:
        assert essence(agent.events("alarm")) == essence(expected)
