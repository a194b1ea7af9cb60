"""The demo with a dashboard: a small plant with some hours behind it, whose second pump then wears."""

import contextlib
import json
import math
import threading
import time

from steinwatch_common.address import Address
from steinwatch_fusion.demo.machines import SETTINGS, VIBRATION_NOISE, WORN_VIBRATION, Machines
from steinwatch_fusion.demo.network import Network, Show

PAST_TICKS = 3 * 3600
TRAIN_TICKS = 3600
_DOOR_OPEN_AT = range(-2400, -2250)  # seconds from the start
_QUIET_TICKS = 10
_WORN_S, _WORN_EVERY_S = 300, 1800
_ALARM_WITHIN_S = 60


def run_plant(http: Address, show: Show) -> None:
    """Go on until interrupted."""
    nodes = Machines().step()
    settings = f'{SETTINGS}\n[detection]\ntrain_ticks = {TRAIN_TICKS}\nafter_alarm = "hold"\n'
    with Network(1, [f"{node}/{sensor}" for node in nodes for sensor in nodes[node]]) as network:
        show(network.start(settings, dict.fromkeys(nodes, "--source stdin"), http))
        feeder = _Feeder(network)
        feeder.start()
        network.wait_for_ticks(TRAIN_TICKS)
        show({"event": "learned", "ticks": TRAIN_TICKS})
        network.wait_for_ticks(PAST_TICKS)
        feeder.wear_from_s = shift_s = math.ceil(time.time()) + _QUIET_TICKS
        network.wait_for_ticks(PAST_TICKS + shift_s - feeder.started_s - 1)
        fault = {"shift": WORN_VIBRATION / VIBRATION_NOISE, "stream": "pump2/vibration"}
        show({"event": "shift", **fault, "time_s": shift_s})
        network.follow_alarm(shift_s, _ALARM_WITHIN_S, show, only_alarm=False)
        show(network.summary())
        while True:
            network.next_event(1)


class _Feeder(threading.Thread):
    """Pipes the past to the agents as fast as they take it, and then each second as it comes."""

    def __init__(self, network: Network) -> None:
        super().__init__(daemon=True)
        self.started_s, self.wear_from_s = int(time.time()), math.inf
        self._pipes = {node: agent.stdin for node, agent in network.agents.items() if agent.stdin}

    def run(self) -> None:
        machines, time_s = Machines(), self.started_s - PAST_TICKS
        with contextlib.suppress(OSError, ValueError):  # an agent has ended, which the network reports
            while True:
                time.sleep(max(time_s - time.time(), 0))
                machines.door_open = time_s - self.started_s in _DOOR_OPEN_AT
                worn_s = time_s - self.wear_from_s
                machines.bearing_worn = worn_s >= 0 and worn_s % _WORN_EVERY_S < _WORN_S
                for node, readings in machines.step().items():
                    print(json.dumps({"time": time_s, **readings}), file=self._pipes[node], flush=True)
                time_s += 1
