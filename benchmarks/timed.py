"""Runs `steinwatch` of this tree or of the last release, with a log of each call of the monitor.

    python benchmarks/timed.py LOG ARGUMENT...

The other benchmarks use it to tell the monitor's share from the rest.
"""

import functools
import os
import runpy
import struct
import sys
import time
from pathlib import Path

RELEASE = "11fc281"
RELEASED = Path(sys.prefix) / f"released-{RELEASE}"

# After each run of ticks: the last tick, how many there were, two readings of the steady clock, and the
# CPU time that the monitor and the whole process have used so far.
FIELDS = [
    *((name, "<i8") for name in ("tick", "ticks")),
    *((name, "<f8") for name in ("began_s", "ended_s", "monitor_s", "process_s")),
]
_OTHER_CALLS = ("add_streams", "state", "view", "levels", "trace")


def python(*arguments, released=False):
    """The command that runs Python with this tree or the last release, each on one thread."""
    if released and not RELEASED.is_dir():
        sys.exit(f"{RELEASED} is missing; run make install")
    program = [sys.executable, *arguments]
    return ["env", "OPENBLAS_NUM_THREADS=1", *[f"PYTHONPATH={RELEASED}"] * released, *map(str, program)]


def command(log, *arguments, released=False):
    return python(__file__, log, *arguments, released=released)


def read_log(log):
    import numpy as np

    data, record = Path(log).read_bytes(), np.dtype(FIELDS)
    return np.frombuffer(data, record, len(data) // record.itemsize)


class Stopwatch:
    def __init__(self, log):
        self._log, self._used_s, self._running = (
            os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC),
            0.0,
            False,
        )

    def timed(self, function):
        @functools.wraps(function)
        def call(*args, **options):
            if self._running:
                return function(*args, **options)
            self._running, began_s = True, time.thread_time()
            try:
                return function(*args, **options)
            finally:
                self._running, self._used_s = False, self._used_s + time.thread_time() - began_s

        return call

    def excluded(self, function):
        """For what the daemon does between the groups of one call."""

        def call(*args, **options):
            began_s = time.thread_time()
            try:
                return function(*args, **options)
            finally:
                self._used_s -= (time.thread_time() - began_s) * self._running

        return call

    def logged(self, run):
        run = self.timed(run)

        def call(monitor, ticks, *args):
            began_s, events = time.monotonic(), run(monitor, ticks, *args)
            if len(ticks):
                times_s = began_s, time.monotonic(), self._used_s, time.process_time()
                os.write(self._log, struct.pack("<2q4d", ticks[-1], len(ticks), *times_s))
            return events

        return call


def main():
    from steinwatch_fusion.daemon import loop
    from steinwatch_fusion.monitor.fleet import Fleet

    watch, now_and_then = Stopwatch(sys.argv.pop(1)), loop._now_and_then
    loop._now_and_then = lambda meanwhile: now_and_then(watch.excluded(meanwhile))
    Fleet.run = watch.logged(Fleet.run)
    for name, member in list(vars(Fleet).items()):
        if name in _OTHER_CALLS:
            is_property = isinstance(member, property)
            setattr(Fleet, name, property(watch.timed(member.fget)) if is_property else watch.timed(member))
    runpy.run_module("steinwatch_fusion", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
