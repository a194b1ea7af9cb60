"""A node's memory and CPU, from the engine's own accounts."""

import time
from dataclasses import dataclass

from steinwatch_network.machines import Node


@dataclass(frozen=True)
class _Sample:
    time_s: float
    cpu_s: float
    memory_bytes: int


class Meter:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._first = self._sample()

    def summary(self) -> str:
        last = self._sample()
        share = (last.cpu_s - self._first.cpu_s) / (last.time_s - self._first.time_s)
        return f"{self._node.name} uses {last.memory_bytes / 2**20:.1f} MiB and {share:.1%} of a core"

    def _sample(self) -> _Sample:
        stats = self._node.container.stats(stream=False, one_shot=True)
        assert isinstance(stats, dict)
        memory = stats["memory_stats"]
        # As `docker stats` does, leave out the file cache that the kernel may take back (cgroup v1, v2).
        details = memory.get("stats", {})
        spare = details.get("total_inactive_file", details.get("inactive_file", 0))
        cpu_s = stats["cpu_stats"]["cpu_usage"]["total_usage"] / 1e9
        return _Sample(time.monotonic(), cpu_s, memory.get("usage", 0) - spare)
