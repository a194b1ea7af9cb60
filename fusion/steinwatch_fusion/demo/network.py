"""A whole network on loopback: real processes, a faint shift, and the alarm at every node."""

import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from steinwatch_common.address import Address
from steinwatch_common.children import Child
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_fusion.state.control import read_status

Json = dict[str, Any]

NODES = ("node1", "node2", "node3", "node4", "node5")
SENSORS = 4
SHIFT = 0.3  # standard deviations, in every stream
TICK_S = 0.02
TRAIN_TICKS = 500
_QUIET_TICKS = 100
_START_WITHIN_S = 120
_ALARM_WITHIN_S = 10
_STOP_WITHIN_S = 5


def run_demo(http: Address | None, show: Callable[[Json], None]) -> None:
    """Raise SteinwatchError unless an alarm follows the shift. With `http`, go on until interrupted."""
    with tempfile.TemporaryDirectory(prefix="steinwatch-demo-") as folder, _Network(Path(folder)) as network:
        network.start(http)
        streams = [f"{node}/s{n + 1}" for node in NODES for n in range(SENSORS)]
        show(
            {
                "event": "start",
                "nodes": NODES,
                "streams": streams,
                "tick_s": TICK_S,
                "http": http and str(http),
            }
        )
        network.wait_for_ticks(TRAIN_TICKS)
        show({"event": "learned", "ticks": TRAIN_TICKS})
        network.wait_for_ticks(TRAIN_TICKS + _QUIET_TICKS)
        shift_s = network.shift()
        show({"event": "shift", "shift": SHIFT, "time_s": shift_s})
        _follow_alarm(network, shift_s, show)
        status = read_status(network.state)
        show({"event": "summary", "rows": status["ticks"], "streams": streams, "alarms": network.alarms})
        while http:
            network.next_event(1)


def _follow_alarm(network: "_Network", shift_s: float, show: Callable[[Json], None]) -> None:
    waiting = set(NODES)
    while waiting:
        if time.time() > shift_s + _ALARM_WITHIN_S:
            raise SteinwatchError(
                f"no alarm reached {', '.join(sorted(waiting))} within {_ALARM_WITHIN_S}s of the shift"
            )
        node, received_s, event = network.next_event(0.1)
        if event.get("event") != "alarm" or node not in waiting:
            continue
        tick_end_s = datetime.fromisoformat(event["time"]).timestamp() + TICK_S
        if tick_end_s < shift_s:
            raise SteinwatchError("a false alarm came before the shift; run the demo again")
        if len(waiting) == len(NODES):
            show(event | {"delay_ticks": round((tick_end_s - shift_s) / TICK_S)})
        waiting.remove(node)
        show(
            {
                "event": "received",
                "node": node,
                "after_shift_s": received_s - shift_s,
                "after_alarm_s": received_s - event["raised_s"],
            }
        )


class _Network(contextlib.ExitStack):
    """The processes, each of which ends when this does."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.state = folder / "fusion"
        self._folder = folder
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._events: queue.SimpleQueue[tuple[str, float, Json]] = queue.SimpleQueue()
        self._alarm_ids: set[int] = set()

    @property
    def alarms(self) -> int:
        return len(self._alarm_ids)

    def start(self, http: Address | None) -> None:
        address = f"127.0.0.1:{free_port(2)}"
        config = self._folder / "fusion.toml"
        config.write_text(f'state = "fusion"\ntick = {TICK_S}\nnodes = {list(NODES)}\n')
        options = [
            "--listen",
            address,
            "--train-ticks",
            str(TRAIN_TICKS),
            *(["--http", str(http)] if http else []),
        ]
        self._spawn("fusion", "steinwatch_fusion", "fusion", "--config", str(config), *options)
        self._wait(lambda status: True)
        for seed, node in enumerate(NODES):
            source = (
                f"--source simulate --sensors {SENSORS} --interval {TICK_S} --shift {SHIFT} --seed {seed}"
            )
            self._spawn(node, "steinwatch_edge", "run", "--node", node, "--fusion", address, *source.split())
        self.callback(self._stop_agents)
        for node in NODES:
            threading.Thread(target=self._read, args=(node,), daemon=True).start()

    def _spawn(self, name: str, module: str, *arguments: str) -> None:
        # The user's own settings have no place in the demo, and Ctrl-C reaches it through this process.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("STEINWATCH_")}
        with (self._folder / f"{name}.log").open("w") as log:
            child = Child(
                [sys.executable, "-m", module, *arguments, "--json"],
                self._folder,
                _STOP_WITHIN_S,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL if name == "fusion" else subprocess.PIPE,
                stderr=log,
                text=True,
                env=environment,
            )
        self._processes[name] = child.process
        self.callback(child.end)

    def _stop_agents(self) -> None:
        for node in NODES:
            self._processes[node].terminate()

    def _read(self, node: str) -> None:
        for line in self._processes[node].stdout or ():
            self._events.put((node, time.time(), json.loads(line)))

    def next_event(self, timeout_s: float) -> tuple[str, float, Json]:
        self._check_alive()
        try:
            node, received_s, event = self._events.get(timeout=timeout_s)
        except queue.Empty:
            return "", 0.0, {}
        if event["event"] == "alarm":
            self._alarm_ids.add(event["id"])
        return node, received_s, event

    def _check_alive(self) -> None:
        for name, process in self._processes.items():
            if process.poll() is not None:
                *_, last = ["", *(self._folder / f"{name}.log").read_text().splitlines()]
                raise SteinwatchError(f"{name} stopped: {last.removeprefix('error: ')}")

    def wait_for_ticks(self, ticks: int) -> None:
        self._wait(lambda status: status["ticks"] >= ticks and len(status["streams"]) == len(NODES) * SENSORS)

    def _wait(self, condition: Callable[[Json], bool]) -> None:
        deadline = time.monotonic() + _START_WITHIN_S
        while time.monotonic() < deadline:
            self._check_alive()
            with contextlib.suppress(SteinwatchError):
                if condition(read_status(self.state)):
                    return
            time.sleep(0.1)
        raise SteinwatchError("fusion closed too few ticks; check that loopback connections are allowed")

    def shift(self) -> float:
        shift_s = time.time()
        for node in NODES:
            self._processes[node].send_signal(signal.SIGUSR1)
        return shift_s
