"""A host that keeps the runners on a cluster's workers, and in this process while there is no worker.

The fleet moves in step: each call goes to all places at once, and returns when all have answered. If a
worker is lost meanwhile, its runners are rebuilt elsewhere as they were before the call, and are given
the call again. So the fleet gets each answer once, and the same answer as from a plain host.
"""

import pickle
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from steinwatch_fusion.cluster.roster import Roster, Worker
from steinwatch_fusion.daemon import balance
from steinwatch_fusion.daemon.guest import Errand, Reply, Request
from steinwatch_fusion.daemon.replay import Make, Replay
from steinwatch_fusion.monitor.host import Call, Columns, Host, Share
from steinwatch_fusion.monitor.runner import Runner
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.stepping import Block
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.background import NotReady, Simulation, answer_to
from steinwatch_fusion.thresholds.curves import Curve

T = TypeVar("T")


class Spread(Host):
    """Until its first checkpoint it uses no worker, so another spread may still be using them."""

    def __init__(self, roster: Roster, read_checkpoint: Callable[[], Mapping[GroupName, State]]) -> None:
        super().__init__()
        self.places: dict[GroupName, Worker | None] = {}
        self.streams: dict[GroupName, int] = {}
        self.awaited: set[GroupName] = set()  # the groups that have yet to take the block of this run
        self._roster, self._here, self._replay = roster, Host(), Replay(read_checkpoint)
        self._unsent: dict[Worker, Request] = {}  # for each worker in use
        self._columns: Columns = {}
        self._new: set[GroupName] = set()
        self._simulated: dict[str, list[Curve]] = {}
        self._unanswered: set[str] = set()
        self._thresholds_moved = False

    def open(self, name: GroupName, make: Make) -> None:
        """A new group starts here, and moves before its first run, when its size is known."""
        self.places[name], self.streams[name] = None, 0
        self._new.add(name)
        self._replay.opened(name, make)
        self._here.open(name, make)

    def close(self, name: GroupName) -> None:
        self._send(self.places.pop(name), partial(Host.close, name=name))
        del self.streams[name]

    def tell(self, name: GroupName, call: Call[object]) -> None:
        self._replay.told(name, call)
        self._send(self.places[name], partial(Host.tell, name=name, call=call))

    def order(self, calls: Mapping[GroupName, Call[T]]) -> dict[GroupName, T]:
        answers = self._try(calls)
        for name, call in calls.items():  # one that raised may have changed something too
            self._replay.told(name, partial(_tried, call))
        return _unless_raised(answers)

    def ask(self, calls: Mapping[GroupName, Call[T]]) -> dict[GroupName, T]:
        return _unless_raised(self._try(calls))

    def run(self, columns: Columns, block: Block, traced: bool) -> list[Share]:
        if columns is not self._columns:
            self._columns = columns
            self.streams |= {name: len(own) for name, own in columns.items()}
            if self._new and self._unsent:
                self._move({name: worker for name, worker in self._moves().items() if name in self._new})
            self._new = set()

        def columns_of(names: list[GroupName]) -> Any:
            return np.concatenate([columns[name] for name in names])

        def errand(names: list[GroupName]) -> Errand:
            own = block._replace(values=block.values[:, columns_of(names)])
            return partial(Host.step, names=names, block=own, traced=traced)

        self.awaited = set(columns)
        answers = self._exchange(columns, errand)
        self._replay.ran(columns, block)
        return [Share(names, columns_of(names), stepped) for names, stepped in answers]

    @property
    def wants_checkpoint(self) -> bool:
        """Groups move just after a checkpoint, when there is nothing to take again."""
        return self._thresholds_moved or bool(self._moves())

    def checkpointed(self, makers: Mapping[GroupName, Make]) -> None:
        self._replay.checkpointed(makers)
        self._thresholds_moved, self._new = False, set()
        for worker in self._roster.workers:
            self._request_for(worker)
        self._move(self._moves())

    def _try(self, calls: Mapping[GroupName, Call[T]]) -> dict[GroupName, Any]:
        def errand(names: list[GroupName]) -> Errand:
            return partial(Host.ask, calls={name: partial(_tried, calls[name]) for name in names})

        answers = {name: each for _, part in self._exchange(calls, errand) for name, each in part.items()}
        return {name: answers[name] for name in calls}

    def _exchange(
        self, names: Collection[GroupName], errand: Callable[[list[GroupName]], Errand]
    ) -> list[tuple[list[GroupName], Any]]:
        """Give each place one errand for its groups, until all groups have answered."""
        answers: list[tuple[list[GroupName], Any]] = []
        rebuilt: set[GroupName] = set()
        while True:
            # A rebuilt runner has not had this errand, even if the lost one had answered it.
            answers = [(own, answer) for own, answer in answers if own[0] not in rebuilt]
            answered = {name for own, _ in answers for name in own}
            by_place: dict[Worker | None, list[GroupName]] = {}
            for name in names:
                if name not in answered:
                    by_place.setdefault(self.places[name], []).append(name)
            if not by_place:
                return answers
            if rebuilt := self._replace_the_lost():
                continue
            if here := by_place.pop(None, None):
                with self._here.between_groups(self._meanwhile):
                    answers.append((here, errand(here)(self._here)))
                self.awaited.difference_update(here)
            for worker, own in by_place.items():
                self._send(worker, errand(own))
            for worker, pickled in self._roster.answers(self._take_requests()):
                reply: Reply = pickle.loads(pickled)
                if worker in by_place:
                    answers.append((by_place[worker], reply.answer))
                    self.awaited.difference_update(by_place[worker])
                if self._answer(reply.questions):
                    rebuilt |= self._rebuild({name: at for name, at in self.places.items() if at is worker})

    def _take_requests(self) -> dict[Worker, bytes]:
        from distributed.protocol.pickle import dumps  # it can send a lambda too

        requests = {worker: request for worker, request in self._unsent.items() if any(request)}
        self._unsent |= {worker: Request([], {}) for worker in requests}
        return {worker: dumps(request) for worker, request in requests.items()}  # type: ignore[no-untyped-call]

    def _answer(self, questions: Mapping[str, Simulation]) -> bool:
        """Return whether a worker has gone without thresholds that a runner here would have had."""
        went_without = False
        for question, simulation in questions.items():
            try:
                curves = answer_to(question, simulation)
            except NotReady:
                self._unanswered.add(question)
                continue
            self._simulated[question] = curves
            for request in self._unsent.values():
                request.simulated[question] = curves
            if question in self._unanswered:  # earlier steps must not be taken again with the new thresholds
                self._thresholds_moved = True
            else:
                went_without = True
        return went_without

    def _replace_the_lost(self) -> set[GroupName]:
        if not (lost := {worker for worker in self._unsent if worker.trouble}):
            return set()
        self._unsent = {worker: request for worker, request in self._unsent.items() if worker not in lost}
        moves = self._moves()
        return self._rebuild({name: moves.get(name) for name, place in self.places.items() if place in lost})

    def _moves(self) -> dict[GroupName, Worker]:
        return balance.moves(self.streams, self.places, self._roster.workers)

    def _move(self, moves: Mapping[GroupName, Worker]) -> None:
        for name in moves:
            self._send(self.places[name], partial(Host.close, name=name))
        self._rebuild(moves)

    def _rebuild(self, places: Mapping[GroupName, Worker | None]) -> set[GroupName]:
        self.places |= places
        for name, errand in self._replay.errands(places) if places else ():
            self._send(places[name], errand)
            if places[name] is None:
                self._roster.meanwhile()
        return set(places)

    def _send(self, place: Worker | None, errand: Errand) -> None:
        """A worker gets it with the next exchange."""
        if place is None:
            errand(self._here)
        else:
            self._request_for(place).errands.append(errand)

    def _request_for(self, worker: Worker) -> Request:
        if worker not in self._unsent:
            self._unsent[worker] = Request([_empty], dict(self._simulated))
        return self._unsent[worker]


class _Raised(NamedTuple):
    error: Exception


def _tried(call: Call[object], runner: Runner) -> object:
    """An error in a call is the caller's to see, and no fault of the worker."""
    try:
        return call(runner)
    except Exception as error:
        return _Raised(error)


def _unless_raised(answers: dict[GroupName, Any]) -> dict[GroupName, Any]:
    for answer in answers.values():
        if isinstance(answer, _Raised):
            raise answer.error
    return answers


def _empty(host: Host) -> None:
    """Of what it held before the config was reloaded."""
    host.runners.clear()
