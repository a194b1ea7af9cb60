"""State that is kept for each stream, in named arrays."""

from collections.abc import Iterator
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from steinwatch_fusion.state.snapshot import State, for_state

Chosen = NDArray[np.intp] | NDArray[np.bool_] | list[int]

_PIECE = 256


def in_pieces(chosen: NDArray[np.bool_]) -> Iterator[slice | NDArray[np.intp]]:
    """The chosen streams, so few at a time that work on them stays in the cache, and as a slice if it can."""
    columns = np.flatnonzero(chosen)
    for start in range(0, len(columns), _PIECE):
        piece = columns[start : start + _PIECE]
        yield slice(piece[0], piece[-1] + 1) if piece[-1] - piece[0] < len(piece) else piece


class PerStream:
    """Each keyword names an attribute and gives one new stream's value. The streams are the last axis."""

    saved: ClassVar[tuple[str, ...]] = ()  # further attributes, which are replaced and never changed in place

    def __init__(self, **blanks: ArrayLike) -> None:
        self.streams = 0
        self._blanks: dict[str, NDArray[Any]] = {k: np.asarray(v)[..., None] for k, v in blanks.items()}
        for name, blank in self._blanks.items():
            setattr(self, name, blank[..., :0])

    def add(self, streams: int) -> None:
        self.streams += streams
        for name, blank in self._blanks.items():
            setattr(self, name, np.concatenate([getattr(self, name), blank.repeat(streams, -1)], -1))

    def forget(self, chosen: Chosen) -> None:
        for name, blank in self._blanks.items():
            getattr(self, name)[..., chosen] = blank

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        """Take these streams from a saved state."""
        for name in self._blanks:
            getattr(self, name)[..., columns] = state[name][..., saved_columns]

    def state(self) -> State:
        arrays = {name: for_state(getattr(self, name)) for name in self._blanks}
        return arrays | {name.lstrip("_"): getattr(self, name) for name in self.saved}

    def restore(self, state: State) -> None:
        for name in self._blanks:
            setattr(self, name, state[name].copy())
            self.streams = state[name].shape[-1]
        for name in self.saved:
            setattr(self, name, state[name.lstrip("_")])


class Part(Protocol):
    def add(self, streams: int) -> None: ...

    def forget(self, chosen: Chosen) -> None: ...

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Parts:
    """Several stages as one. Each is saved under its keyword."""

    def __init__(self, **parts: Part | None) -> None:
        self._parts = {name: part for name, part in parts.items() if part is not None}

    def add(self, streams: int) -> None:
        for part in self._parts.values():
            part.add(streams)

    def forget(self, chosen: Chosen) -> None:
        for part in self._parts.values():
            part.forget(chosen)

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        for name, part in self._parts.items():
            if name in state:
                part.adopt(columns, state[name], saved_columns)

    def state(self) -> State:
        return {name: part.state() for name, part in self._parts.items()}

    def restore(self, state: State) -> None:
        for name, part in self._parts.items():
            part.restore(state[name])
