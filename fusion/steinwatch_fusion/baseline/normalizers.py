"""The last stage: whatever is still not N(0, 1) in a stream is made no more alarming than that."""

import numpy as np

from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.kernel import kernel
from steinwatch_fusion.baseline.records import (
    FEW_READINGS,
    MEMORY,
    NORMALIZER,
    SHAPE_PRIOR,
    Floats,
    Records,
    by_field,
    from_fields,
)
from steinwatch_fusion.state.snapshot import State

# A scale estimated too low adds more false alarms than one too high saves. So it is raised by this over
# sqrt n, which is about two of its standard errors.
_DOUBT = 1.5

# A stream with no level to return to is driven by something that is not measured, and training has
# seen only some of what that does. From this spread on, counted in its errors' deviations, it is
# discounted in proportion.
_WANDER_FROM, _WANDER_SLOPE, _MOST_WANDER = 1.2, 3.5, 4.0


class Normalizers:
    def __init__(self) -> None:
        self.records = np.zeros(0, NORMALIZER)

    def add(self, streams: int) -> None:
        self.records = np.concatenate([self.records, _blank(streams)])

    def copy(self) -> "Normalizers":
        other = Normalizers()
        other.records = self.records.copy()
        return other

    def adopt(self, column: int, state: State, saved_column: int) -> None:
        for field in NORMALIZER.names or ():
            self.records[field][column] = state["records"][field][saved_column]

    def forget(self, column: int) -> None:
        self.records[column] = _blank(1)[0]

    def run(self, values: Floats) -> Floats:
        scores = values.copy()
        kernel().normalize(self.records, scores)
        return scores

    def refresh(self, spread: Floats, homeless: Floats) -> None:
        records = self.records
        count = np.maximum(records["count"], 1)
        if (crude := (count <= FEW_READINGS) & (records["fourth"] > 0)).any():
            for field, normal in {"centre": 0, "spread": 1, "second": 1, "fourth": 3}.items():
                records[field][crude] = normal
        remembered = np.minimum(count, 2 * MEMORY)
        kurtosis = records["fourth"] / np.maximum(records["second"] ** 2, DUST)
        excess = np.maximum(kurtosis - 3 - np.sqrt(24 / remembered), 0)
        # Student's t with 1 / tail degrees of freedom has this excess kurtosis. A scale estimated
        # from few readings makes even normal noise a t.
        records["tail"] = np.maximum(excess / (6 + 4 * excess), 1 / (remembered + SHAPE_PRIOR))
        records["doubt"] = 1 + _DOUBT / np.sqrt(remembered)
        extra = homeless * (_WANDER_SLOPE * (spread - _WANDER_FROM)).clip(0, _MOST_WANDER - 1)
        records["wander"] = 1 + extra

    def discounts(self) -> Floats:
        """What each stream's small errors are divided by."""
        return np.asarray(np.maximum(self.records["doubt"], self.records["wander"]))

    def state(self) -> State:
        return {"records": by_field(self.records)}

    def restore(self, state: State) -> None:
        self.records = from_fields(state["records"], NORMALIZER)


def _blank(streams: int) -> Records:
    records = np.zeros(streams, NORMALIZER)
    records["tail"], records["doubt"], records["wander"], records["spread"] = 1 / SHAPE_PRIOR, 1, 1, 1
    return records
