"""The programs on arm64, beside this machine's. `.ci/arm` runs this file, and sets ARM_PYTHON."""

import os

import numpy as np
import pytest

from support.network import Network, feed, finish, wait_for_link
from support.node_rig import put, script, w1_slave
from support.processes import STEINWATCH, json_lines, run, wait_until

PYTHON = [os.environ["ARM_PYTHON"]]


def test_it_is_arm_and_has_every_kernel():
    kernels = (
        "import pathlib, platform, importlib, steinwatch_fusion as f; top = pathlib.Path(f.__file__).parent"
    )
    kernels += """
for name in {file.relative_to(top).parts[0] for file in top.rglob("*.c")}:
    importlib.import_module(f"steinwatch_fusion.{name}._native")
print(platform.machine())"""
    done = run(PYTHON, "-c", kernels)
    assert done.stdout == "aarch64\n", done.stderr


def test_detect_finds_what_it_finds_here(tmp_path):
    readings = np.random.default_rng(1).normal(20, 1, (1500, 6))
    readings[1200:, :3] += 3
    np.savetxt(file := tmp_path / "plant.csv", readings, "%.4f", ",", header="a,b,c,d,e,f", comments="")
    done = [
        run(each, "detect", file, "--json") for each in (STEINWATCH, [*PYTHON, "-m", "steinwatch_fusion"])
    ]
    here, there = ([e for e in json_lines(each.stdout) if e["event"] == "alarm"] for each in done)
    assert here and len(there) == len(here), done[1].stderr
    for ours, theirs in zip(here, there, strict=True):
        for a, b in zip([ours, *ours.pop("streams")], [theirs, *theirs.pop("streams")], strict=True):
            assert b == {k: pytest.approx(v, rel=1e-4) if type(v) is float else v for k, v in a.items()}


def test_an_agent_delivers_encrypted_and_acts_on_the_alarm(tmp_path, processes):
    edge = [*PYTHON, "-m", "steinwatch_edge"]
    network = Network(processes, tmp_path, 'tick = "100ms"\n[detection]\nstandardized = true')
    key = network.command("keygen").strip()
    network.command("enrol", "pi", run(edge, "keygen", "--state", tmp_path / "pi").stdout.strip())
    network.fusion()
    put(tmp_path / "28-01/w1_slave", w1_slave(21500))
    script(tmp_path / "relay", "cat >>heard")
    sources = 'source = ["stdin", {type = "ds18b20", name = "t", devices = ".", interval = "100ms"}]'
    config = put(tmp_path / "edge.toml", f'{sources}\n[[action]]\ncommand = ["./relay"]')
    agent = network.agent("pi", "--config", config, "--fusion-key", key, program=edge)
    wait_for_link(agent, "up")
    feed(agent, [{"x": -0.125}])
    heard = wait_until(lambda: (tmp_path / "heard").exists() and json_lines((tmp_path / "heard").read_text()))
    assert heard[0]["streams"][0]["name"] == "pi/t"
    agent.terminate()
    finish(agent)
    assert {(row["stream"], row["value"]) for row in network.export()} == {
        ("pi/t", "21.5"),
        ("pi/x", "-0.125"),
    }
