"""The demo with a dashboard: a small plant with months behind it, whose second pump then wears."""

import contextlib
import csv
import json
import math
import threading
import time
from pathlib import Path

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_common.text import iso_time
from steinwatch_fusion.baseline.facts import DAY_S, HOUR_S, WEEK_DAYS
from steinwatch_fusion.demo.machines import SETTINGS, VIBRATION_NOISE, WORN_VIBRATION, Machines
from steinwatch_fusion.demo.network import Network, Show

PAST_TICKS = 1800  # that come as live readings
_HISTORY_DAYS, _HISTORY_STEP_S = 120, 1800
_CREEPING, _CREEP_DAYS, _MOST_DRAG = "pump1/current", (55, 20), 0.1  # days ago, from its start to its repair
_WAVES = ((3.3 * DAY_S, 0.04), (11.7 * DAY_S, 0.04), (1130, 0.03), (410, 0.01))  # of the demand: period, size
_WORN = 2.0
_QUIET_TICKS = 10
_WORN_S, _WORN_EVERY_S = 300, 1800
_ALARM_WITHIN_S = 60


def run_plant(http: Address, show: Show) -> None:
    """Go on until interrupted."""
    nodes, live_from_s = Machines().step(), int(time.time()) - PAST_TICKS
    settings = f'{SETTINGS}\n[detection]\nafter_alarm = "hold"\n'
    with Network(1, [f"{node}/{sensor}" for node in nodes for sensor in nodes[node]]) as network:
        network.import_history(*_write_history(network.folder, live_from_s))
        show(network.start(settings, dict.fromkeys(nodes, "--source stdin"), http))
        feeder = _Feeder(network, live_from_s)
        feeder.start()
        network.wait_for_ticks(PAST_TICKS)
        show({"event": "learned", "ticks": PAST_TICKS, "days": _HISTORY_DAYS, "creeping": _CREEPING})
        feeder.wear_from_s = shift_s = math.ceil(time.time()) + _QUIET_TICKS
        network.wait_for_ticks(shift_s - live_from_s - 1)
        fault = {"shift": _WORN * WORN_VIBRATION / VIBRATION_NOISE, "stream": "pump2/vibration"}
        show({"event": "shift", **fault, "time_s": shift_s})
        network.follow_alarm(shift_s, _ALARM_WITHIN_S, show, only_alarm=False)
        show(network.summary())
        while True:
            network.next_event(1)


def write_files(folder: Path) -> None:
    """What a user would bring: the readings, the marks and a config."""
    with explained(f"write into {folder}"):
        if folder.exists() and any(folder.iterdir()):
            raise SteinwatchError(f"{folder} is not empty; name a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        _write_history(folder, int(time.time()))
        (folder / "steinwatch.toml").write_text(f'state = "state"{SETTINGS}', encoding="utf-8")


def _demand(time_s: int) -> float:
    """Higher by day, and less so at weekends."""
    hour, weekend = time_s % DAY_S / HOUR_S, (time_s // DAY_S + 3) % WEEK_DAYS >= 5
    working = math.exp(-(((hour - 12.5) / 5.5) ** 4)) * (0.15 if weekend else 0.4)
    return 0.75 + working + sum(size * math.sin(2 * math.pi * time_s / s) for s, size in _WAVES)


def _write_history(folder: Path, end_s: int) -> tuple[Path, Path]:
    """Return the files of the readings and of the marks."""
    began_s, mended_s = (end_s - days * DAY_S for days in _CREEP_DAYS)
    first_s = int(end_s - _HISTORY_DAYS * DAY_S) // _HISTORY_STEP_S * _HISTORY_STEP_S
    machines, rows = Machines(_demand, first_s - _HISTORY_STEP_S), []
    for time_s in range(first_s, end_s, _HISTORY_STEP_S):
        machines.drag = _MOST_DRAG * (time_s - began_s) / (mended_s - began_s) * (began_s < time_s < mended_s)
        nodes = machines.step(_HISTORY_STEP_S).items()
        rows.append(
            {"time": iso_time(time_s)} | {f"{node}/{key}": x for node, own in nodes for key, x in own.items()}
        )
    with (history := folder / "history.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    mark = (
        f"{iso_time(began_s)},{iso_time(mended_s)},fault,{_CREEPING},a worn impeller that was then replaced"
    )
    (marks := folder / "marks.csv").write_text(f"start,end,kind,streams,note\n{mark}\n")
    return history, marks


class _Feeder(threading.Thread):
    """Pipes the last minutes to the agents as fast as they take them, and then each second as it comes."""

    def __init__(self, network: Network, first_s: int) -> None:
        super().__init__(daemon=True)
        self._first_s, self.wear_from_s = first_s, math.inf
        self._pipes = {node: agent.stdin for node, agent in network.agents.items() if agent.stdin}

    def run(self) -> None:
        machines, time_s = Machines(_demand, self._first_s - 1), self._first_s
        with contextlib.suppress(OSError, ValueError):  # an agent has ended, which the network reports
            while True:
                time.sleep(max(time_s - time.time(), 0))
                worn_s = time_s - self.wear_from_s
                machines.bearing_worn = _WORN * (worn_s >= 0 and worn_s % _WORN_EVERY_S < _WORN_S)
                for node, readings in machines.step().items():
                    print(json.dumps({"time": time_s, **readings}), file=self._pipes[node], flush=True)
                time_s += 1
