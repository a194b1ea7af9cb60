"""Fusion under load, with the journal and encryption on, in real processes on loopback.

python benchmarks/delivery_load.py soak [NODES [SECONDS]]   # nodes of 20 streams at 10 Hz
python benchmarks/delivery_load.py rate                     # against bare receive-and-unpack
python benchmarks/delivery_load.py latency [NODES [ALARMS]] # deciding reading to alarm at a node
"""

import contextlib
import multiprocessing
import os
import queue
import random
import resource
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import msgpack
import numpy as np
import zmq

from steinwatch_common import wire
from steinwatch_common.address import Address
from steinwatch_common.keys import FUSION_KEY, NODE_KEY, ensure_key
from steinwatch_common.ports import free_port
from steinwatch_edge.agent import Agent, LinkSettings
from steinwatch_fusion.intake.enrolment import AllowList
from steinwatch_fusion.state.control import read_status

SENSORS = [f"sensor{n}" for n in range(20)]
TICK_S = 0.1


class Fusion:
    def __init__(self, stack, nodes, config="", tick_s=TICK_S):
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.state, self.port = self.folder / "fusion", free_port(2)
        self.key = ensure_key(self.state / FUSION_KEY)
        self.node_keys = {f"node{n}": ensure_key(self.folder / f"node{n}" / NODE_KEY) for n in range(nodes)}
        allowed = AllowList(self.state)
        for node, key in self.node_keys.items():
            allowed.enrol(node, key.public_hex)
        file = self.folder / "fusion.toml"
        file.write_text(f'listen = "127.0.0.1:{self.port}"\nstate = "fusion"\ntick = {tick_s}\n{config}')
        command = [sys.executable, "-m", "steinwatch_fusion", "fusion", "--config", file]
        self.process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        stack.callback(self.process.terminate)
        while not (self.state / "status.json").exists():
            assert self.process.poll() is None
            time.sleep(0.1)

    def connect(self, context, kind, node, port):
        socket, key = context.socket(kind), self.node_keys[node]
        socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = (
            self.key.public,
            key.public,
            key.secret,
        )
        socket.linger = 0
        socket.connect(f"tcp://127.0.0.1:{port}")
        return socket

    def memory_mb(self, field="VmRSS"):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6

    def cpu_s(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def counters(self):
        return read_status(self.state)["counters"]


def soak(nodes=500, seconds=300):
    """One process plays all nodes, each with its own key and two connections, as agents would."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with contextlib.ExitStack() as stack:
        fusion, context = Fusion(stack, nodes), zmq.Context()
        context.set(zmq.MAX_SOCKETS, 4 * nodes + 10)
        stack.callback(context.destroy)
        up = {node: fusion.connect(context, zmq.XPUB, node, fusion.port) for node in fusion.node_keys}
        down = {node: fusion.connect(context, zmq.SUB, node, fusion.port + 1) for node in fusion.node_keys}
        for node in up:
            down[node].subscribe(wire.node_topic(node))
            up[node].recv()
        acknowledged, noise = dict.fromkeys(up, 0), np.random.default_rng(1)
        first, cpu_s = int(time.time() / TICK_S) + 10, fusion.cpu_s()
        print("second  unacknowledged rows a node  open ticks  memory MB")
        for seq in range(round(seconds / TICK_S)):
            time.sleep(max((first + seq + 0.1) * TICK_S - time.time(), 0))
            start_ns = (first + seq) * round(TICK_S * 1e9)
            for n, (node, values) in enumerate(zip(up, noise.normal(size=(nodes, 20)).tolist(), strict=True)):
                rows = [[start_ns + 10_000_000, dict(zip(SENSORS, values, strict=True))]]
                up[node].send(
                    wire.encode(wire.Rows(node, "b", seq, rows, True, start_ns + round(TICK_S * 1e9)))
                )
                if (seq + n) % 10 == 0:
                    up[node].send(wire.encode(wire.Status(node, "b", acknowledged[node], seq + 1)))
                    acknowledged[node] = _last_ack(down[node], acknowledged[node])
            if seq % 300 == 299:
                waiting = seq + 1 - sum(acknowledged.values()) / nodes
                open_ticks = seq + 1 - read_status(fusion.state)["ticks"]
                print(
                    f"{(seq + 1) * TICK_S:6.0f}  {waiting:26.1f}  {open_ticks:10}  {fusion.memory_mb():9.0f}",
                    flush=True,
                )
        cpu_s, sent = fusion.cpu_s() - cpu_s, (seq + 1) * nodes * 20
        deadline = time.time() + 30
        while fusion.counters()["stored"] < sent and time.time() < deadline:
            time.sleep(0.5)
        print(f"sent {sent}; {fusion.counters()}")
        print(f"peak memory {fusion.memory_mb('VmHWM'):.0f} MB; CPU {cpu_s / seconds:.1%} of a core")


def _last_ack(socket, latest):
    with contextlib.suppress(zmq.Again):
        while True:
            latest = msgpack.unpackb(socket.recv_multipart(zmq.NOBLOCK)[1])["next"]
    return latest


def _bare(port, secret, messages, results):
    socket = zmq.Context().socket(zmq.SUB)
    if secret:
        socket.curve_secretkey, socket.curve_server = secret, True
    socket.subscribe(b"")
    socket.bind(f"tcp://127.0.0.1:{port}")
    socket.recv()
    started, cpu_s = time.perf_counter(), time.process_time()
    for _ in range(messages - 1):
        msgpack.unpackb(socket.recv())
    results.put((time.perf_counter() - started, time.process_time() - cpu_s))


def rate(nodes=50, ticks=4000):
    """The same frames, as fast as they are taken, to a bare loop and then to fusion with detection on."""
    noise, start_ns = np.random.default_rng(1), time.time_ns() - 10**13
    with contextlib.ExitStack() as stack:
        fusion, context = Fusion(stack, nodes, f"nodes = {[f'node{n}' for n in range(nodes)]}"), zmq.Context()
        stack.callback(context.destroy)
        frames = [
            [
                wire.encode(
                    wire.Rows(
                        node, "b", seq, [[start_ns + seq * 10**8, dict(zip(SENSORS, values, strict=True))]]
                    )
                )
                for node, values in zip(
                    fusion.node_keys, noise.normal(size=(nodes, 20)).tolist(), strict=True
                )
            ]
            for seq in range(ticks)
        ]

        def flood(port):
            sockets = [fusion.connect(context, zmq.XPUB, node, port) for node in fusion.node_keys]
            for socket in sockets:
                socket.xpub_nodrop = 1
                socket.recv()
            started = time.perf_counter()
            for tick in frames:
                for socket, frame in zip(sockets, tick, strict=True):
                    socket.send(frame)
            stack.callback(sockets.clear)
            return started

        spawn, port, messages = multiprocessing.get_context("spawn"), free_port(), nodes * ticks
        results = spawn.Queue()
        spawn.Process(target=_bare, args=(port, fusion.key.secret, messages, results), daemon=True).start()
        flood(port)
        bare_s, bare_cpu_s = results.get()
        cpu_s, started = fusion.cpu_s(), flood(fusion.port)
        while read_status(fusion.state)["ticks"] < ticks - 1:
            time.sleep(0.05)
        fusion_s, cpu_s = time.perf_counter() - started, fusion.cpu_s() - cpu_s
        print(
            f"bare {messages / bare_s:,.0f} messages a second; "
            f"fusion {messages / fusion_s:,.0f}: {bare_s / fusion_s:.2f}"
        )
        print(f"by the receiver's CPU time: {bare_cpu_s / cpu_s:.2f}; {fusion.counters()}")


def latency(nodes=5, alarms=150, tick_s=0.04):
    """Real agents. From the last reading of the deciding tick being published, to each node's callback."""
    with contextlib.ExitStack() as stack:
        fusion, heard = Fusion(stack, nodes, "[detection]\ntrain_ticks = 200", tick_s), queue.SimpleQueue()
        address, agents = Address("127.0.0.1", fusion.port), []
        for node in fusion.node_keys:
            settings = LinkSettings(node, address, fusion.folder / node, fusion.key.public_hex)
            agents.append(Agent(settings, lambda event: heard.put((time.perf_counter(), event))))
            thread = threading.Thread(target=agents[-1].run)
            thread.start()
            stack.callback(thread.join)
        stack.callback(lambda: [agent.stop() for agent in agents])
        noise, published, delays_ms = random.Random(1), {}, []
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
                published[tick] = time.perf_counter()
                agent.publish(row, quiet_s=max((tick + 1.1) * tick_s - time.time(), 0))
            while not heard.empty():
                at, event = heard.get()
                if event["event"] == "alarm":
                    delays_ms.append((at - published[event["tick"]]) * 1000)
        median, p99, most = np.percentile(delays_ms, [50, 99, 100])
        print(
            f"K={nodes * 20}, {len(delays_ms)} deliveries: "
            f"median {median:.1f} ms, p99 {p99:.1f}, most {most:.1f}"
        )


if __name__ == "__main__":
    {"soak": soak, "rate": rate, "latency": latency}[sys.argv[1]](*map(int, sys.argv[2:]))
