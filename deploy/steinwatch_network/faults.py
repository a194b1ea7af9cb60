"""Faults on real containers and links. Each one ends by showing that it acted."""

import abc
import json
import secrets
import time

from steinwatch_common.units import format_duration
from steinwatch_network.engine import get_file, put_files
from steinwatch_network.evidence import Check
from steinwatch_network.network import CLOCK_FILE, CLOCK_LIBRARY, Network
from steinwatch_network.scenario import Fault
from steinwatch_network.timeline import PATIENCE_S, Stalled, wait_for

_KILLED = 128 + 9


class Injection(abc.ABC):
    """One fault on one machine. It is made before any container starts."""

    def __init__(self, network: Network, fault: Fault, target: str) -> None:
        self._network, self._fault, self._target = network, fault, target

    @abc.abstractmethod
    def begin(self) -> str:
        """Return, once the fault is in force, what has happened."""

    @abc.abstractmethod
    def end(self) -> tuple[str, Check]:
        """Return what has happened, and whether the fault had acted."""


class Kill(Injection):
    def begin(self) -> str:
        self._code = self._network.machine(self._target).kill()
        return f"{self._target} is killed"

    def end(self) -> tuple[str, Check]:
        self._network.machine(self._target).start()
        if self._target == self._network.fusion.name:
            wait_for("fusion to start again", self._network.fusion.status)
        text = f"{self._target} died with exit code {self._code}"
        return f"{self._target} runs again", Check(self._code == _KILLED, text)


class KillWorker(Injection):
    """The target is a node, and it is the worker with that node's group that dies."""

    def begin(self) -> str:
        assert self._network.cluster
        name = wait_for(f"a worker to watch {self._target}", self._place)
        self._worker = self._network.cluster.workers[name]
        self._code = self._worker.kill()
        return f"{name}, which watches {self._target}, is killed"

    def end(self) -> tuple[str, Check]:
        name, fusion = self._worker.name, self._network.fusion
        wait_for(f"the groups to leave {name}", lambda: name not in fusion.places().values())
        text = f"{name} died with exit code {self._code}, and {self._place() or 'fusion'} took {self._target}"
        self._worker.start()
        if self._network.scenario.nodes >= self._network.scenario.workers:
            wait_for(f"{name} to take its share", lambda: name in fusion.places().values())
        return f"{name} is back at work", Check(self._code == _KILLED, text)

    def _place(self) -> str | None:
        return self._network.fusion.places().get(self._target)


class BadLink(Injection):
    """A second container joins the node's network namespace, so the host's firewall is never touched."""

    def begin(self) -> str:
        fault, network = self._fault, self._network
        self._loss = 1.0 if fault.kind == "partition" else fault.loss
        self._tool = network.sandbox.create(
            f"{self._target}-link-{secrets.token_hex(2)}",
            network.images.faults,
            [
                *map(str, (self._loss, fault.delay_s, fault.jitter_s)),
                f"{network.scenario.seed}{self._target}",
            ],
            network_mode=f"container:{network.nodes[self._target].container.id}",
            cap_add=["NET_ADMIN"],
        )
        self._tool.start()
        wait_for(f"the fault on the link of {self._target}", self._is_ready)
        if fault.kind == "partition":
            return f"{self._target} is cut off"
        delay = f"{format_duration(fault.delay_s)} ± {format_duration(fault.jitter_s)} of delay"
        harms = [f"{fault.loss:.0%} loss"] * bool(fault.loss) + [delay] * bool(fault.delay_s)
        return f"the link of {self._target} has {' and '.join(harms)} each way"

    def end(self) -> tuple[str, Check]:
        self._tool.stop(timeout=int(PATIENCE_S))
        if self._tool.wait()["StatusCode"]:
            raise Stalled(self._complaint())
        counts = json.loads(self._tool.logs(stderr=False).splitlines()[-1])
        check = judge_link(self._target, counts, self._loss, self._fault.delay_s - self._fault.jitter_s)
        return f"the link of {self._target} is mended", check

    def _is_ready(self) -> bool:
        self._tool.reload()
        if self._tool.status == "exited":
            raise Stalled(f"{self._complaint()}; the kernel needs nf_tables and NFQUEUE")
        return b"ready" in self._tool.logs(stderr=False)

    def _complaint(self) -> str:
        last = self._tool.logs(stdout=False, tail=1).decode(errors="replace").strip()
        return f"the fault on the link of {self._target} failed: {last}"


