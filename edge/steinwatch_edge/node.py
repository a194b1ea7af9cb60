"""A running node: sources feed the agent, and the agent's events feed the actions."""

import logging
import signal
from collections.abc import Callable
from typing import Any

from steinwatch_common.children import end_children
from steinwatch_common.watchdog import Watchdog
from steinwatch_edge.actions.link import LinkEvents
from steinwatch_edge.actions.runner import ActionRunner
from steinwatch_edge.config import Setup
from steinwatch_edge.delivery.agent import Agent
from steinwatch_edge.sampling.health import HealthLog
from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.sampler import Sampler
from steinwatch_edge.sources.programs import missing_program

log = logging.getLogger(__name__)

_LOOK_UP_S = 0.1


class RunningNode:
    def __init__(self, setup: Setup, show: Callable[[dict[str, Any]], None]) -> None:
        for source in setup.sources:
            source.prepare()
        self._setup, self._show = setup, show
        self._alarms = 0
        self._started = self._signalled = False
        self._watchdog = Watchdog()
        self._agent = Agent(setup.link, self._on_event, limits=setup.limits)
        agent = self._agent
        self._publisher = Publisher(
            agent.publish,
            HealthLog(agent.report).report,
            show,
            agent.describe,
            agent.wait_until_stored,
            agent.expect_own_times,
        )
        self._sampler = Sampler(setup.sources, self._publisher, self._on_end)
        self._runners: list[ActionRunner] = []
        follows_link = any("link-up" in action.on for action in setup.actions)
        self._link_events = LinkEvents(setup.link.state if follows_link else None)

    def run(self) -> None:
        """Return at the end of all input, or after SIGINT or SIGTERM."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        try:
            self._agent.run(on_turn=self._on_turn)
            self._finish_actions()
        finally:
            self._publisher.stopping.set()
            end_children()
            self._sampler.join()
        if self._sampler.error:
            raise self._sampler.error
        self._show({"event": "summary", **self._agent.counts(), "alarms": self._alarms})

    def _on_turn(self) -> None:
        # Nothing starts until the agent holds the state folder, or two agents would both run its actions.
        if not self._started:
            self._started = True
            self._start_actions()
            self._sampler.start()
            labels = ", ".join(source.label for source in self._setup.sources) or "nothing"
            link = self._setup.link
            log.info("node %s started: reading %s, for fusion at %s", link.node, labels, link.fusion)
        self._watchdog.beat()

    def _start_actions(self) -> None:
        for number, action in enumerate(self._setup.actions, start=1):
            # Said now, as the first alarm is a bad time to find out; but no reason to stop watching.
            name = f"action-{number}"
            if problem := missing_program(action.command, action.folder):
                log.warning("%s: %s", name, problem)
                self._agent.report(name, problem)
            self._runners.append(
                ActionRunner(
                    action, name, self._agent.report, self._publisher.stopping, self._setup.link.state
                )
            )

    def _finish_actions(self) -> None:
        for runner in self._runners:
            runner.close()
            while runner.thread.is_alive() and not self._signalled:
                runner.thread.join(_LOOK_UP_S)
                self._watchdog.beat()

    def _on_event(self, event: dict[str, Any]) -> None:
        self._alarms += event["event"] == "alarm"
        if event.get("origin") == "node":
            event = event | {"own": event.get("node") == self._setup.link.node}
        if offered := self._link_events.of(event) if event["event"] == "link" else event:
            for runner in self._runners:
                runner.offer(offered)
        self._show(event)

    def _on_end(self) -> None:
        if self._sampler.error:
            self._agent.stop()
        else:
            self._agent.finish()

    def _on_signal(self, _number: int, _frame: object) -> None:
        self._signalled = True
        self._agent.stop()
