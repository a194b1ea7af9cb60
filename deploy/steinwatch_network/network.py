"""One fusion centre and its nodes on a private network."""

from concurrent.futures import ThreadPoolExecutor

from steinwatch_network.cluster import Cluster
from steinwatch_network.engine import Sandbox
from steinwatch_network.images import Images
from steinwatch_network.machines import Fusion, Machine, Node, limit_environment
from steinwatch_network.scenario import FUSION, Scenario
from steinwatch_network.timeline import wait_for

CLOCK_FILE, CLOCK_LIBRARY = "clock", "libfaketime.so"
# libfaketime moves the process's calendar clock alone, as a wrong clock on a real machine does.
_WRONG_CLOCK = {
    "LD_PRELOAD": f"/state/{CLOCK_LIBRARY}",
    "FAKETIME_TIMESTAMP_FILE": f"/state/{CLOCK_FILE}",
    "FAKETIME_NO_CACHE": "1",
    "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    "NO_FAKE_STAT": "1",
}
_STARTS_AT_ONCE = 6


class Network:
    def __init__(self, sandbox: Sandbox, images: Images, scenario: Scenario) -> None:
        self.sandbox, self.images, self.scenario = sandbox, images, scenario
        sandbox.create_network()
        self.fusion = Fusion(sandbox, images.fusion, scenario)
        self.cluster = Cluster(sandbox, images.fusion, scenario.workers) if scenario.workers else None
        wrong_clock, limit = self._suffering("clock"), limit_environment(scenario)
        self.nodes = {
            name: Node(
                sandbox,
                images.edge,
                name,
                self.fusion,
                limit | _WRONG_CLOCK if name in wrong_clock else limit,
            )
            for name in scenario.node_names
        }

    def machine(self, name: str) -> Machine:
        return self.fusion if name == FUSION else self.nodes[name]

    def start(self) -> list[Node]:
        """Return the nodes that have a key, once they are connected."""
        keyless = self._suffering("no-key")
        admitted = [node for name, node in self.nodes.items() if name not in keyless]
        self.fusion.enrol_before_start(admitted)
        if self.cluster:
            self.cluster.start()
        self.fusion.start()
        with ThreadPoolExecutor(_STARTS_AT_ONCE) as pool:
            list(pool.map(Node.start, self.nodes.values()))
        for node in admitted:
            self.wait_for_link(node, "up")
        if self.cluster:
            wait_for("fusion to take on the workers", lambda: self._workers_in_use() == self.scenario.workers)
        return admitted

    def _workers_in_use(self) -> int:
        status = self.fusion.status()
        return sum(worker["name"] is not None for worker in status["cluster"]["workers"]) if status else 0

    def wait_for_link(self, node: Node, state: str) -> None:
        def reached() -> bool:
            self.fusion.require_running()
            return (node.status() or {}).get("link") == state

        wait_for(f"the link of {node.name} to be {state}", reached)

    def _suffering(self, kind: str) -> set[str]:
        faults = (fault for fault in self.scenario.faults if fault.kind == kind)
        return {name for fault in faults for name in self.scenario.targets(fault)}
