"""A real fusion daemon with a plant to watch, a journal to write by hand, and a server to be notified."""

import contextlib
import http.client
import http.server
import json
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import zmq
from click.testing import CliRunner

from steinwatch_common import SteinwatchError, wire
from steinwatch_common.ports import free_port
from steinwatch_common.text import iso_time
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.schema import JOURNAL, JOURNAL_FILE
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.notify.cursors import CursorFile, enlist, key_of, read_cursors
from steinwatch_fusion.notify.notifier import Courier
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.notify.site import Site
from steinwatch_fusion.state.control import read_status
from support.processes import STEINWATCH, Processes, wait_until

TOKEN = "0123456789abcdef-test"
MARKUP = '<img src=x onerror="document.title=1">\\{%s}'  # a legal name, for a node or a sensor


def call(*args):
    """In this process, which saves starting Python for each."""
    return CliRunner().invoke(steinwatch, list(map(str, args)), catch_exceptions=False).stdout


class Plant(threading.Thread):
    """Publishes N(0, 1) readings for `nodes`, {node: [sensor]}, plus the `shifts`, {stream: size}."""

    def __init__(self, port, nodes, tick_s):
        super().__init__(daemon=True)
        self.port, self.nodes, self.tick_s = port, nodes, tick_s
        self.shifts, self.problems, self.stopping = {}, {}, threading.Event()

    def run(self):
        rng = np.random.default_rng(1)
        with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
            socket.linger = socket.sndhwm = 0
            socket.connect(f"tcp://127.0.0.1:{self.port}")
            while not socket.poll(50) and not self.stopping.is_set():
                pass
            seq = 0
            while not self.stopping.wait(self.tick_s):
                now_ns = time.time_ns()
                for node, sensors in list(self.nodes.items()):
                    noise = zip(sensors, rng.standard_normal(len(sensors)).tolist(), strict=True)
                    values = {sensor: x + self.shifts.get(f"{node}/{sensor}", 0) for sensor, x in noise}
                    socket.send(wire.encode(wire.Rows(node, str(id(self)), seq, [[now_ns, values]])))
                    if problems := self.problems.get(node):
                        socket.send(wire.encode(wire.Status(node, str(id(self)), problems=problems)))
                seq += 1


class Fusion:
    def __init__(
        self,
        folder,
        config="",
        *,
        http=True,
        tick_s=0.05,
        detection="standardized = true",
        top="",
        through=(),
    ):
        self.state, self.config, self.tick_s = folder / "state", folder / "steinwatch.toml", tick_s
        self.port, self._through = free_port(3), through
        self.http_port = self.port + 2 if http else None
        self.url = f"http://127.0.0.1:{self.http_port}/"
        self.config.write_text(
            f'listen = "127.0.0.1:{self.port}"\nstate = "state"\ntick = {tick_s}\n{top}\n'
            + (f'http = "127.0.0.1:{self.http_port}"\n' if http else "")
            + f"[detection]\narl = 1e9\n{detection}\n{config}"
        )
        (folder / "logs").mkdir()
        self._processes, self.plant = Processes(folder / "logs"), None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop_plant()
        self._processes.end_all()

    def start(self):
        self.process = self._processes.start(
            [*self._through, *STEINWATCH], "fusion", "--config", self.config, "--json"
        )
        self.process.wait_for_log("listening on")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def feed(self, nodes, ticks=10):
        self.plant = Plant(self.port, nodes, self.tick_s)
        self.plant.start()
        self.wait_for_ticks(ticks)

    def stop_plant(self):
        if self.plant:
            self.plant.stopping.set()
            self.plant.join()

    def ticks(self):
        with contextlib.suppress(SteinwatchError):
            return read_status(self.state)["ticks"]
        return 0

    def wait_for_ticks(self, count):
        goal = self.ticks() + count
        wait_until(lambda: self.ticks() >= goal, what=self.process.log)

    def raise_alarm(self, *streams):
        before = len(self.process.events("alarm"))
        for stream in streams:
            self.plant.shifts[stream] = self.plant.shifts.get(stream, 0) + 10
        return wait_until(lambda: self.process.events("alarm")[before:], what=self.process.log)[0]

    def children(self):
        tasks = Path(f"/proc/{self.process.pid}/task")
        return [int(pid) for file in tasks.glob("*/children") for pid in file.read_text().split()]

    def request(self, path, method="GET", body=None, headers=None):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.http_port, timeout=60)) as link:
            link.request(method, path, body, headers or {})
            response = link.getresponse()
            return SimpleNamespace(status=response.status, headers=response.headers, body=response.read())


class Events:
    """A real journal without a daemon, for events that no plant would give on cue."""

    def __init__(self, state):
        state.mkdir(exist_ok=True)
        self.state, self._db = state, JOURNAL.open(state / JOURNAL_FILE)
        self.journal = Journal(self._db)

    def close(self):
        self._db.close()

    def add(self, kind, /, **fields):
        now_s = time.time()
        event = self.journal.add_event(
            {"event": kind, "time": iso_time(now_s), "raised_s": now_s, **fields}, 0
        )
        self.journal.commit()
        return event

    def outage(self, node="pump", ends=None):
        told = {"condition": "up", "outage_id": ends["id"]} if ends else {"condition": "down"}
        message = "is back after 5min" if ends else "has fallen silent"
        return self.add("outage", node=node, stream=None, since=iso_time(100), message=message, **told)

    def alarm(self, tick=100, stream="pump/flow", event="alarm", **more):
        found = {"tick": tick, "change_tick": tick - 12, "time": iso_time(tick)}
        found |= {"change_time": iso_time(tick - 12), "streams": [{"name": stream, "shift": -0.5}]}
        found |= {"detector": "js-srrs", "statistic": 15.2, "threshold": 14.1, "acknowledged": None}
        return self.add(event, **found | more)


class Delivery:
    """One receiver's courier, as a start of fusion sets it up, stepped by the test."""

    def __init__(self, state, site=None, receiver=None, **settings):
        self._state, self._settings = state, receiver or NotifySettings(**settings)
        enlist(state, [self._settings])
        self.courier = Courier(key_of(self._settings), self._settings, site or Site(state), CursorFile(state))

    def step(self, count=1, now_s=None):
        with JournalReader(self._state) as reader:
            return [self.courier.step(reader, now_s or time.time()) for _ in range(count)][-1]

    def drain(self, now_s=None):
        while not self.step(now_s=now_s):
            pass

    def cursor(self):
        return read_cursors(self._state)[key_of(self._settings)]


class Receiver(http.server.ThreadingHTTPServer):
    """Records requests, and answers each with the status that `answer(body)` gives. It also serves `page`."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.fetched = []
        self.requests, self.answer, self.page, self.headers = [], lambda body: 200, b"", {}
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def taken(self):
        return [request.body for request in self.requests if request.status == 200]


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answer(body)
        self.server.requests.append(
            SimpleNamespace(path=self.path, headers=self.headers, body=body, status=status)
        )
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            for name, value in {"Location": "/moved", **self.server.headers}.items():
                self.send_header(name, value)
            self.end_headers()

    def do_GET(self):
        self.server.fetched.append(self.path)
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(self.server.page)

    def log_message(self, *_):
        pass
