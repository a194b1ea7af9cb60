"""A real Dask scheduler and its workers, as processes on loopback."""

import importlib.util
import os
import shutil
import subprocess
import sys

import steinwatch_common
from steinwatch_common.ports import free_port
from support.needs import need

DASK = [sys.executable, "-m", "dask"]
LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def need_dask():
    need(importlib.util.find_spec("distributed"), "the dask extra")


def certificate(folder, name):
    """The flags for one that signs itself, and so is its own authority."""
    need(shutil.which("openssl"), "openssl")
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=dask"
    subprocess.run([*command.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    return ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]


class Cluster:
    def __init__(self, processes, folder, tls=()):
        need_dask()
        self._processes, self._folder, self._tls, self._port = processes, folder, tls, free_port()
        self.address = f"{'tls' if tls else 'tcp'}://127.0.0.1:{self._port}"
        self.flags = ["--scheduler", self.address, *tls]
        self.workers = {}

    def start(self, *workers):
        self.scheduler = self._start("scheduler", "--port", self._port)
        self.add(*workers)
        self.scheduler.wait_for_log("Scheduler at")
        return self

    def add(self, *names, **options):
        """Each works in a folder of its own, where no relative path of the test leads anywhere."""
        for name in names:
            (home := self._folder / f"worker-{len(self.workers)}").mkdir()
            alone = ["--name", name, "--nthreads", 1, "--no-nanny", "--local-directory", home]
            self.workers[name] = self._start("worker", self.address, *alone, cwd=home, **options)
        for name in names:
            self.workers[name].wait_for_log("Registered to")

    def _start(self, *arguments, **options):
        process = self._processes.start(DASK, *arguments, *LOOPBACK_ONLY, *self._tls, **options)
        process.terminate = process.kill  # a worker would spend long on taking leave of a stopped scheduler
        return process


def another_release(folder):
    """An environment in which steinwatch_common is a copy with another version."""
    copy = shutil.copytree(steinwatch_common.__path__[0], folder / "other" / "steinwatch_common")
    with (copy / "__init__.py").open("a") as file:
        file.write('__version__ = "0.0.9"\n')
    return os.environ | {"PYTHONPATH": str(copy.parent)}
