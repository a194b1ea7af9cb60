"""What each runner has been through since the journal's checkpoint, from which it can be built anywhere."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from steinwatch_fusion.daemon.guest import Errand
from steinwatch_fusion.monitor.host import Call, Columns, Host
from steinwatch_fusion.monitor.runner import Runner
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.stepping import Block, catch_up
from steinwatch_fusion.state.snapshot import State

Make = Callable[[], Runner]

_ROWS_AT_ONCE = 256


class _Origin(NamedTuple):
    make: Make
    saved: bool  # the checkpoint has its state
    since: int  # its place in the log


class _Told(NamedTuple):
    name: GroupName
    call: Call[object]


class _Ran(NamedTuple):
    columns: Columns
    blocks: list[Block]  # one after another, with nothing told in between


class Replay:
    """The calls are those of the journal's steps, which bound their number and size."""

    def __init__(self, read_checkpoint: Callable[[], Mapping[GroupName, State]]) -> None:
        self._read_checkpoint = read_checkpoint
        self._origins: dict[GroupName, _Origin] = {}
        self._log: list[_Told | _Ran] = []

    def checkpointed(self, makers: Mapping[GroupName, Make]) -> None:
        self._origins = {name: _Origin(make, True, 0) for name, make in makers.items()}
        self._log = []

    def opened(self, name: GroupName, make: Make) -> None:
        self._origins[name] = _Origin(make, False, len(self._log))

    def told(self, name: GroupName, call: Call[object]) -> None:
        self._log.append(_Told(name, call))

    def ran(self, columns: Columns, block: Block) -> None:
        last = self._log[-1] if self._log else None
        if (
            isinstance(last, _Ran)
            and last.columns is columns
            and last.blocks[0].values.shape[1] == block.values.shape[1]
            and len(last.blocks) * len(block.ticks) < _ROWS_AT_ONCE
        ):
            last.blocks.append(block)
        else:
            self._log.append(_Ran(columns, [block]))

    def errands(self, names: Collection[GroupName]) -> Iterator[tuple[GroupName, Errand]]:
        """Whatever makes these runners as they are now. Rows go many at once, which is far quicker."""
        origins = {name: self._origins[name] for name in names}
        saved = self._read_checkpoint() if any(origin.saved for origin in origins.values()) else {}
        for name, origin in origins.items():
            yield name, partial(Host.open, name=name, make=origin.make)
            if origin.saved:
                yield _errand(name, partial(Runner.restore, state=saved[name]))
        for place, entry in enumerate(self._log):
            if isinstance(entry, _Told):
                if entry.name in origins and place >= origins[entry.name].since:
                    yield _errand(entry.name, entry.call)
                continue
            whole = Block(*map(np.concatenate, zip(*entry.blocks, strict=True)))
            lengths = [len(block.ticks) for block in entry.blocks]
            for name, origin in origins.items():
                if name in entry.columns and place >= origin.since:
                    own = whole._replace(values=whole.values[:, entry.columns[name]])
                    yield _errand(name, partial(catch_up, block=own, lengths=lengths))


def _errand(name: GroupName, call: Call[object]) -> tuple[GroupName, Errand]:
    return name, partial(Host.tell, name=name, call=call)
