"""The demo in a terminal: a shift that no single stream shows, and the alarm at every node."""

import signal
import time

from steinwatch_fusion.demo.network import Network, Show

NODES = ("node1", "node2", "node3", "node4", "node5")
SENSORS = 4
SHIFT = 0.3  # standard deviations, in every stream
TICK_S = 0.02
TRAIN_TICKS = 500
_QUIET_TICKS = 100
_ALARM_WITHIN_S = 10


def run_faint_shift(show: Show) -> None:
    """Raise SteinwatchError unless an alarm follows the shift."""
    source = f"--source simulate --sensors {SENSORS} --interval {TICK_S} --shift {SHIFT}"
    sources = {node: f"{source} --seed {seed}" for seed, node in enumerate(NODES)}
    with Network(TICK_S, [f"{node}/s{n + 1}" for node in NODES for n in range(SENSORS)]) as network:
        show(network.start(f"[detection]\ntrain_ticks = {TRAIN_TICKS}\n", sources))
        network.wait_for_ticks(TRAIN_TICKS)
        show({"event": "learned", "ticks": TRAIN_TICKS})
        network.wait_for_ticks(TRAIN_TICKS + _QUIET_TICKS)
        shift_s = time.time()
        for agent in network.agents.values():
            agent.send_signal(signal.SIGUSR1)
        show({"event": "shift", "shift": SHIFT, "time_s": shift_s})
        network.follow_alarm(shift_s, _ALARM_WITHIN_S, show, only_alarm=True)
        show(network.summary())
