"""docs/guide.md, block by block in one shell.

What would change this machine is stood in for: system folders move under a temporary root, the install
is this environment, `systemctl` starts each unit's ExecStart, and the ports are free ones on loopback.
Ticks are 20 ms, so that the learning takes seconds.
"""

import os
import re
import signal
import subprocess
import sys

import pytest

from steinwatch_common.ports import free_port
from steinwatch_fusion.state.control import read_status
from support.needs import ROOT
from support.node_rig import script
from support.processes import wait_until

GUIDE = (ROOT / "docs/guide.md").read_text()
NEEDS_A_MACHINE = r"sudo (raspi-config|reboot|apt-get|useradd|python3 -m venv|\S+/pip install)\b.*"
STAND_INS = r"""
set -e
sudo() { "$@"; }
systemctl() {
    test "$1 $2" = "enable --now"
    for unit in "${@:3}"; do
        $(sed -nE "s/^ExecStart=//; T; s#/(opt|etc)/#$HOME&#gp" ~/etc/systemd/system/$unit.service) &
    done
}
"""


class Shell:
    def __init__(self, home, processes):
        self._home, self._runs = home, 0
        self._fusion, self._http = f"127.0.0.1:{free_port(2)}", f"127.0.0.1:{free_port()}"
        for folder in ("opt/steinwatch/bin", "usr/local/bin", "etc/systemd/system", "var/lib"):
            (home / folder).mkdir(parents=True)
        for name, module in (("steinwatch", "steinwatch_fusion"), ("steinwatch-edge", "steinwatch_edge")):
            script(home / "opt/steinwatch/bin" / name, f'exec "{sys.executable}" -m {module} "$@"')
        environment = os.environ | {
            "HOME": str(home),
            "PATH": f"{home}/usr/local/bin:/usr/bin:/bin",
            "STEINWATCH_LISTEN": self._fusion,
            "STEINWATCH_EDGE_FUSION": self._fusion,
            "STEINWATCH_TICK": "20ms",
        }
        self.process = processes.start(
            ["bash"], stdin=subprocess.PIPE, cwd=ROOT, env=environment, process_group=0
        )
        self.run(STAND_INS)

    def follow(self, block):
        block = re.sub(NEEDS_A_MACHINE, "", block).replace("127.0.0.1:8080", self._http)
        return self.run(re.sub(r"(?<= )/(opt|etc|var|usr/local)/", lambda m: f"{self._home}{m[0]}", block))

    def run(self, commands):
        """Return what the commands print. One that fails ends the shell, and the test."""
        self._runs += 1
        mark, seen = f"done {self._runs}\n", len(self.process.output())
        print(f"{commands}\necho {mark}", file=self.process.stdin, flush=True)
        wait_until(lambda: self.process.poll() is not None or mark in self.process.output())
        assert self.process.poll() is None, self.process.output() + self.process.log()
        return self.process.output()[seen:]

    def as_documented(self, text):
        return text.replace(self._fusion, "127.0.0.1:5570")


@pytest.fixture
def shell(tmp_path, processes):
    started = Shell(tmp_path, processes)
    yield started
    with started.process.stdin:
        os.killpg(started.process.pid, signal.SIGKILL)


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


@pytest.mark.slow
def test_the_guide_leads_to_an_alarm_and_to_running_services(tmp_path, shell):
    wire, stand_in, install, configure, start, warm, finish, user, services = blocks("sh")
    check_output, alarm_line = blocks("text")
    for block in (wire, stand_in, install):
        shell.follow(block)
    assert check_output in shell.as_documented(shell.follow(configure))

    shell.run("""sed -i 's/^interval = "1s"/interval = "20ms"/' edge.toml""")
    shell.follow(start)

    def watching():
        status = read_status(tmp_path / "trial/state")
        return status["streams"] and status["learning"] is None

    wait_until(watching)
    assert "ALARM" not in shell.process.output()
    shell.follow(warm)
    alarm = wait_until(lambda: re.search(r"ALARM.*\n", shell.process.output()), what=shell.process.log)[0]
    assert re.sub(r"[0-9.]+", "0", alarm) == re.sub(r"[0-9.]+", "0", alarm_line)
    assert "shed/temp" in shell.follow(finish)

    shell.follow(user)
    assert re.search(r"ok +link shed: .*, encrypted", shell.follow(services))
    wait_until(lambda: any(node["stored"] for node in read_status(tmp_path / "var/lib/steinwatch")["nodes"]))
