"""The agent's memory, start-up time and CPU use, with the spool and encryption on. Linux only.

Each setup sends 20 streams at 10 Hz to a real fusion process. The yardstick is a bare Python process
that imports the agent's libraries and only wakes ten times a second. The setups `fast` and
`summary` instead read one stream at 1 kHz from a serial port and hold it against a limit. The first sends
every reading, and the second two figures a second.

    python benchmarks/edge_footprint.py [--seconds 15] [--tick 100ms] [--only SETUP]
"""

import argparse
import contextlib
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections.abc import Callable, Iterator
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

from steinwatch_common.ports import free_port

STREAMS, INTERVAL_S, STARTS = 20, 0.1, 5
FAST_HZ = 1000
FUSION = [sys.executable, "-m", "steinwatch_fusion"]
EDGE = [sys.executable, "-m", "steinwatch_edge"]
BARE = """
import click, msgpack, sqlite3, time, zmq
print('{"state": "up"}', flush=True)
while True: time.sleep(0.1)
"""
METER = """
import sys
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
registers = SimData(0, count=100, values=21.5, datatype=DataType.FLOAT32)
StartTcpServer(SimDevice(1, registers), address=("127.0.0.1", int(sys.argv[1])))
"""
MESSAGE = json.dumps({f"s{i}": 20 + i / 7 for i in range(STREAMS)}).encode() + b"\n"


