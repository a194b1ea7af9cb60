"""The process around the core: state folder, sockets, signals and the clock."""

import contextlib
import gc
import logging
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from steinwatch_common import instant
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import lock_folder
from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_common.watchdog import Watchdog
from steinwatch_fusion.cluster.roster import Roster
from steinwatch_fusion.daemon.commands import carry_out
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.core import FusionCore, Json
from steinwatch_fusion.daemon.guest import Guest
from steinwatch_fusion.daemon.outages import Outages
from steinwatch_fusion.daemon.reload import reload
from steinwatch_fusion.daemon.services import start_services
from steinwatch_fusion.daemon.status import StatusReport
from steinwatch_fusion.daemon.summarizer import Summarizer
from steinwatch_fusion.daemon.teaching import Teaching
from steinwatch_fusion.intake.connections import lacks_descriptors
from steinwatch_fusion.intake.gateway import Gateway
from steinwatch_fusion.journal.restored import open_journal
from steinwatch_fusion.journal.schema import JOURNAL, JOURNAL_FILE
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.state import control
from steinwatch_fusion.thresholds import in_background

log = logging.getLogger(__name__)

_OBJECTS_PER_COLLECTION = 50_000  # a batch of messages or a status makes thousands, and frees them itself
_THREAD_TURN_S = 0.0005  # how long a fit beside the ticks may keep the loop waiting, each time
_CHORES_EVERY_S = 0.25
_MEANWHILE_EVERY_S = 0.05
_STATUS_EVERY_S = 0.5
_STATUS_AT_LEAST_EVERY_S = 5.0
_STATUS_SHARE = 0.01  # of the time, where many streams make a status costly


def run_fusion(
    read_config: Callable[[], FusionConfig], relearn: bool, on_event: Callable[[Json], None]
) -> None:
    """Run until SIGINT or SIGTERM. SIGHUP reads the config again."""
    stops: list[int] = []
    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda received, _: hangups.append(received))
    config = read_config()
    watchdog = Watchdog()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stops.append(received))
    baselines = Baselines.load(config)
    with contextlib.ExitStack() as stack:
        state = config.state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="steinwatch-")))
        stack.enter_context(lock_folder(state, control.PROGRAM))
        control.discard_commands(state)
        gateway = stack.enter_context(contextlib.closing(Gateway(config.listen, state, config.insecure)))
        db = stack.enter_context(contextlib.closing(open_journal(state)))
        stack.enter_context(JOURNAL.explained(state / JOURNAL_FILE))
        stack.enter_context(in_background())
        roster = None
        if config.cluster.scheduler:
            roster = stack.enter_context(contextlib.closing(Roster(config.cluster, Guest)))
        core = FusionCore(config, db, instant.now(), baselines, relearn, roster)
        core.journal.prepare_to_run(config.journal, core.intake.ticks.first_row(core.journal.next_row))

        def summarize_for_the_dashboard() -> None:
            if core.config.http and not core.summarizer:
                core.summarizer = stack.enter_context(contextlib.closing(Summarizer(state, core.journal)))

        summarize_for_the_dashboard()
        teaching = stack.enter_context(contextlib.closing(Teaching(state, core)))
        teaching.look()
        # Until it has been live there is no alarm to hold up, so the first readings wait for the imports.
        while teaching.is_busy and not (core.monitor.ticks or stops):
            watchdog.beat()
            teaching.do_due()
            time.sleep(_MEANWHILE_EVERY_S)
        chores = _Chores(state, core, gateway, teaching)
        chores.write_status()
        services = stack.enter_context(start_services(state, config))

        def meanwhile() -> bool:
            watchdog.beat()
            frames, drained = gateway.receive(0, lambda error: core.intake.refuse(error, core.clock.now_ns))
            gateway.send(core.keep_storing(frames, instant.now(), drained))
            gateway.send(core.answers(instant.now()))
            chores.show_the_wait()
            return not drained

        if roster:
            roster.meanwhile = meanwhile
        core.meanwhile = _now_and_then(meanwhile)

        def serve(command: Json) -> Json:
            # No commit may come between the parts of a command.
            with roster.undisturbed() if roster else contextlib.nullcontext():
                core.acting = command.get("by")
                try:
                    return obey(command)
                finally:
                    core.acting = None

        def obey(command: Json) -> Json:
            if command.get("command") == "reload":
                answer = reload(core, services, read_config)
                summarize_for_the_dashboard()
                teaching.look(again=True)
            elif command.get("command") == "archive":
                teaching.look()
                answer = {}
            else:
                answer = carry_out(core, command)
            if command["command"] != "ack":  # which may come by the hundred, and changes no status
                with _unless_out_of_descriptors():
                    chores.write_status()
            return answer

        if config.state is None:
            log.warning("no --state was given, so the state is in %s and goes when fusion stops", state)
        security = "encrypted" if gateway.encrypted else "not encrypted"
        log.info(
            "listening on %s, %s, with a tick of %s", config.listen, security, format_duration(config.tick_s)
        )
        gc.freeze()  # a full collection would walk all that was imported, and hold up an alarm
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        sys.setswitchinterval(_THREAD_TURN_S)
        while not stops:
            watchdog.beat()
            _turn(core, gateway, on_event)
            chores.do_due(serve)
            if hangups:
                hangups.clear()
                with contextlib.suppress(SteinwatchError):  # it is logged and recorded
                    serve({"command": "reload", "by": "someone (SIGHUP)"})
        core.shut_down()
        with _unless_out_of_descriptors():
            chores.write_status()
    log.info("stopped")


