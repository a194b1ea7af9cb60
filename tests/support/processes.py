"""Real processes for tests: started, watched through their output, and ended by id."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from steinwatch_common.ports import free_port

STEINWATCH = [sys.executable, "-m", "steinwatch_fusion"]
EDGE = [sys.executable, "-m", "steinwatch_edge"]


def wait_until(condition, timeout_s=60, what=None):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what() if what else condition}"
        time.sleep(0.02)
    return result


def run(program, *args, **options):
    """Run a command to its end."""
    return subprocess.run([*program, *map(str, args)], capture_output=True, text=True, timeout=200, **options)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines(keepends=True) if line.endswith("\n")]


class Process(subprocess.Popen):
    def __init__(self, command, prefix, **options):
        self._out, self._err = prefix.with_suffix(".out"), prefix.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__(command, stdout=out, stderr=err, text=True, **options)

    def output(self):
        return self._out.read_text()

    def log(self):
        return self._err.read_text()

    def events(self, kind):
        return [event for event in json_lines(self.output()) if event["event"] == kind]

    def wait_for_log(self, text):
        wait_until(
            lambda: self.poll() is not None or text in self.log(), what=lambda: f"{text}:\n{self.log()}"
        )
        assert text in self.log(), self.log()


class Processes:
    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def start(self, program, *args, **options):
        options.setdefault("stdin", subprocess.DEVNULL)
        prefix = self._folder / f"process-{len(self._started)}"
        self._started.append(Process([*program, *map(str, args)], prefix, **options))
        return self._started[-1]

    def follow_manual(self, script):
        """Run a page's commands, which leave the id of their fusion in FUSION, on free ports."""
        address = f"127.0.0.1:{free_port(2)}"
        environment = os.environ | {
            "HOME": str(self._folder),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "STEINWATCH_LISTEN": address,
            "STEINWATCH_EDGE_FUSION": address,
        }
        script = "trap 'kill $FUSION || true; wait' EXIT\n" + script.replace("8080", str(free_port()))
        shell = self.start(["bash", "-ec", script], env=environment)
        assert shell.wait(200) == 0, shell.log()
        return shell

    def end_all(self):
        for process in self._started:
            process.terminate()
        for process in self._started:
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
