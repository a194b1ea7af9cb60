"""A real fusion process and real agents on loopback."""

import csv
import io
import json
import subprocess

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_fusion.state.control import read_status
from support.processes import EDGE, STEINWATCH, run, wait_until


class Network:
    def __init__(self, processes, folder, config="", program=STEINWATCH):
        self.program = program
        self.processes, self.folder = processes, folder
        self.port = free_port(2)
        self.address, self.state = f"127.0.0.1:{self.port}", folder / "fusion"
        self.config = folder / "fusion.toml"
        self.configure(config)

    def configure(self, config):
        self.config.write_text(f'listen = "{self.address}"\nstate = "fusion"\n{config}')

    def fusion(self, *args, **options):
        process = self.processes.start(
            self.program, "fusion", "--config", self.config, "--json", *args, **options
        )
        process.wait_for_log("listening on")
        return process

    def agent(self, node, *args, program=EDGE, **options):
        common = ("--node", node, "--fusion", self.address, "--state", self.folder / node, "--json")
        return self.processes.start(program, "run", *common, *args, **{"stdin": subprocess.PIPE, **options})

    def command(self, *args):
        done = run(self.program, *args, "--state", self.state)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def export(self):
        return list(csv.DictReader(io.StringIO(self.command("export"))))

    def status(self):
        try:
            return read_status(self.state)
        except SteinwatchError:
            return None

    def wait_for(self, condition):
        return wait_until(
            lambda: (status := self.status()) and condition(status) and status, what=self.status
        )


def feed(agent, lines):
    agent.stdin.write("".join(json.dumps(line) + "\n" for line in lines))
    agent.stdin.flush()


def finish(agent):
    if agent.stdin:
        agent.stdin.close()
    assert agent.wait(120) == 0, agent.log()


def wait_for_link(agent, state):
    def latest():
        return next((event for event in agent.events("link")[-1:] if event["state"] == state), None)

    return wait_until(latest, what=agent.log)


def one_line_error(done):
    """The message of a command that refused to run."""
    assert done.returncode != 0 and "Traceback" not in done.stderr, done.stderr
    (line,) = [line for line in done.stderr.splitlines() if " INFO " not in line]
    return line
