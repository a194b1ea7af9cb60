"""A fusion with keys in a process of its own, and many nodes played by this one, on loopback."""

import contextlib
import os
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import msgpack
import timed
import zmq

from steinwatch_common import wire
from steinwatch_common.keys import FUSION_KEY, NODE_KEY, ensure_key
from steinwatch_common.packed import Packed
from steinwatch_common.ports import free_port
from steinwatch_fusion.intake.enrolment import AllowList
from steinwatch_fusion.state.control import read_status

SENSORS = [f"sensor{n}" for n in range(20)]
TICK_S, TICK_NS = 0.1, 10**8


class Fusion:
    def __init__(self, stack, nodes, config="", tick_s=TICK_S, released=False):
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.state, self.port = self.folder / "fusion", free_port(2)
        self.key = ensure_key(self.state / FUSION_KEY)
        self.node_keys = {f"node{n}": ensure_key(self.folder / f"node{n}" / NODE_KEY) for n in range(nodes)}
        allowed = AllowList(self.state)
        for node, key in self.node_keys.items():
            allowed.enrol(node, key.public_hex)
        file = self.folder / "fusion.toml"
        file.write_text(f'listen = "127.0.0.1:{self.port}"\nstate = "fusion"\ntick = {tick_s}\n{config}')
        command = timed.command(self.folder / "calls", "fusion", "--config", file, released=released)
        self.process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        stack.callback(self.process.terminate)
        self.wait_for((self.state / "status.json").exists)
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 4 * nodes + 10)
        stack.callback(self._context.destroy)

    def wait_for(self, condition, within_s=120):
        """Return whether it came true."""
        deadline = time.monotonic() + within_s
        while not (met := condition()) and time.monotonic() < deadline:
            assert self.process.poll() is None, "fusion has stopped"
            time.sleep(0.05)
        return met

    def connect(self, kind, node, port):
        socket, key = self._context.socket(kind), self.node_keys[node]
        socket.curve_serverkey = self.key.public
        socket.curve_publickey, socket.curve_secretkey = key.public, key.secret
        socket.linger = 0
        socket.connect(f"tcp://127.0.0.1:{port}")
        return socket

    def memory_mb(self, field="VmRSS"):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6

    def cpu_s(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def calls(self):
        """Those of the monitor, with the fields of `timed.FIELDS`."""
        return timed.read_log(self.folder / "calls")

    def status(self):
        return read_status(self.state)


def row_frame(node, seq, time_ns, values, *, packed, declare, **more):
    """One row of `SENSORS`, from an array."""
    if packed and not declare:
        rows = [(time_ns, values.astype("<f8").tobytes())]
        return wire.encode(Packed(node, "b", seq, rows, **more))
    rows = [(time_ns, dict(zip(SENSORS, values.tolist(), strict=True)))]
    return wire.encode(wire.Rows(node, "b", seq, rows, declare=packed and seq == 0, **more))


class PlayedNode:
    """Sends what an agent would, from its own key and two connections. It packs rows if fusion offers it."""

    def __init__(self, fusion, name, may_pack):
        self.name, self.sent, self.acknowledged, self.answered = name, 0, 0, False
        self._may_pack, self._packed = may_pack, False
        self._up = fusion.connect(zmq.XPUB, name, fusion.port)
        self._down = fusion.connect(zmq.SUB, name, fusion.port + 1)
        self._down.subscribe(wire.node_topic(name))

    def send_row(self, tick, values):
        time_ns, more = tick * TICK_NS + TICK_NS // 10, {"synced": True, "passed_ns": (tick + 1) * TICK_NS}
        declare = not self.acknowledged
        self._up.send(
            row_frame(self.name, self.sent, time_ns, values, packed=self._packed, declare=declare, **more)
        )
        self.sent += 1

    def send_status(self):
        with contextlib.suppress(zmq.Again):
            while True:
                self._down.recv(zmq.NOBLOCK)
                answer = msgpack.unpackb(self._down.recv())
                self.acknowledged, self.answered = answer["next"], True
                self._packed |= self._may_pack and answer.get("packed", False)
        self._up.send(wire.encode(wire.Status(self.name, "b", self.acknowledged, self.sent)))