def _now_and_then(meanwhile: Callable[[], bool]) -> Callable[[], None]:
    due_s = 0.0

    def call() -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            meanwhile()
            due_s = time.monotonic() + _MEANWHILE_EVERY_S

    return call


def _turn(core: FusionCore, gateway: Gateway, on_event: Callable[[Json], None]) -> None:
    if pause_ns := core.pause_ns(instant.now()):
        time.sleep(pause_ns / NS_PER_S)
    timeout_ms = -(-core.wait_ns(instant.now()) // 1_000_000)
    frames, drained = gateway.receive(timeout_ms, lambda error: core.intake.refuse(error, core.clock.now_ns))
    core.receive(frames, instant.now(), drained)
    ticks, began_ns = core.monitor.ticks, time.thread_time_ns()
    output = core.step(instant.now())
    gateway.send(output.frames)
    if core.monitor.ticks > ticks:
        core.pace.called(time.thread_time_ns() - began_ns, core.clock.set(instant.now()))
    gateway.send(core.answers(instant.now()))
    for event in output.events:
        on_event(event)


@contextlib.contextmanager
def _unless_out_of_descriptors() -> Iterator[None]:
    """A chore that cannot open its file is left for the next round."""
    try:
        yield
    except (OSError, SteinwatchError) as error:
        if not lacks_descriptors(error):
            raise


class _Chores:
    def __init__(self, state: Path, core: FusionCore, gateway: Gateway, teaching: Teaching) -> None:
        self._state, self._core, self._gateway, self._teaching = state, core, gateway, teaching
        self._report = StatusReport(core, gateway.encrypted)
        self._outages = Outages(core.journal, core.config.outage_after_s, core.record)
        self._due_s = self._status_due_s = self._wait_due_s = 0.0

    def do_due(self, serve: Callable[[Json], Json]) -> None:
        with _unless_out_of_descriptors():
            self._do_due(serve)

    def _do_due(self, serve: Callable[[Json], Json]) -> None:
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _CHORES_EVERY_S
            self._gateway.refresh_keys()
            control.serve_commands(self._state, serve)
            with self._core.roster.undisturbed() if self._core.roster else contextlib.nullcontext():
                self._teaching.do_due()
            if self._core.summarizer:
                self._core.summarizer.do_due(self._core.config.journal, time.monotonic())
        # Whoever reads of a tick in the status must find its events in the journal.
        if time.monotonic() >= self._status_due_s and not self._core.has_unsaved_events:
            status, intake = self.write_status(), self._core.intake
            self._outages.after_s = self._core.config.outage_after_s
            self._outages.forget(intake.forgotten_nodes, intake.forgotten_streams, status["time_s"])
            self._outages.review(status, time.monotonic())

    def show_the_wait(self) -> None:
        """Keep the status fresh during a long call of the monitor."""
        if time.monotonic() >= max(self._status_due_s + 2 * _STATUS_EVERY_S, self._wait_due_s):
            with _unless_out_of_descriptors():
                _, self._wait_due_s = self._write(ask_groups=False)

    def write_status(self) -> Json:
        status, self._status_due_s = self._write(ask_groups=True)
        return status

    def _write(self, *, ask_groups: bool) -> tuple[Json, float]:
        """The status, and when the next is due."""
        started_s = time.thread_time()
        control.write_status(
            self._state, status := self._report.take(ask_groups) | {"archive": self._teaching.status()}
        )
        pause_s = (time.thread_time() - started_s) / _STATUS_SHARE
        return status, time.monotonic() + min(max(pause_s, _STATUS_EVERY_S), _STATUS_AT_LEAST_EVERY_S)
