"""A whole network on loopback: fusion and its agents as real processes, and an alarm's way to each."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from steinwatch_common.address import Address
from steinwatch_common.children import Child
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_fusion.state.control import read_status

Json = dict[str, Any]
Show = Callable[[Json], None]

_START_WITHIN_S = 120
_STOP_WITHIN_S = 5


class Network(contextlib.ExitStack):
    """The processes and their folder, all of which end when this does."""

    def __init__(self, tick_s: float, streams: list[str]) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="steinwatch-demo-")))
        self._tick_s, self._streams, self._state = tick_s, streams, self.folder / "fusion"
        self.agents: dict[str, subprocess.Popen[str]] = {}
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._events: queue.SimpleQueue[tuple[str, float, Json]] = queue.SimpleQueue()
        self._alarm_ids: set[int] = set()

    def import_history(self, readings: Path, marks: Path) -> None:
        """Before `start`."""
        arguments = ["import", str(readings), "--marks", str(marks), "--state", str(self._state)]
        if self._spawn("import", "steinwatch_fusion", *arguments).wait():
            self._check_alive()
        del self._processes["import"]

    def start(self, settings: str, sources: Mapping[str, str], http: Address | None = None) -> Json:
        """`settings` is more of fusion's config, and `sources` has each node's flags."""
        address = f"127.0.0.1:{free_port(2)}"
        config = self.folder / "fusion.toml"
        top = f'state = "fusion"\nlisten = "{address}"\ntick = {self._tick_s}\nnodes = {list(sources)}\n'
        config.write_text(top + settings, encoding="utf-8")
        options = ["--http", str(http)] if http else []
        self._spawn("fusion", "steinwatch_fusion", "fusion", "--config", str(config), *options)
        self._wait(lambda status: True)
        for node, source in sources.items():
            self._spawn(node, "steinwatch_edge", "run", "--node", node, "--fusion", address, *source.split())
            self.agents[node] = self._processes[node]
        self.callback(self._stop_agents)
        for node in sources:
            threading.Thread(target=self._read, args=(node,), daemon=True).start()
        about = {"nodes": list(sources), "streams": self._streams, "tick_s": self._tick_s}
        return {"event": "start", **about, "http": http and str(http)}

    def wait_for_ticks(self, ticks: int) -> None:
        self._wait(lambda status: status["ticks"] >= ticks and len(status["streams"]) == len(self._streams))

    def follow_alarm(self, shift_s: float, within_s: float, show: Show, *, only_alarm: bool) -> None:
        """Show the first alarm after the shift, and its arrival at each node."""
        waiting = set(self.agents)
        while waiting:
            if time.time() > shift_s + within_s:
                raise SteinwatchError(
                    f"no alarm reached {', '.join(sorted(waiting))} within {within_s}s of the shift"
                )
            node, received_s, event = self.next_event(0.1)
            if event.get("event") != "alarm" or node not in waiting:
                continue
            tick_end_s = datetime.fromisoformat(event["time"]).timestamp() + self._tick_s
            if tick_end_s < shift_s:
                if only_alarm:
                    raise SteinwatchError("a false alarm came before the shift; run the demo again")
                continue
            if len(waiting) == len(self.agents):
                show(event | {"delay_ticks": round((tick_end_s - shift_s) / self._tick_s)})
            waiting.remove(node)
            delays = {"after_shift_s": received_s - shift_s, "after_alarm_s": received_s - event["raised_s"]}
            show({"event": "received", "node": node, **delays})

    def summary(self) -> Json:
        rows = read_status(self._state)["ticks"]
        return {"event": "summary", "rows": rows, "streams": self._streams, "alarms": len(self._alarm_ids)}

    def next_event(self, timeout_s: float) -> tuple[str, float, Json]:
        self._check_alive()
        try:
            node, received_s, event = self._events.get(timeout=timeout_s)
        except queue.Empty:
            return "", 0.0, {}
        if event["event"] == "alarm":
            self._alarm_ids.add(event["id"])
        return node, received_s, event

    def _spawn(self, name: str, module: str, *arguments: str) -> subprocess.Popen[str]:
        # The user's own settings have no place in the demo, and Ctrl-C reaches it through this process.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("STEINWATCH_")}
        with (self.folder / f"{name}.log").open("w") as log:
            child = Child(
                [sys.executable, "-m", module, *arguments, "--json"],
                self.folder,
                _STOP_WITHIN_S,
                stdin=subprocess.PIPE if "stdin" in arguments else subprocess.DEVNULL,
                stdout=subprocess.DEVNULL if name == "fusion" else subprocess.PIPE,
                stderr=log,
                text=True,
                env=environment,
            )
        self._processes[name] = child.process
        self.callback(child.end)
        return child.process

    def _stop_agents(self) -> None:
        for agent in self.agents.values():
            agent.terminate()

    def _read(self, node: str) -> None:
        for line in self.agents[node].stdout or ():
            self._events.put((node, time.time(), json.loads(line)))

    def _check_alive(self) -> None:
        for name, process in self._processes.items():
            if process.poll() is not None:
                *_, last = ["", *(self.folder / f"{name}.log").read_text().splitlines()]
                raise SteinwatchError(f"{name} stopped: {last.removeprefix('error: ')}")

    def _wait(self, condition: Callable[[Json], bool]) -> None:
        deadline = time.monotonic() + _START_WITHIN_S
        while time.monotonic() < deadline:
            self._check_alive()
            with contextlib.suppress(SteinwatchError):
                if condition(read_status(self._state)):
                    return
            time.sleep(0.1)
        raise SteinwatchError("fusion closed too few ticks; check that loopback connections are allowed")
