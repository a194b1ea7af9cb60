"""The last stage: whatever is still not N(0, 1) in a stream is made no more alarming than that."""

from collections.abc import Sequence

import numpy as np

from steinwatch_fusion.baseline.kernel import load_kernel
from steinwatch_fusion.baseline.names import listed
from steinwatch_fusion.baseline.records import (
    NORMALIZER,
    SHAPE_MEMORY,
    SPANS,
    Floats,
    Mask,
    as_table,
    from_table,
)
from steinwatch_fusion.snapshot import State

_PEAK_MEMORY = 100_000.0  # rows
_NOTABLE_DAMPING = 1.3
_IMMATURE = 48  # readings, in which the forecasts themselves are to blame for an excursion
PK = [50.0, 3.0, 1.4, 8, 1.0]


class Normalizers:
    def __init__(self) -> None:
        self._kernel = load_kernel()
        self.records = np.zeros(0, NORMALIZER)

    def add(self, streams: int) -> None:
        added = np.zeros(streams, NORMALIZER)
        added["tail"], added["damping"], added["spread"] = 0.05, 1, 1
        self.records = np.concatenate([self.records, added])

    def adopt(self, column: int, state: State, saved_column: int) -> None:
        as_table(self.records)[column] = state["records"][saved_column]

    def run(self, values: Floats, learn: bool) -> Floats:
        scores = values.copy()
        self._kernel.normalize(self.records, scores, learn)
        return scores

    def refresh(self, rows: int, wander: Floats) -> None:
        records = self.records
        count = np.maximum(records["count"], 1)
        excess = np.maximum(records["fourth"] / np.maximum(records["second"] ** 2, 1e-6) - 3, 0)
        # Student's t with 1 / tail degrees of freedom has this excess kurtosis. A scale estimated
        # from few readings makes even normal noise a t.
        records["tail"] = np.maximum(excess / (6 + 4 * excess), 1 / np.minimum(count + 8, SHAPE_MEMORY))
        records["peaks"] *= (np.exp(-rows / _PEAK_MEMORY) * (count > _IMMATURE))[:, None]
        records["pending"] *= (count > _IMMATURE)[:, None]
        # A stream that has strayed further than white noise would in that time is damped to match.
        plausible = np.sqrt(2 * np.log(PK[0] * np.minimum(count, _PEAK_MEMORY)[:, None] / SPANS + 20))
        records["damping"] = (records["peaks"] * np.sqrt(2 * SPANS - 1) / plausible).max(
            axis=1, initial=1.0
        ) ** PK[4]
        records["damping"] = np.maximum(records["damping"], np.minimum(wander ** PK[2], PK[1]))

    def accept_excursions(self) -> None:
        """Count the excursions still under way as normal: they were in the training data."""
        self.records["peaks"] = np.maximum(self.records["peaks"], self.records["pending"])
        self.forget_excursions(np.ones(len(self.records), bool))

    def forget_excursions(self, chosen: Mask) -> None:
        self.records["sums"][chosen] = self.records["pending"][chosen] = 0

    def state(self) -> State:
        return {"records": as_table(self.records).copy()}

    def restore(self, state: State) -> None:
        self.records = from_table(state["records"], NORMALIZER)


def damping_notes(streams: Sequence[str], damping: Floats) -> list[str]:
    notable = sorted(
        (-round(factor, 1), name)
        for name, factor in zip(streams, damping.tolist(), strict=True)
        if factor >= _NOTABLE_DAMPING
    )
    if not notable:
        return []
    return [
        "Some streams have strayed further than their model allows, so a shift in them must be larger "
        f"to count: {listed([f'{name} ({-factor} times)' for factor, name in notable])}. "
        "If that was a fault and not their habit, learn again."
    ]
