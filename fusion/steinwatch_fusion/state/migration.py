"""Saved state of an earlier format, brought up to date one step at a time."""

from collections.abc import Callable, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.state.snapshot import State


def migrated(state: State, steps: Sequence[Callable[[State], State]], what: str) -> State:
    """`steps[n - 1]` takes format n to n + 1, so the present format is `len(steps) + 1`.

    A step returns a new state, and leaves the one that it was given as it is.
    """
    found, present = state.get("format"), len(steps) + 1
    if not isinstance(found, int) or not 1 <= found <= present:
        raise SteinwatchError(
            f"{what} has format {found!r:.20}, and this release reads up to {present}; upgrade Steinwatch"
        )
    for version in range(found, present):
        state = {**steps[version - 1](state), "format": version + 1}
    return state
