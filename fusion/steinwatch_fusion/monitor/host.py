"""Where the groups' runners live, and the only way to reach them.

This host keeps them in this process; `daemon/spread.py` keeps them on a cluster's workers. There a call
is pickled, and may be made again on a rebuilt runner. So a call holds its arguments by value, and neither
reads nor changes anything but the runner that it is given.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.monitor.runner import Runner
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.stepping import Block, Stepped, step

T = TypeVar("T")
Call = Callable[[Runner], T]
Columns = Mapping[GroupName, NDArray[np.intp]]  # each group's; it is replaced, and never changed


class Share(NamedTuple):
    """What the groups in one place made of a block."""

    groups: list[GroupName]
    columns: NDArray[np.intp]
    stepped: Stepped


class Host:
    def __init__(self) -> None:
        self.runners: dict[GroupName, Runner] = {}
        self._meanwhile: Callable[[], object] | None = None

    @contextlib.contextmanager
    def between_groups(self, meanwhile: Callable[[], object] | None) -> Iterator[None]:
        """Inside, `step` calls this before each group but the first."""
        self._meanwhile = meanwhile
        try:
            yield
        finally:
            self._meanwhile = None

    def open(self, name: GroupName, make: Callable[[], Runner]) -> None:
        self.runners[name] = make()

    def close(self, name: GroupName) -> None:
        del self.runners[name]

    def tell(self, name: GroupName, call: Call[object]) -> None:
        """A change that has no answer and is never refused. It is made before any later call."""
        call(self.runners[name])

    def order(self, calls: Mapping[GroupName, Call[T]]) -> dict[GroupName, T]:
        """Changes, with their answers."""
        return self.ask(calls)

    def ask(self, calls: Mapping[GroupName, Call[T]]) -> dict[GroupName, T]:
        """Questions, which change nothing."""
        return {name: call(self.runners[name]) for name, call in calls.items()}

    def run(self, columns: Columns, block: Block, traced: bool) -> list[Share]:
        if not (names := list(columns)):
            return []
        own = np.concatenate(list(columns.values()))
        return [Share(names, own, self.step(names, block._replace(values=block.values[:, own]), traced))]

    def step(self, names: list[GroupName], block: Block, traced: bool) -> Stepped:
        return step([self.runners[name] for name in names], block, traced, self._meanwhile)
