"""Free loopback ports, for the demo, the benchmarks and the tests."""

import contextlib
import random
import socket

# Below the range from which the kernel gives outgoing connections their ports.
_CANDIDATES = range(10_000, 32_000)


def free_port(count: int = 1) -> int:
    """The first of `count` consecutive ports that are free on 127.0.0.1."""
    for first in random.SystemRandom().sample(_CANDIDATES, 200):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise OSError("no free port on 127.0.0.1")
