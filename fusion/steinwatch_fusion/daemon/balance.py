"""Which worker gets which group."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

Group = TypeVar("Group", bound=Hashable)
Place = TypeVar("Place", bound=Hashable)

_CALL_STREAMS = 75  # a call of a pipeline costs about as much as this many streams do in it


def moves(
    streams: Mapping[Group, int], places: Mapping[Group, Place | None], workers: Sequence[Place]
) -> dict[Group, Place]:
    """A worker for each group that is on none, and for as few others as will level the load."""
    if not workers:
        return {}
    weights = {group: count + _CALL_STREAMS for group, count in streams.items()}
    held: dict[Place, list[Group]] = {worker: [] for worker in workers}
    loads, moved = dict.fromkeys(workers, 0), dict[Group, Place]()

    def put(group: Group, worker: Place) -> None:
        held[worker].append(group)
        loads[worker] += weights[group]

    homeless = []
    for group in sorted(weights, key=weights.__getitem__, reverse=True):
        if (place := places[group]) is not None and place in held:
            put(group, place)
        else:
            homeless.append(group)
    for group in homeless:
        moved[group] = min(workers, key=loads.__getitem__)
        put(group, moved[group])
    while True:
        lightest, *others = sorted(workers, key=loads.__getitem__)
        # After such a move the giver is still no lighter than the taker, so no group ever moves back.
        spare = (
            (group, worker)
            for worker in reversed(others)
            for group in held[worker]
            if 2 * weights[group] <= loads[worker] - loads[lightest]
        )
        if not (found := next(spare, None)):
            return moved
        group, giver = found
        held[giver].remove(group)
        loads[giver] -= weights[group]
        moved[group] = lightest
        put(group, lightest)