def judge_link(node: str, counts: dict[str, float], loss: float, least_delay_s: float) -> Check:
    dropped, packets = counts["dropped"], counts["dropped"] + counts["passed"]
    text = f"the link of {node} dropped {dropped:g} of {packets:g} packets"
    if least_delay_s:
        text += f" and held the rest for {format_duration(counts['mean_delay_s'])} on average"
    # A few packets may all get through by chance, but not so many that 20 drops are due.
    lossy = dropped > 0 or packets * loss < 20
    return Check(packets > 0 and lossy and counts["mean_delay_s"] >= least_delay_s, text)


class WrongClock(Injection):
    def __init__(self, network: Network, fault: Fault, target: str) -> None:
        super().__init__(network, fault, target)
        self._node = network.nodes[target]
        holder = network.sandbox.create(f"{target}-clock-{secrets.token_hex(2)}", network.images.faults, [])
        library = get_file(holder, "/faketime/libfaketimeMT.so.1")
        at_boot = sum(
            other.offset_s
            for other in network.scenario.faults
            if other.at_s is None and target in network.scenario.targets(other)
        )
        put_files(self._node.container, {CLOCK_LIBRARY: library, CLOCK_FILE: f"{at_boot:+f}".encode()})

    def begin(self) -> str:
        self._set(self._fault.offset_s)
        return f"the clock of {self._target} is {_describe(self._fault.offset_s)}"

    def end(self) -> tuple[str, Check]:
        wrong_s = self._fault.offset_s
        wait_for(f"fusion to report the clock of {self._target}", lambda: self._is_near(self._reported_s()))
        reported = f"fusion saw the clock of {self._target} off by {format_duration(abs(self._reported_s()))}"
        status = wait_for(f"the status of {self._target}", self._node.status)
        actual_s = status["time_s"] - time.time()
        self._set(0.0)
        check = Check(self._is_near(actual_s), f"{reported}; it was {_describe(actual_s)}")
        return (
            f"the clock of {self._target} jumps by {format_duration(abs(wrong_s))} to the right time",
            check,
        )

    def _is_near(self, offset_s: float) -> bool:
        wrong_s = abs(self._fault.offset_s)
        return abs(abs(offset_s) - wrong_s) <= 5 + wrong_s / 1000

    def _reported_s(self) -> float:
        nodes = (self._network.fusion.status() or {}).get("nodes", [])
        return next((node["clock_offset_s"] or 0.0 for node in nodes if node["name"] == self._target), 0.0)

    def _set(self, offset_s: float) -> None:
        # Renamed into place, as the library may read it at any moment.
        put_files(self._node.container, {f"{CLOCK_FILE}.new": f"{offset_s:+f}".encode()})
        self._node.run("mv", f"/state/{CLOCK_FILE}.new", f"/state/{CLOCK_FILE}")


def _describe(offset_s: float) -> str:
    return f"{format_duration(abs(offset_s))} {'ahead' if offset_s > 0 else 'behind'}"


class NoKey(Injection):
    """The node has a key of its own and knows fusion's, but nobody has enrolled it."""

    def begin(self) -> str:
        self._network.wait_for_link(self._network.nodes[self._target], "refused")
        return f"{self._target} is refused"

    def end(self) -> tuple[str, Check]:
        node, fusion = self._network.nodes[self._target], self._network.fusion
        states = {event["state"] for event in node.events("link")}
        refusals = sum(wait_for("fusion's status", fusion.status)["counters"]["refused"].values())
        text = (
            f"{self._target} saw its link {' and '.join(sorted(states))}; fusion counts {refusals} refusals"
        )
        check = Check("up" not in states and refusals > 0, text)
        if self._fault.is_lasting_refusal:
            return f"{self._target} is still refused", check
        fusion.enrol(node)
        return f"{self._target} is enrolled", check


INJECTIONS: dict[str, type[Injection]] = {
    "kill": Kill,
    "kill-worker": KillWorker,
    "partition": BadLink,
    "link": BadLink,
    "clock": WrongClock,
    "no-key": NoKey,
}
