"""The node's real sources and threads, with a list in the agent's place."""

import contextlib
from pathlib import Path

from steinwatch_common.children import end_children
from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.sampler import Sampler
from steinwatch_edge.sources import build_source
from support.processes import wait_until


class Rig:
    def __init__(self, folder, tables):
        self.rows, self.times, self.reports, self.events, self.ended = [], [], [], [], False
        self.quiet_s, self.described = [], {}
        self.publisher = Publisher(self._publish, self._report, self.events.append, self._describe)
        self.publisher.wait_until_stored = lambda _timeout_s: True
        sources = [build_source(table, folder, "source") for table in tables]
        self.sampler = Sampler(sources, self.publisher, lambda: setattr(self, "ended", True))

    def _publish(self, values, time_ns, quiet_s):
        self.quiet_s.append(quiet_s)
        self.times.append(time_ns)
        self.rows.append(dict(values))

    def _describe(self, sensor, unit, kind):
        self.described[sensor] = unit, kind

    def _report(self, sensor, fault, _logged):
        self.reports.append((sensor, fault and str(fault)))

    def values(self, sensor):
        return [row[sensor] for row in list(self.rows) if row.get(sensor) is not None]

    def problem(self, sensor):
        return dict(list(self.reports)).get(sensor)

    def wait(self, condition):
        wait_until(lambda: self.sampler.error or condition(), 30, lambda: (self.rows[-5:], self.reports))
        if self.sampler.error:
            raise self.sampler.error

    def wait_for_value(self, sensor, value):
        self.wait(lambda: self.values(sensor)[-1:] == [value])

    def wait_for_problem(self, sensor, words):
        self.wait(lambda: any(name == sensor and words in (text or "") for name, text in list(self.reports)))

    def wait_for_end(self):
        self.wait(lambda: self.ended)
        return self


@contextlib.contextmanager
def running(folder, *tables):
    rig = Rig(folder, tables)
    rig.sampler.start()
    try:
        yield rig
    finally:
        rig.publisher.stopping.set()
        end_children()
        rig.sampler.join()
    assert rig.sampler.error is None


def put(path, text):
    """Replace a file in one step, as the kernel's attributes change."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(".draft")
    draft.write_bytes(text if isinstance(text, bytes) else f"{text}\n".encode())
    draft.replace(path)
    return path


def w1_slave(millidegrees, verdict="YES", scratchpad="58 01 4b 46 7f ff 08 10 f9"):
    return f"{scratchpad} : crc={scratchpad[-2:]} {verdict}\n{scratchpad} t={millidegrees}"


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def is_alive(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def written_pids(path, count):
    return wait_until(lambda: path.exists() and len(pids := path.read_text().split()) >= count and pids)
