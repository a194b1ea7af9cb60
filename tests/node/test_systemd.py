import os
import re
import shlex
import shutil
import socket
import sys

import pytest

from steinwatch_common.ports import free_port
from steinwatch_edge.actions.runner import perform
from steinwatch_edge.actions.settings import ActionSettings
from support.needs import ROOT, need
from support.node_rig import put, running, script
from support.processes import EDGE, STEINWATCH, run


@pytest.fixture(params=["steinwatch-edge.service", "steinwatch-fusion.service"])
def unit(request, tmp_path):
    """The unit, pointed at this environment, as `verify` wants the program to exist."""
    need(shutil.which("systemd-analyze"), "systemd-analyze")
    text = (ROOT / "deploy/systemd" / request.param).read_text()
    (tmp_path / request.param).write_text(text.replace("/opt/steinwatch/", f"{sys.prefix}/"))
    return tmp_path / request.param


def test_systemd_finds_nothing_wrong(unit):
    result = run(["systemd-analyze", "verify"], unit)
    assert result.returncode == 0, result.stderr
    assert unit.name not in result.stdout + result.stderr  # a mistyped key only warns


def test_systemd_rates_it_as_hardened(unit):
    rating = run(["systemd-analyze", "security", "--offline=true"], unit).stdout
    assert float(re.search(r"Overall exposure level for \S+: ([0-9.]+)", rating)[1]) <= 3


def setting(unit, key):
    return " ".join(re.findall(rf"^{key}=(.*)", (ROOT / "deploy/systemd" / unit).read_text(), re.MULTILINE))


def test_each_main_loop_feeds_the_watchdog(unit, tmp_path, processes):
    assert setting(unit.name, "Type") == "notify" and setting(unit.name, "WatchdogSec")
    address = f"127.0.0.1:{free_port(2)}"
    program = [*EDGE, "run", "--source", "simulate", "--fusion"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        name = "@" + manager.getsockname()[1:].decode()
        process = processes.start(
            program if "edge" in unit.name else [*STEINWATCH, "fusion", "--listen"],
            address,
            cwd=tmp_path,
            env=os.environ | {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "400000"},
        )
        manager.settimeout(60)
        assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    assert process.poll() is None


@pytest.mark.parametrize(("uptime", "waits"), [("20.51 9.00", "100"), ("5000.07 9.00", None)])
def test_fusion_waits_for_the_clock_but_only_soon_after_boot(tmp_path, uptime, waits):
    assert "time-sync.target" in setting("steinwatch-fusion.service", "After")
    *shell, line = shlex.split(setting("steinwatch-fusion.service", "ExecStartPre").lstrip("-+"))
    line = line.replace("$$", "$").replace("/proc/uptime", str(put(tmp_path / "uptime", uptime)))
    script(tmp_path / "timeout", 'test -x "$2" && echo "$1"')
    done = run(shell, line, env={"PATH": f"{tmp_path}:/usr/bin:/bin"})
    assert (done.returncode, done.stdout.strip() or None) == (0, waits)


def test_lgpio_makes_its_pipes_under_run_and_not_beside_the_config(tmp_path, monkeypatch):
    folder = setting("steinwatch-edge.service", "RuntimeDirectory")
    name, value = setting("steinwatch-edge.service", "Environment").split("=")
    assert value == f"%t/{folder}"
    (tmp_path / folder).mkdir()
    monkeypatch.setenv(name, str(tmp_path / folder))
    put(tmp_path / "etc/pins.py", "import lgpio\nread = lambda: 1")
    with running(tmp_path / "etc", {"type": "python", "function": "pins:read"}) as rig:
        rig.wait_for_value("read", 1)
        perform(
            ActionSettings(command=(sys.executable, "-c", "import lgpio"), folder=tmp_path / "etc"),
            {"event": "alarm"},
        )
    assert [pipe.parent.parent.name for pipe in tmp_path.rglob(".lgd-nfy*")] == [folder] * 2
