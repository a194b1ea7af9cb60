"""What `check` finds out: one reading of each source, the actions, the state folder and the link."""

import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from steinwatch_common.children import end_children
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import iso_time
from steinwatch_common.units import format_duration
from steinwatch_edge.actions.runner import perform
from steinwatch_edge.actions.settings import ActionSettings
from steinwatch_edge.config import Setup
from steinwatch_edge.delivery.probe import probe_link
from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.sensors import Sensors
from steinwatch_edge.sources.base import Fault, Polled, Source, Stale, Streamed
from steinwatch_edge.sources.programs import missing_program

_TO_END_S = 2.0  # for a source to give up by itself, and say why


@dataclass(frozen=True)
class Finding:
    part: str  # source, action, state or link
    name: str
    ok: bool
    message: str
    value: float | None = None


def diagnose(setup: Setup, timeout_s: float, *, run_actions: bool) -> Iterator[Finding]:
    owners: dict[str, object] = {}
    readings = [_FirstReading(source, owners, timeout_s) for source in setup.sources]
    try:
        for reading in readings:
            yield from reading.findings()
        for number, action in enumerate(setup.actions, start=1):
            yield _try_action(action, f"action-{number}", setup, run_actions)
    finally:
        end_children()
    if setup.link.state:
        yield _try_state(setup.link.state)
    report = probe_link(setup.link, timeout_s)
    yield Finding("link", setup.link.node, report.ok, report.message)


class _FirstReading:
    """One source, run as the agent runs it, up to its first reading or fault."""

    def __init__(self, source: Source, owners: dict[str, object], timeout_s: float) -> None:
        self._source = source
        self._values: dict[str, float | None] = {}
        self._faults: dict[str, Fault] = {}
        self._publisher = Publisher(self._publish, self._report, lambda _event: None, owners=owners)
        self._limit_s = max(timeout_s, source.timeout_s) if isinstance(source, Polled) else timeout_s
        self._deadline_s = time.monotonic() + self._limit_s + _TO_END_S * isinstance(source, Polled)
        self._thread = threading.Thread(target=self._try, daemon=True)
        self._thread.start()

    def findings(self) -> Sequence[Finding]:
        self._thread.join(max(0.0, self._deadline_s - time.monotonic()))
        self._publisher.stopping.set()
        label, limit = self._source.label, format_duration(self._limit_s)
        if self._source.kind == "stdin":
            return [Finding("source", label, True, "standard input is read only by run")]
        found = [
            Finding("source", sensor, True, "missing" if value is None else f"{value:.10g}", value)
            for sensor, value in dict(self._values).items()
            if sensor not in self._faults
        ]
        for sensor, fault in dict(self._faults).items():
            advice = "; raise --timeout to wait for a new one" if isinstance(fault, Stale) else ""
            found.append(Finding("source", sensor, False, f"{fault}{advice}"))
        silence = f"nothing came within {limit}; check that the device sends, or raise --timeout"
        return found or [Finding("source", label, False, silence)]

    def _try(self) -> None:
        source, sensors = self._source, Sensors(self._source, self._publisher)
        try:
            if isinstance(source, Polled):
                sensors.send(source.read())
            elif isinstance(source, Streamed) and source.kind != "stdin":
                source.run(sensors)
        except Fault as fault:
            sensors.fail(fault)
        except SteinwatchError as error:
            sensors.fail(Fault(str(error)))

    def _publish(self, values: Mapping[str, float | None], _time_ns: int | None, *, quiet_s: float) -> None:
        self._values.update(values)
        self._publisher.stopping.set()

    def _report(self, sensor: str, fault: Fault | None, _logged: bool) -> None:
        if fault is None:
            del self._faults[sensor]
            return
        self._faults[sensor] = fault
        if sensor == self._source.label and not isinstance(fault, Stale):
            self._publisher.stopping.set()


def _try_action(action: ActionSettings, name: str, setup: Setup, run: bool) -> Finding:
    if problem := missing_program(action.command, action.folder):
        return Finding("action", name, False, problem)
    if not run:
        return Finding("action", name, True, f"{action.command[0]} is there; --actions runs it")
    now = iso_time(time.time())
    event = {"event": action.on[0], "id": 0, "test": True, "late": False, "time": now, "change_time": now}
    try:
        perform(action, event | {"streams": [{"name": f"{setup.link.node}/test", "shift": 0.0}]})
    except Fault as fault:
        return Finding("action", name, False, str(fault))
    return Finding("action", name, True, f"{action.command[0]} ran with a test {action.on[0]}")


def _try_state(folder: Path) -> Finding:
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.access(path, os.F_OK)
    )
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return Finding("state", str(folder), True, "can be written")
    return Finding("state", str(folder), False, f"cannot write in {nearest}; run as its owner, or move state")
