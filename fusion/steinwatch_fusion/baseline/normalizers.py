"""The last stage: whatever is still not N(0, 1) in a stream is made no more alarming than that."""

import numpy as np

from steinwatch_fusion.baseline.kernel import load_kernel
from steinwatch_fusion.baseline.records import (
    NORMALIZER,
    SHAPE_MEMORY,
    SPANS,
    Floats,
    Mask,
    Records,
    as_table,
    by_field,
    from_fields,
)
from steinwatch_fusion.state.snapshot import State

_IMMATURE = 48  # readings, in which the first, crude forecasts are to blame for whatever is odd
_UNIT = np.sqrt(2 * SPANS - 1)  # gives moving averages of N(0, 1) variance 1
_STRAYING = 2.5  # deviations of such an average

# A stream with no level to return to is driven by something that is not measured, and training has
# seen only some of what that does. From this spread on, counted in its errors' deviations, it is
# discounted in proportion.
_WANDER_FROM, _WANDER_SLOPE, _MOST_WANDER = 1.2, 3.5, 4.0


class Normalizers:
    def __init__(self) -> None:
        self._kernel = load_kernel()
        self.records = np.zeros(0, NORMALIZER)
        self._at_rest = self.records.copy()  # as they were at the last refresh outside an excursion

    def add(self, streams: int) -> None:
        self.records = np.concatenate([self.records, _blank(streams)])
        self._at_rest = np.concatenate([self._at_rest, _blank(streams)])

    def adopt(self, column: int, state: State, saved_column: int) -> None:
        for field, saved in state["records"].items():
            self.records[field][column] = saved[saved_column]
        self._at_rest[column] = self.records[column]

    def forget(self, column: int) -> None:
        self.records[column] = self._at_rest[column] = _blank(1)[0]

    def run(self, values: Floats) -> Floats:
        scores = values.copy()
        self._kernel.normalize(self.records, scores)
        return scores

    def straying(self) -> Mask:
        """The streams that may be in a change, which should be found before it is learned."""
        return np.asarray((np.abs(self.records["sums"]) * _UNIT).max(axis=1) > _STRAYING * self.discounts())

    def refresh(self, spread: Floats, homeless: Floats, straying: Mask) -> None:
        records = self.records
        count = np.maximum(records["count"], 1)
        if (crude := (count <= _IMMATURE) & (records["fourth"] > 0)).any():
            for field, normal in {"centre": 0, "spread": 1, "second": 1, "fourth": 3}.items():
                records[field][crude] = normal
        remembered = np.minimum(count, 2 * SHAPE_MEMORY)
        kurtosis = records["fourth"] / np.maximum(records["second"] ** 2, 1e-6)
        excess = np.maximum(kurtosis - 3 - np.sqrt(24 / remembered), 0)
        # Student's t with 1 / tail degrees of freedom has this excess kurtosis. A scale estimated
        # from few readings makes even normal noise a t.
        tail = np.maximum(excess / (6 + 4 * excess), 1 / (remembered + 8))
        records["tail"] = np.where(straying, records["tail"], tail)
        # A scale estimated too low adds more false alarms than one too high saves, so one standard
        # error of the estimates is allowed for.
        records["doubt"] = 1 + 1 / np.sqrt(remembered)
        extra = homeless * (_WANDER_SLOPE * (spread - _WANDER_FROM)).clip(0, _MOST_WANDER - 1)
        records["wander"] = 1 + extra
        np.copyto(as_table(self._at_rest), as_table(records), where=~straying[:, None])

    def discounts(self) -> Floats:
        """What each stream's small errors are divided by."""
        return np.asarray(np.maximum(self.records["doubt"], self.records["wander"]))

    def forget_excursions(self, chosen: Mask) -> None:
        self.records["sums"][chosen] = 0

    def roll_back(self, chosen: Mask) -> None:
        """The rows that led up to an alarm are not what these streams are like."""
        for field in ("centre", "spread", "second", "fourth"):
            self.records[field][chosen] = self._at_rest[field][chosen]

    def state(self) -> State:
        return {"records": by_field(self.records), "at_rest": by_field(self._at_rest)}

    def restore(self, state: State) -> None:
        self.records, self._at_rest = (from_fields(state[key], NORMALIZER) for key in ("records", "at_rest"))


def _blank(streams: int) -> Records:
    records = np.zeros(streams, NORMALIZER)
    records["tail"], records["doubt"], records["wander"], records["spread"] = 0.05, 1, 1, 1
    return records
