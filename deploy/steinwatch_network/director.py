"""Leads a network through its scenario, and gathers the evidence.

Time is counted in rows fed, from the end of one step to the start of the next. So on a slow machine a
run takes longer, but its steps keep their order and their distance.
"""

import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from steinwatch_network.evidence import Check, Evidence
from steinwatch_network.faults import INJECTIONS, Injection
from steinwatch_network.feeder import Feeder
from steinwatch_network.machines import Node
from steinwatch_network.network import Network
from steinwatch_network.readings import Recorded, Simulated
from steinwatch_network.scenario import Fault
from steinwatch_network.timeline import Stalled, Timeline, wait_for
from steinwatch_network.usage import Meter
from steinwatch_network.verdict import expected_alarms

Step = tuple[float, Callable[[], None]]


class Director:
    def __init__(self, network: Network, readings: Simulated | Recorded, timeline: Timeline) -> None:
        self._network, self._readings, self._say = network, readings, timeline.say
        self._scenario = scenario = network.scenario
        self._feeder = Feeder(readings, list(network.nodes.values()))
        self._faults = [
            (fault, [INJECTIONS[fault.kind](network, fault, name) for name in scenario.targets(fault)])
            for fault in scenario.faults
        ]
        self._proofs: list[Check] = []
        self._heard: dict[str, int] = {}
        self._offline_ticks = readings.offline_alarm_ticks() if isinstance(readings, Recorded) else None

    def run(self) -> Evidence:
        admitted = self._network.start()
        self._say(f"fusion is up, and {len(admitted)} nodes are connected with keys")
        for fault, injections in self._faults:
            if fault.at_s is None:
                self._begin(injections)
        meter = self._meter()
        self._feeder.start()
        try:
            if isinstance(self._readings, Simulated):
                self._learn(admitted)
            self._follow_timeline()
            if isinstance(self._readings, Simulated):
                self._await_alarms()
        finally:
            self._feeder.stop()
        if meter:
            self._say(meter.summary())
        return self._wind_up()

    def _meter(self) -> Meter | None:
        """On a node that no fault touches."""
        touched = {name for fault in self._scenario.faults for name in self._scenario.targets(fault)}
        return next((Meter(node) for name, node in self._network.nodes.items() if name not in touched), None)

    def _learn(self, admitted: list[Node]) -> None:
        streams = len(admitted) * self._scenario.sensors.per_node

        def has_learned() -> bool:
            seen = (self._network.fusion.status() or {}).get("streams", [])
            return sum(stream["state"] != "learning" for stream in seen) >= streams

        self._feeder.let_pass(self._scenario.detection_table().get("train_ticks", 0))
        wait_for("fusion to learn the baseline", has_learned)
        self._say(f"fusion has learned {streams} streams; the timeline starts")

    def _follow_timeline(self) -> None:
        scenario, readings = self._scenario, self._readings
        end_s = len(readings) * scenario.tick_s if isinstance(readings, Recorded) else scenario.duration_s
        steps: list[Step] = [
            (fault.at_s, functools.partial(self._begin, injections))
            for fault, injections in self._faults
            if fault.at_s is not None
        ]
        if scenario.change:
            steps.append((scenario.change.at_s, self._change))
            if scenario.change.until_s is not None:
                steps.append((scenario.change.until_s, self._change))
        for fault, injections in self._faults:
            until_s = max(end_s, fault.at_s or 0) if fault.until_s is None else fault.until_s
            steps.append((until_s, functools.partial(self._end, fault, injections)))
        now_s = 0.0
        for time_s, step in sorted(steps, key=lambda step: step[0]):
            self._feeder.let_pass(round((time_s - now_s) / scenario.tick_s))
            step()
            now_s = time_s
        self._feeder.let_pass(round((end_s - now_s) / scenario.tick_s))

    def _change(self) -> None:
        assert isinstance(self._readings, Simulated) and self._scenario.change
        self._readings.changed = begins = not self._readings.changed
        self._say(f"the {self._scenario.change.kind} change {'begins' if begins else 'ends'}")

    def _begin(self, injections: list[Injection]) -> None:
        with ThreadPoolExecutor() as pool:
            for text in pool.map(lambda injection: injection.begin(), injections):
                self._say(text)

    def _end(self, fault: Fault, injections: list[Injection]) -> None:
        for name in self._scenario.expect.rings:
            if fault.kind == "partition" and name in self._scenario.targets(fault):
                wait_for(f"{name} to ring by itself", self._network.nodes[name].has_rung)
                early = len(self._network.fusion.alarms())
                self._proofs.append(
                    Check(not early, f"{name} rang while cut off, and fusion had {early} alarms")
                )
        if fault.wait_for_alarm:
            others = set(self._network.nodes) - set(self._scenario.targets(fault)) - self._scenario.outsiders
            self._await_hearing(
                [n for name, n in self._network.nodes.items() if not others or name in others], 1
            )
        with ThreadPoolExecutor() as pool:
            for text, proof in pool.map(lambda injection: injection.end(), injections):
                self._say(text)
                self._proofs.append(proof)

    def _await_alarms(self) -> None:
        if count := expected_alarms(self._scenario, self._offline_ticks):
            # The verdict says best what is missing.
            with contextlib.suppress(Stalled):
                self._await_hearing(self._insiders(), count)

    def _await_hearing(self, nodes: list[Node], count: int) -> None:
        deaf = [node for node in nodes if self._heard.get(node.name, 0) < count]
        if not deaf:
            return

        def all_have_heard() -> bool:
            self._heard |= {node.name: len(node.events("alarm")) for node in deaf}
            deaf[:] = [node for node in deaf if self._heard[node.name] < count]
            return not deaf

        wait_for("the alarm", all_have_heard)
        self._say(f"{len(nodes)} nodes have heard the alarm")

    def _insiders(self) -> list[Node]:
        return [node for name, node in self._network.nodes.items() if name not in self._scenario.outsiders]

    def _wind_up(self) -> Evidence:
        fusion, nodes = self._network.fusion, self._network.nodes
        for node in self._insiders():
            node.end_input()
        exit_codes = {node.name: node.wait_for_exit() for node in self._insiders()}
        exit_codes |= {name: nodes[name].stop() for name in self._scenario.outsiders}
        self._say(f"after {self._feeder.rows:,} rows, the nodes have delivered and stopped")
        stored, alarms = fusion.stored(), fusion.alarms()
        exit_codes[fusion.name] = fusion.stop()
        return Evidence(
            sent=[sent for node in nodes.values() for sent in node.sent],
            stored=stored,
            alarms=alarms,
            heard={name: node.events("alarm") for name, node in nodes.items()},
            exit_codes=exit_codes,
            faults=self._proofs,
            offline_ticks=self._offline_ticks,
        )
