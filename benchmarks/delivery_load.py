"""Fusion under load, with the journal and encryption on, in real processes on loopback.

Nodes have 20 streams. The monitor's share is the CPU time of its calls: see timed.py.
"""

import contextlib
import multiprocessing
import queue
import random
import threading
import time

import click
import msgpack
import numpy as np
import zmq
from delivery_rig import SENSORS, TICK_NS, TICK_S, Fusion, PlayedNode, row_frame
from timed import RELEASE

from steinwatch_common.address import Address
from steinwatch_common.ports import free_port
from steinwatch_edge.agent import Agent, LinkSettings

TRAIN_TICKS = 200
WARM_TICKS = TRAIN_TICKS + 50  # costs are those of watching
DETECTION = f"[detection]\ntrain_ticks = {TRAIN_TICKS}\n"
GROUPED = 'group_by = "node"\n'

main = click.Group(help=__doc__)
spread_option = click.option(
    "--spread", is_flag=True, help="Nodes send all through a tick, not at its start."
)


def play(nodes, seconds, *, config="", released=False, named=False, spread=False, progress=False):
    """Nodes at 10 Hz. Return the cores that the daemon used while it watched, and those of its monitor."""
    with contextlib.ExitStack() as stack:
        fusion, noise = Fusion(stack, nodes, config + DETECTION, released=released), np.random.default_rng(1)
        played = [PlayedNode(fusion, name, not named) for name in fusion.node_keys]
        while waiting := [node for node in played if not node.answered]:
            for node in waiting:
                node.send_status()
            time.sleep(0.5)
        first, ticks = int(time.time() / TICK_S) + 2, WARM_TICKS + round(seconds / TICK_S)
        for tick in range(first, first + ticks):
            for n, (node, values) in enumerate(zip(played, noise.normal(size=(nodes, 20)), strict=True)):
                if (wait_s := (tick + 0.1 + 0.8 * spread * n / nodes) * TICK_S - time.time()) > 0:
                    time.sleep(wait_s)
                node.send_row(tick, values)
                if (tick + n) % 10 == 0:
                    node.send_status()
            if progress and (sent := tick + 1 - first) % 300 == 0:
                waiting = sent - np.mean([node.acknowledged for node in played])
                print(
                    f"{sent * TICK_S:4.0f} s: {waiting:.1f} rows a node unacknowledged, "
                    f"{sent - fusion.calls()['ticks'].sum()} ticks open, "
                    f"{fusion.status()['counters']['late']} late, {fusion.memory_mb():.0f} MB; "
                    f"the nodes lag by {max(time.time() - (tick + 1) * TICK_S, 0):.1f} s",
                    flush=True,
                )
        readings = ticks * nodes * len(SENSORS)
        fusion.wait_for(lambda: fusion.status()["counters"]["stored"] >= readings)
        calls, counters = fusion.calls(), fusion.status()["counters"]
        start, end = calls[calls["tick"] >= first + WARM_TICKS][[0, -1]]
        whole, monitor = (
            (end[name] - start[name]) / ((end["tick"] - start["tick"]) * TICK_S)
            for name in ("process_s", "monitor_s")
        )
        print(
            f"  {whole:.3f} cores: {monitor:.3f} in the monitor, {whole - monitor:.3f} outside; "
            f"peak {fusion.memory_mb('VmHWM'):.0f} MB; {readings - counters['stored']} of "
            f"{readings:,} readings lost, {counters['late']} late; refused: {counters['refused']}",
            flush=True,
        )
        waits_s = _waits_s(calls)
        for words, own in (("all ticks", waits_s), ("the last fifth", waits_s[-len(waits_s) // 5 :])):
            median, high, most = np.percentile(own, [50, 99, 100])
            print(f"  {words} waited {median:.2f} s, {high:.2f} at the 99th percentile, at most {most:.2f}")
        return whole, monitor


def _waits_s(calls):
    """From the start of each tick, when its rows are sent, until the monitor has judged it."""
    ticks = np.concatenate([np.arange(call["tick"] - call["ticks"], call["tick"]) + 1 for call in calls])
    return calls["ended_s"].repeat(calls["ticks"]) + time.time() - time.monotonic() - ticks * TICK_S


@main.command()
@click.argument("nodes", default=1500)
@click.argument("seconds", default=300)
@click.option("--grouped", is_flag=True, help="Each node is a group.")
@spread_option
@click.option("--released", is_flag=True, help=f"Run {RELEASE} in place of this tree.")
def soak(nodes, seconds, grouped, spread, released):
    """Loss, backlog and memory over a long run."""
    play(nodes, seconds, config=GROUPED * grouped, spread=spread, released=released, progress=True)


CASES = {"packed": {}, "named": {"named": True}, "grouped": {"config": GROUPED}}


@main.command()
@click.argument("nodes", default=500)
@click.argument("seconds", default=60)
@click.option("--case", "cases", type=click.Choice(list(CASES)), multiple=True, default=list(CASES))
@spread_option
def cost(nodes, seconds, cases, spread):
    """CPU against the last release: with packed rows, with older agents, and with a group for each node."""
    print(f"{RELEASE}:")
    then, its_monitor = play(nodes, seconds, released=True, spread=spread)
    for case in cases:
        print(f"{case}:")
        now, monitor = play(nodes, seconds, spread=spread, **CASES[case])
        print(
            f"  {now / then:.2f} times {RELEASE}, of which the monitor is {monitor / then:.2f}; "
            f"outside the monitors, {(now - monitor) / (then - its_monitor):.2f} times"
        )


def _bare(port, secret, messages, unpack, results):
    socket = zmq.Context().socket(zmq.SUB)
    socket.curve_secretkey, socket.curve_server = secret, True
    socket.subscribe(b"")
    socket.bind(f"tcp://127.0.0.1:{port}")
    results.put(None)
    cpu_s = time.process_time()
    for _ in range(messages):
        unpack(socket.recv())
    results.put((time.monotonic(), time.process_time() - cpu_s))


def _frames(nodes, ticks, *, packed):
    noise, start_ns = np.random.default_rng(1), time.time_ns() - 10**13
    return [
        [
            row_frame(f"node{n}", seq, start_ns + seq * TICK_NS, values, packed=packed, declare=seq == 0)
            for n, values in enumerate(noise.normal(size=(nodes, 20)))
        ]
        for seq in range(ticks)
    ]


@contextlib.contextmanager
def _flood(fusion, port, frames):
    """Send as fast as they are taken, and give the time at which that began."""
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(fusion.connect(zmq.XPUB, node, port)) for node in fusion.node_keys]
        for socket in sockets:
            socket.xpub_nodrop, socket.rcvtimeo, socket.sndtimeo = 1, 60_000, 60_000
            socket.recv()
        began_s = time.monotonic()
        for tick in frames:
            for socket, frame in zip(sockets, tick, strict=True):
                socket.send(frame)
        yield began_s


def _bare_s(fusion, frames, unpack):
    """Seconds, and seconds of CPU."""
    spawn, port = multiprocessing.get_context("spawn"), free_port()
    results = spawn.Queue()
    arguments = (port, fusion.key.secret, sum(map(len, frames)), unpack, results)
    spawn.Process(target=_bare, args=arguments, daemon=True).start()
    results.get(timeout=60)
    with _flood(fusion, port, frames) as began_s:
        ended_s, cpu_s = results.get(timeout=60)
        return ended_s - began_s, cpu_s


def _rate(named, packed=None, *, released=False):
    nodes, ticks, messages = len(named[0]), len(named), sum(map(len, named))
    with contextlib.ExitStack() as stack:
        config = f"nodes = {[f'node{n}' for n in range(nodes)]}\n{DETECTION}"
        fusion = Fusion(stack, nodes, config, released=released)
        loops_s = {"receives and unpacks named rows": _bare_s(fusion, named, msgpack.unpackb)}
        if packed:
            loops_s["only receives packed rows"] = _bare_s(fusion, packed, len)
        cpu_s = fusion.cpu_s()
        with _flood(fusion, fusion.port, packed or named) as began_s:
            assert fusion.wait_for(lambda: fusion.calls()["ticks"].sum() >= ticks - 1), "rows were lost"
        calls = fusion.calls()
    calls = calls[: np.searchsorted(calls["ticks"].cumsum(), ticks - 1) + 1]
    whole_s = calls[-1]["ended_s"] - began_s
    intake_s = whole_s - (calls["ended_s"] - calls["began_s"]).sum()
    monitor_us, whole_us = np.array([calls[-1]["monitor_s"], calls[-1]["process_s"] - cpu_s]) / messages * 1e6
    print(
        f"  {messages / whole_s:,.0f} messages a second; each takes {monitor_us:.1f} us of CPU in the "
        f"monitor and {whole_us - monitor_us:.1f} outside"
    )
    for name, (loop_s, loop_cpu_s) in loops_s.items():
        print(
            f"  {loop_s / whole_s:.2f} of a loop that {name} ({messages / loop_s:,.0f}); "
            f"{loop_s / intake_s:.2f} without the monitor, "
            f"or {loop_cpu_s / messages * 1e6 / (whole_us - monitor_us):.2f} by CPU time"
        )
    return messages / whole_s


@main.command()
@click.argument("nodes", default=50)
@click.argument("ticks", default=4000)
def rate(nodes, ticks):
    """One row a message, as fast as they are taken, to a bare loop and then to fusion."""
    named = _frames(nodes, ticks, packed=False)
    print(f"{RELEASE}:")
    then = _rate(named, released=True)
    for case, packed in (("named", None), ("packed", _frames(nodes, ticks, packed=True))):
        print(f"{case}:")
        print(f"  {_rate(named, packed) / then:.2f} times as fast as {RELEASE}")


def _spread(seconds):
    median, p99, most = np.percentile(seconds, [50, 99, 100]) * 1000
    return f"median {median:.1f} ms, 99th percentile {p99:.1f}, most {most:.1f}"


def _latency(nodes, alarms, released, tick_s=0.04):
    with contextlib.ExitStack() as stack:
        fusion, heard = Fusion(stack, nodes, DETECTION, tick_s, released), queue.SimpleQueue()
        address, agents = Address("127.0.0.1", fusion.port), []
        for node in fusion.node_keys:
            settings = LinkSettings(node, address, fusion.folder / node, fusion.key.public_hex)
            agents.append(Agent(settings, lambda event: heard.put((time.monotonic(), event))))
            thread = threading.Thread(target=agents[-1].run)
            thread.start()
            stack.callback(thread.join)
        stack.callback(lambda: [agent.stop() for agent in agents])
        noise, published, delays_s = random.Random(1), {}, []
        levels = [[0.0] * len(SENSORS) for _ in agents]
        first = tick = int(time.time() / tick_s)
        while tick < first + 300 + 25 * alarms:
            tick += 1
            if tick > first + 300 and tick % 25 == 0:  # another stream steps, once the last incident is over
                levels[tick // 25 % nodes][tick // 25 // nodes % len(SENSORS)] += 8
            rows = [
                {s: noise.gauss(mean, 1) for s, mean in zip(SENSORS, means, strict=True)} for means in levels
            ]
            time.sleep(max((tick + 0.1) * tick_s - time.time(), 0))
            for agent, row in zip(agents, rows, strict=True):
                published[tick] = time.monotonic()
                agent.publish(row, quiet_s=max((tick + 1.1) * tick_s - time.time(), 0))
            while not heard.empty():
                at_s, event = heard.get()
                if event["event"] == "alarm":
                    delays_s.append((event["tick"], at_s - published[event["tick"]]))
        calls = fusion.calls()
    # Any tick might have been a deciding one, so those of a refit, and those that queue behind it, count too.
    judged = {
        tick: call
        for call in calls
        for tick in range(call["tick"] - call["ticks"] + 1, call["tick"] + 1)
        if tick > first + 300 and tick in published
    }
    alarmed = [(delay_s, judged[tick]) for tick, delay_s in delays_s if tick in judged]
    print(f"  reading to node, {len(alarmed)} deliveries: {_spread([delay_s for delay_s, _ in alarmed])}")
    print(f"    in the monitor: {_spread([call['ended_s'] - call['began_s'] for _, call in alarmed])}")
    verdicts_s = [call["ended_s"] - published[tick] for tick, call in judged.items()]
    print(f"  reading to verdict, all {len(judged)} ticks: {_spread(verdicts_s)}")
    print(f"    in the monitor: {_spread([call['ended_s'] - call['began_s'] for call in judged.values()])}")
    return np.percentile([delay_s for delay_s, _ in alarmed], 99)


@main.command()
@click.argument("nodes", default=5)
@click.argument("alarms", default=120)
def latency(nodes, alarms):
    """Real agents. From the last reading of the deciding tick being published, to each node's callback."""
    print(f"{RELEASE}:")
    then = _latency(nodes, alarms, released=True)
    print("now:")
    print(f"  {_latency(nodes, alarms, released=False) / then:.2f} times {RELEASE} at the 99th percentile")


if __name__ == "__main__":
    main()
