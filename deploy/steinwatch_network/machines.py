"""The fusion centre and the nodes, each a container that is driven as its user would drive it."""

import contextlib
import csv
import json
import socket
import tempfile
import threading
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from steinwatch_common.keys import FUSION_KEY, NODE_KEY, ensure_key
from steinwatch_fusion.intake.enrolment import AllowList
from steinwatch_network.engine import Sandbox, put_files
from steinwatch_network.evidence import Event, Reading, Sent
from steinwatch_network.scenario import FUSION, Scenario
from steinwatch_network.timeline import PATIENCE_S, Stalled, wait_for

if TYPE_CHECKING:
    from docker.models.containers import Container

PORT = 5570
SCHEDULER = "scheduler"
# The same stand-in for a Raspberry Pi as in compose.yaml.
NODE_LIMITS: dict[str, Any] = {"nano_cpus": 250_000_000, "mem_limit": "64m", "memswap_limit": "64m"}
# An agent writes a reading down within a second. Its status comes twice a second.
_WRITTEN_WITHIN_S = 1.5
_NODE_STATUS = "/dev/shm/status.json"
_BUZZER = "/dev/shm/buzzer"


class Machine:
    def __init__(self, name: str, container: "Container") -> None:
        self.name, self.container = name, container

    def _give_key(self, key_file: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            self.public_key = ensure_key(Path(folder, key_file)).public_hex
            put_files(self.container, {key_file: Path(folder, key_file).read_bytes()})

    def start(self) -> None:
        self.container.start()

    def kill(self) -> int:
        self.container.kill()
        return self.wait_for_exit()

    def stop(self) -> int:
        self.container.stop(timeout=int(PATIENCE_S))
        return self.wait_for_exit()

    def exit_code(self) -> int | None:
        self.container.reload()
        state = self.container.attrs["State"]
        return None if state["Running"] else int(state["ExitCode"])

    def wait_for_exit(self) -> int:
        (code,) = wait_for(f"{self.name} to exit", lambda: None if (c := self.exit_code()) is None else (c,))
        return code

    def require_running(self) -> None:
        if (code := self.exit_code()) is not None:
            out_of_memory = self.container.attrs["State"]["OOMKilled"]
            last = self.container.logs(stdout=False, tail=1).decode(errors="replace").strip()
            raise Stalled(f"{self.name} exited with {code}: {'out of memory' if out_of_memory else last}")

    def attempt(self, *command: str) -> tuple[int | None, str, str]:
        self.require_running()
        code, streams = self.container.exec_run(list(command), demux=True)
        assert isinstance(streams, tuple)
        out, err = ((stream or b"").decode(errors="replace") for stream in streams)
        return code, out, err.strip()

    def run(self, *command: str) -> str:
        code, out, err = self.attempt(*command)
        if code:
            self.require_running()
            raise Stalled(f"{' '.join(command[:2])} failed on {self.name}: {err or out}")
        return out


class Fusion(Machine):
    def __init__(self, sandbox: Sandbox, image: str, scenario: Scenario) -> None:
        cluster = ["--scheduler", scheduler_address(sandbox)] if scenario.workers else []
        container = sandbox.create(FUSION, image, ["fusion", "--config", "/state/scenario.toml", *cluster])
        super().__init__(FUSION, container)
        self._give_key(FUSION_KEY)
        self.address = f"{sandbox.host(FUSION)}:{PORT}"
        put_files(container, {"scenario.toml": fusion_config(scenario).encode()})

    def enrol_before_start(self, nodes: "list[Node]") -> None:
        """All at once, which saves starting a command for each."""
        with tempfile.TemporaryDirectory() as state:
            for node in nodes:
                AllowList(Path(state)).enrol(node.name, node.public_key)
            files = (file for file in Path(state).rglob("*") if file.is_file())
            put_files(self.container, {str(file.relative_to(state)): file.read_bytes() for file in files})

    def enrol(self, node: "Node") -> None:
        self.run("steinwatch", "enrol", node.name, node.public_key, "--state", "/state")

    def status(self) -> dict[str, Any] | None:
        """None until the daemon is up."""
        code, out, _ = self.attempt("steinwatch", "status", "--state", "/state", "--json")
        return None if code else dict(json.loads(out))

    def places(self) -> dict[str, str | None]:
        """Each group's worker. From the status file, since a command would take many ticks to start."""
        status = json.loads(self.run("cat", "/state/status.json"))
        return {group["name"]: group["worker"] for group in status["groups"]}

    def alarms(self) -> list[Event]:
        return _of_kind("alarm", self.run("steinwatch", "alarms", "--state", "/state", "--json"))

    def stored(self) -> list[Reading]:
        rows = csv.DictReader(self.run("steinwatch", "export", "--state", "/state").splitlines())
        return [
            Reading(row["stream"], float(row["value"]), datetime.fromisoformat(row["time"]).timestamp())
            for row in rows
        ]


class Node(Machine):
    """Its sensors are lines on the agent's standard input, so the runner knows all that it was given."""

    def __init__(
        self, sandbox: Sandbox, image: str, name: str, fusion: Fusion, environment: Mapping[str, str]
    ) -> None:
        link = ["--node", name, "--fusion", fusion.address, "--fusion-key", fusion.public_key]
        container = sandbox.create(
            name,
            image,
            ["run", *link, "--source", "stdin", "--json"],
            environment=dict(environment),
            stdin_open=True,
            **NODE_LIMITS,
        )
        super().__init__(name, container)
        self._give_key(NODE_KEY)
        self.sent: list[Sent] = []
        self._sent_before_start = 0
        self._lock = threading.Lock()
        self._attachment: Any = None
        self._input: socket.socket | None = None

    def start(self) -> None:
        self._attachment = self.container.attach_socket(params={"stdin": 1, "stream": 1})
        super().start()
        # Lines written any sooner would wait in the pipe, and be stamped late.
        wait_for(f"the agent on {self.name} to start", self.status)
        with self._lock:
            self._sent_before_start = len(self.sent)
            self._input = getattr(self._attachment, "_sock", self._attachment)

    def feed(self, line: bytes, readings: list[Sent]) -> None:
        """A node that is off reads nothing."""
        with self._lock:
            if self._input is not None:
                self._input.sendall(line)
                self.sent += readings

    def end_input(self) -> None:
        with self._lock:
            if self._input is not None:
                with contextlib.suppress(OSError):
                    self._input.shutdown(socket.SHUT_WR)
            self._input = None

    def kill(self) -> int:
        """Kill it in mid-flow. What it had had time to write down must survive."""
        before = wait_for(f"the status of {self.name}", self.status)
        written_s = before["time_s"] + _WRITTEN_WITHIN_S
        wait_for(f"{self.name} to write its spool", lambda: (self.status() or before)["time_s"] > written_s)
        with self._lock:
            self._input = None
            for sent in self.sent[self._sent_before_start + before["accepted"] :]:
                sent.owed = False
        return super().kill()

    def status(self) -> dict[str, Any] | None:
        code, out, _ = self.attempt("cat", _NODE_STATUS)
        return None if code else dict(json.loads(out))

    def has_rung(self) -> bool:
        """Whether the action of `limit_environment` has run."""
        return not self.attempt("cat", _BUZZER)[0]

    def events(self, kind: str) -> list[Event]:
        return _of_kind(kind, self.container.logs(stderr=False).decode())


def _of_kind(kind: str, output: str) -> list[Event]:
    events = (json.loads(line) for line in output.splitlines(keepends=True) if line.endswith("\n"))
    return [event for event in events if event["event"] == kind]


def scheduler_address(sandbox: Sandbox) -> str:
    return f"tcp://{sandbox.host(SCHEDULER)}:8786"


def limit_environment(scenario: Scenario) -> dict[str, str]:
    tables = {"LIMIT": scenario.limit, "ACTION": {"on": ["limit"], "command": ["touch", _BUZZER]}}
    return {f"STEINWATCH_EDGE_{key}": _toml([table]) for key, table in tables.items() if scenario.limit}


def fusion_config(scenario: Scenario) -> str:
    absent = {node for fault in scenario.faults if fault.kind == "no-key" for node in scenario.targets(fault)}
    settings = {
        "tick": scenario.tick_s,
        # A recording must give the same alarms as offline, so its ticks wait for every node.
        "lateness": PATIENCE_S if scenario.recording else 2.0,
        "nodes": [node for node in scenario.node_names if node not in absent],
        "detection": scenario.detection_table(),
    }
    if scenario.limit:
        settings["stream"] = [scenario.limit]
    if scenario.workers:
        settings["group_by"] = "node"
    return "".join(f"{key} = {_toml(value)}\n" for key, value in settings.items())


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_toml(key)} = {_toml(inner)}' for key, inner in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
