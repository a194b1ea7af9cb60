"""What fusion keeps on each Dask worker: a host for some groups' runners, as an actor."""

import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

from steinwatch_fusion.monitor.host import Host
from steinwatch_fusion.thresholds.background import BACKGROUND, Background, NotReady, Simulation
from steinwatch_fusion.thresholds.curves import Curve

Errand = Callable[[Host], Any]


class Request(NamedTuple):
    errands: list[Errand]
    simulated: dict[str, list[Curve]]  # answers to any worker's questions


class Reply(NamedTuple):
    answer: Any  # to the last errand
    questions: dict[str, Simulation]


class _Relay(Background):
    """Thresholds for unusual settings are simulated once, by fusion, and not on every worker."""

    def __init__(self) -> None:
        super().__init__()
        self.simulated: dict[str, list[Curve]] = {}
        self.questions: dict[str, Simulation] = {}

    def result(self, question: str, simulation: Simulation) -> list[Curve]:
        if question not in self.simulated:
            self.questions[question] = simulation
            raise NotReady
        return self.simulated[question]


class Guest:
    def __init__(self) -> None:
        self._host, self._relay, self._calls = Host(), _Relay(), 0

    def serve(self, number: int, pickled: bytes) -> bytes:
        self._calls += 1
        if number != self._calls:  # as when Dask makes the actor anew, on a worker at the same address
            raise RuntimeError("it has lost its groups")
        request: Request = pickle.loads(pickled) if pickled else Request([], {})
        self._relay.simulated |= request.simulated
        self._relay.questions, answer = {}, None
        token = BACKGROUND.set(self._relay)
        try:
            for errand in request.errands:
                answer = errand(self._host)
        finally:
            BACKGROUND.reset(token)
        return pickle.dumps(Reply(answer, self._relay.questions))