@contextlib.contextmanager
def started(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.wait()


def repeat(send: Callable[[], object], stack: contextlib.ExitStack, every_s: float = INTERVAL_S) -> None:
    done = threading.Event()

    def loop() -> None:
        while not done.wait(every_s - time.time() % every_s):
            with contextlib.suppress(BlockingIOError):
                send()

    thread = threading.Thread(target=loop)
    thread.start()
    stack.callback(thread.join)
    stack.callback(done.set)


def sysfs(folder: Path, _stack: contextlib.ExitStack) -> list[str]:
    for i in range(STREAMS):
        (folder / f"temp{i}_input").write_text("21500\n")
    return [f'type = "sysfs"\npath = "temp{i}_input"\ninterval = {INTERVAL_S}' for i in range(STREAMS)]


def simulate(_folder: Path, _stack: contextlib.ExitStack) -> list[str]:
    return [f'type = "simulate"\nsensors = {STREAMS}\ninterval = {INTERVAL_S}']


def serial(_folder: Path, stack: contextlib.ExitStack) -> list[str]:
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    repeat(lambda: os.write(near, MESSAGE), stack)
    return [f'type = "serial"\nport = "{os.ttyname(far)}"']


def fast(_folder: Path, stack: contextlib.ExitStack, keys: str = "") -> list[str]:
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    sent = int(time.monotonic() * FAST_HZ)

    def send() -> None:
        """Whatever is due, so that a busy machine lowers no rate."""
        nonlocal sent
        first, sent = sent, int(time.monotonic() * FAST_HZ)
        for number in range(first, sent):
            os.write(near, b'{"x": %.4f}\n' % math.sin(number))

    repeat(send, stack, 1 / FAST_HZ)
    return [f'type = "serial"\nport = "{os.ttyname(far)}"\n{keys}\n[[limit]]\nmatch = "x*"\nabove = 5']


def summary(folder: Path, stack: contextlib.ExitStack) -> list[str]:
    return fast(folder, stack, 'summary = ["rms", "peak"]')


def mqtt(_folder: Path, stack: contextlib.ExitStack) -> list[str]:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    port = free_port()
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    stack.enter_context(started([mosquitto or sys.exit("the mqtt setup needs mosquitto"), "-p", str(port)]))
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    stack.callback(client.loop_stop)
    repeat(lambda: client.publish("t", MESSAGE), stack)
    return [f'type = "mqtt"\nbroker = "127.0.0.1:{port}"\ntopic = "t"']


def modbus(_folder: Path, stack: contextlib.ExitStack) -> list[str]:
    port = free_port()
    stack.enter_context(started([sys.executable, "-c", METER, str(port)]))
    values = "\n".join(f'values.s{i} = {{ holding = {2 * i}, type = "float32" }}' for i in range(STREAMS))
    return [f'type = "modbus"\nhost = "127.0.0.1:{port}"\ninterval = {INTERVAL_S}\n{values}']


def http(_folder: Path, stack: contextlib.ExitStack) -> list[str]:
    port = free_port()

    def post() -> None:
        with contextlib.suppress(OSError), contextlib.closing(HTTPConnection("127.0.0.1", port)) as link:
            link.request("POST", "/", MESSAGE)
            link.getresponse()

    repeat(post, stack)
    return [f'type = "http"\nlisten = "127.0.0.1:{port}"']


def prometheus(_folder: Path, stack: contextlib.ExitStack) -> list[str]:
    from prometheus_client import Gauge, start_http_server

    gauge, port = Gauge("air", "", ["room"]), free_port()
    for i in range(STREAMS):
        gauge.labels(i).set(21.5)
    stack.callback(start_http_server(port, "127.0.0.1")[0].shutdown)
    return [f'type = "prometheus"\nurl = "http://127.0.0.1:{port}/"\ninterval = {INTERVAL_S}']


def opcua(_folder: Path, stack: contextlib.ExitStack) -> list[str]:
    from asyncua.sync import Server

    server, url = Server(), f"opc.tcp://127.0.0.1:{free_port()}"
    server.set_endpoint(url)
    nodes = [server.nodes.objects.add_variable(f"ns=1;i={i + 1}", f"1:s{i}", 0.0) for i in range(STREAMS)]
    stack.enter_context(server)
    repeat(lambda: [node.write_value(time.time()) for node in nodes], stack)
    values = "\n".join(f'values.s{i} = "ns=1;i={i + 1}"' for i in range(STREAMS))
    return [f'type = "opcua"\nurl = "{url}"\ninterval = {INTERVAL_S}\n{values}']


def output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout.strip()


def deployment(setup: str, tick: str, stack: contextlib.ExitStack) -> list[str]:
    """Start fusion with a key, enrol a node, and return the command that runs it."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    address, state = f"127.0.0.1:{free_port(2)}", str(folder / "fusion")
    key = output(*FUSION, "keygen", "--state", state)
    link = f'node = "n"\nfusion = "{address}"\nstate = "edge"\nfusion_key = "{key}"'
    config = folder / "edge.toml"
    config.write_text("\n[[source]]\n".join([link, *SETUPS[setup](folder, stack)]))
    output(*FUSION, "enrol", "n", output(*EDGE, "keygen", "--config", config), "--state", state)
    stack.enter_context(started([*FUSION, "fusion", "--listen", address, "--state", state, "--tick", tick]))
    return [*EDGE, "run", "--json", "--config", str(config)]


def wait_for_link(process: subprocess.Popen[bytes]) -> None:
    assert process.stdout
    if not any(json.loads(line).get("state") == "up" for line in process.stdout):
        sys.exit("the agent ended before its link came up")


def cpu_s(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(file.read_text().split()[0]) for file in threads) / 1e9


def time_start(command: list[str]) -> tuple[float, float]:
    """Seconds from launch to fusion's first answer, by the clock and on the CPU."""
    began_s = time.perf_counter()
    with started(command) as process:
        wait_for_link(process)
        return time.perf_counter() - began_s, cpu_s(process.pid)


class Footprint(NamedTuple):
    peak_mib: float
    start_s: float
    start_cpu_s: float
    cpu_percent: float
    sent: str


def measure(command: list[str], seconds: float) -> Footprint:
    time_start(command)  # this one waits for fusion to start, too
    wall, cpu = zip(*(time_start(command) for _ in range(STARTS)), strict=True)
    with started(command) as process:
        wait_for_link(process)
        time.sleep(1)
        before_s = cpu_s(process.pid)
        time.sleep(seconds)
        percent = 100 * (cpu_s(process.pid) - before_s) / seconds
        peak_kib = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
        process.terminate()
        events = [json.loads(line) for line in process.communicate()[0].splitlines()]
    sent = f"{events[-1]['accepted']} sent, {events[-1]['backlog']} unacknowledged" if events else ""
    return Footprint(int(peak_kib) / 1024, statistics.median(wall), statistics.median(cpu), percent, sent)


def show(name: str, found: Footprint, bare: Footprint) -> None:
    print(
        f"{name:11}{found.peak_mib:5.1f} MiB ({found.peak_mib / bare.peak_mib:.2f}x)"
        f"  start {found.start_s:.2f} s ({found.start_s / bare.start_s:.1f}x)"
        f" on {found.start_cpu_s:.2f} s of CPU  running {found.cpu_percent:.2f}% of a core  {found.sent}",
        flush=True,
    )


SETUPS = {
    setup.__name__: setup
    for setup in (sysfs, simulate, serial, mqtt, modbus, http, prometheus, opcua, fast, summary)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=15)
    parser.add_argument("--tick", default="100ms", help="fusion's; a longer one costs the agent less")
    parser.add_argument("--only", choices=SETUPS, action="append")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    bare = measure([sys.executable, "-c", BARE], 2)
    show("bare", bare, bare)
    for setup in options.only or SETUPS:
        with contextlib.ExitStack() as stack:
            show(setup, measure(deployment(setup, options.tick, stack), options.seconds), bare)


if __name__ == "__main__":
    main()
