"""What `check` finds out: one reading of each source, the actions, the state folder and the link."""

import contextlib
import importlib
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from steinwatch_common.children import end_children
from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import iso_time
from steinwatch_common.units import format_duration
from steinwatch_edge.actions.runner import perform
from steinwatch_edge.actions.settings import ActionSettings
from steinwatch_edge.commands.access import try_service, try_state
from steinwatch_edge.commands.finding import Finding
from steinwatch_edge.commands.service import UNIT, find_service
from steinwatch_edge.config import Setup
from steinwatch_edge.delivery.probe import probe_link
from steinwatch_edge.sampling.limits import Limit
from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.sensors import Sensors
from steinwatch_edge.sampling.summary import sent_as
from steinwatch_edge.sources.base import Fault, Polled, Source, Stale, Streamed
from steinwatch_edge.sources.programs import missing_program

_TO_END_S = 2.0  # for a source to give up by itself, and say why


def diagnose(setup: Setup, config: Path | None, timeout_s: float, *, run_actions: bool) -> Iterator[Finding]:
    """Where a service runs this config, the process becomes its user."""
    state, link = setup.link.state, None
    service = find_service(config, state)
    with contextlib.ExitStack() as stack:
        if service:
            if state and service.provides(state):  # root's until the service has started once
                link = _try_link(setup, timeout_s)
            # What the link needs later, in case that this Python is out of the user's reach.
            importlib.import_module("encodings.idna")
            scratch = Path(tempfile.mkdtemp(prefix="steinwatch-check-"))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            try:
                service.become(scratch)
            except SteinwatchError as error:
                yield Finding("service", UNIT, False, str(error))
                return
            yield from try_service(service, setup, config)
        yield from _try_sources_and_actions(setup, timeout_s, run_actions)
    yield from try_state(setup.link, service)
    yield link or _try_link(setup, timeout_s)


def _try_link(setup: Setup, timeout_s: float) -> Finding:
    try:
        report = probe_link(setup.link, timeout_s)
    except SteinwatchError as error:
        return Finding("link", setup.link.node, False, str(error))
    return Finding("link", setup.link.node, report.ok, report.message)


def _try_sources_and_actions(setup: Setup, timeout_s: float, run_actions: bool) -> Iterator[Finding]:
    owners: dict[str, object] = {}
    readings = [_FirstReading(source, owners, timeout_s) for source in setup.sources]
    try:
        sensors: list[str] = []
        for source, reading in zip(setup.sources, readings, strict=True):
            yield from (found := reading.findings())
            sensors += [name for finding in found for name in sent_as(source, finding.name)]
        for number, limit in enumerate(setup.limits, start=1):
            yield _try_limit(limit, f"limit-{number}", setup, sensors)
        for number, action in enumerate(setup.actions, start=1):
            yield _try_action(action, f"action-{number}", setup, run_actions)
    finally:
        end_children()


class _FirstReading:
    """One source, run as the agent runs it, up to its first row or fault, or until all senders had time."""

    def __init__(self, source: Source, owners: dict[str, object], timeout_s: float) -> None:
        self._source = source
        self._values: dict[str, float | None] = {}
        self._faults: dict[str, Fault] = {}
        self._publisher = Publisher(self._publish, self._report, lambda _event: None, owners=owners)
        own_s = source.timeout_s + source.queueing_s() if isinstance(source, Polled) else 0.0
        self._limit_s = max(timeout_s, own_s)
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
        if not found and isinstance(self._source, Streamed) and (idle := self._source.when_idle):
            return [Finding("source", label, True, f"{idle}; nothing came within {limit}")]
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
        except (SteinwatchError, ImportError) as error:
            sensors.fail(Fault(str(error)))

    def _publish(self, values: Mapping[str, float | None], _time_ns: int | None, *, quiet_s: float) -> None:
        self._values.update(values)
        if not (isinstance(self._source, Streamed) and self._source.overhears):
            self._publisher.stopping.set()

    def _report(self, sensor: str, fault: Fault | None, _logged: bool) -> None:
        if fault is None:
            del self._faults[sensor]
            return
        self._faults[sensor] = fault
        if sensor == self._source.label and not (self._values or isinstance(fault, Stale)):
            self._publisher.stopping.set()


def _try_limit(limit: Limit, name: str, setup: Setup, sensors: list[str]) -> Finding:
    if matched := [sensor for sensor in sensors if limit.matches(setup.link.node, sensor)]:
        acts = any("limit" in action.on for action in setup.actions)
        advice = "" if acts else '; no action has on = ["limit"]'
        return Finding("limit", name, True, f"it watches {', '.join(matched)}{advice}")
    if all(isinstance(source, Polled) for source in setup.sources):
        return Finding(
            "limit", name, False, f"{limit.match!r} matches no sensor; {suggest(limit.match, sensors)}"
        )
    return Finding(
        "limit", name, True, f"{limit.match!r} matches no sensor so far; check it against later ones"
    )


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
