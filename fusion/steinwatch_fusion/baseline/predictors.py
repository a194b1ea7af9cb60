"""The first stage: each stream's error against a forecast from its own past."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.combination import combine
from steinwatch_fusion.baseline.facts import NEVER
from steinwatch_fusion.baseline.held import Habits
from steinwatch_fusion.baseline.kernel import kernel
from steinwatch_fusion.baseline.records import (
    AVERAGES,
    CALM,
    DWELL,
    FEW_RUNS,
    FINE_STEP,
    FORECASTS,
    LAGS,
    LEVEL,
    MEMORY,
    PAIRS,
    PREDICTOR,
    SCALE_MEMORY,
    Flag,
    Floats,
    Mask,
    as_table,
    by_field,
    from_fields,
    least_variance,
)
from steinwatch_fusion.state.columns import in_pieces
from steinwatch_fusion.state.snapshot import State

# A model is fitted anew when its readings have grown by a quarter: often enough that its error
# does not linger, and seldom enough that a change is found before it is learned.
GROWTH = 1 / 4
_COARSE = 1.5  # deviations; a wider rounding step biases the mean, since the noise no longer dithers it
_REPEATING = 1.3  # readings at each value, from which the usual move is one step of the rounding
_HOMING = (2.0, 3.5)  # the t statistics between which a return to the level becomes beyond doubt
_FAR_SPREAD = (15.0, 30.0)  # from which a return takes far longer than the bank looks back, however sure
_RESPONSE = 10  # readings, in which the bank finds a plain shift
_SLOW_RESPONSE = 0.75  # of a step, that is then still in the errors


class Errors(NamedTuple):
    """N x K each. The first two are NaN where a reading is missing or is no evidence."""

    standardized: Floats
    expected: Floats
    flags: NDArray[np.int8]


class Predictors:
    def __init__(self) -> None:
        self.records = np.zeros(0, PREDICTOR)
        # The error products behind the weights, and their count.
        self._fitted = np.zeros((0, len(PAIRS[0]) + 1))

    def add(self, streams: int) -> None:
        self.records = np.concatenate([self.records, np.zeros(streams, PREDICTOR)])
        self._fitted = np.pad(self._fitted, ((0, streams), (0, 0)))

    def copy(self) -> "Predictors":
        """One that can run ahead."""
        other = Predictors()
        other.records = self.records.copy()
        return other

    def pin(self, column: int, mean: float, variance: float) -> None:
        """Take this stream for white noise of a known mean and variance."""
        record = self.records[column]
        record["forecasts"], record["weights"] = mean, np.eye(FORECASTS)[LEVEL]
        record["variance"], record["step_variance"] = variance, 2 * variance
        record["started"] = record["pinned"] = 1
        record["level_count"] = record["recent_count"] = record["calm"] = NEVER

    def adopt(self, column: int, state: State, saved_column: int) -> None:
        """Take over a saved stream, whose recent past is long gone."""
        for field, saved in state["records"].items():
            self.records[field][column] = saved[saved_column]
        self._fitted[column] = state["fitted"][saved_column]
        record = self.records[column]
        for field in ("recent_count", "run", "idle_rows", "idle_ticks", "gap", "condition"):
            record[field] = 0

    def run(self, steps: Floats, values: Floats, cycle: Floats) -> Errors:
        errors = Errors(np.empty(values.shape), np.empty(values.shape), np.empty(values.shape, np.int8))
        kernel().predict(self.records, steps, values, cycle, *errors)
        return errors

    def forget(self, column: int) -> None:
        as_table(self.records)[column] = self._fitted[column] = 0

    def due(self, growth: float, more: int = 0) -> Mask:
        """The streams whose readings have grown by this share since their fit, and by so many more."""
        return np.asarray(self.records["fresh"] >= np.maximum(growth * self._fitted[:, -1] + more, FORECASTS))

    def refresh(self, due: Mask) -> None:
        records = self.records
        if (starting := (records["started"] == 0) & (records["count"] >= FORECASTS)).any():
            self._start(starting)
        for piece in in_pieces(due):
            self._fit(np.arange(len(records))[piece], self.coarse())

    def restart(self, chosen: Mask) -> None:
        """Go on from wherever these streams now are."""
        self.records["recent_count"][chosen] = self.records["level_count"][chosen] = 0

    def are_restarted(self) -> bool:
        """Whether all have lately left their old levels behind, and would be slow to follow a way back."""
        since, count = self.records["level_count"], self.records["count"]
        lately = ((since < MEMORY / 2) & (count - since > SCALE_MEMORY)).all()
        return bool(lately and self.step_responses().mean() > _SLOW_RESPONSE)

    def rest(self, at_bound: Mask) -> None:
        """A stream that is frozen at its least or its most is off or saturated, and may well be so again.

        The end of a stuck run doubles the longest run, which then is as long as this one.
        """
        records = self.records
        resting = at_bound & (records["condition"] == Flag.STUCK)
        records["longest"][resting] = np.maximum(records["longest"], (records["run"] - 1) / 2)[resting]

    def discard_fresh(self, chosen: Mask) -> None:
        self.records["products"][chosen] = self.records["fresh"][chosen] = 0

    def deviations(self) -> Floats:
        """Of the forecast errors, in each sensor's own units."""
        return np.asarray(np.sqrt(np.maximum(self.records["variance"], least_variance(self.records))))

    def coarse(self) -> Mask:
        """The streams whose rounding is wider than their noise."""
        records = self.records
        return np.asarray(
            (records["longest"] > 1) & (records["quantum"] > _COARSE * np.sqrt(records["variance"]))
        )

    def habits(self) -> Habits:
        records = self.records
        flickers = (records["runs"] >= FEW_RUNS) | ((records["runs"] >= 2) & (records["hold"] >= 2))
        rounded = flickers | (records["quantum"] <= FINE_STEP * np.abs(records["last"]))
        lingers = np.maximum(records["hold"], records["count"] / np.maximum(records["runs"], 1))
        guess = FINE_STEP * np.abs(records["last"]) * (records["runs"] == 0)
        return Habits(
            known=records["started"] != 0,
            level=records["forecasts"][:, LAGS].copy(),
            deviation=self.deviations(),
            step=np.where(rounded & (lingers > _REPEATING), records["quantum"], 0) + guess,
            still=lingers >= DWELL,
            interval=np.maximum(records["usual_idle"], 1),
            longest_run=np.maximum(records["longest"], np.where(records["runs"] < FEW_RUNS, np.inf, 0)),
        )

    def wandering(self) -> tuple[Floats, Floats]:
        """Each stream's spread over that of its errors; and the doubt, 0 to 1, that it returns to a level."""
        spread = np.sqrt(self._fitted[:, -2] / np.maximum(self._fitted[:, -1], 1)) / self.deviations()
        doubt = np.interp(self.records["homing"], _HOMING, [1.0, 0.0])
        return spread, np.maximum(doubt, np.interp(spread, _FAR_SPREAD, [0.0, 1.0]))

    def step_responses(self) -> Floats:
        """The share of a small step that is still in the errors a few readings later."""
        unfollowed = np.concatenate([np.zeros(LAGS), (1 - 1 / AVERAGES) ** _RESPONSE, [1.0]])
        return np.asarray(np.maximum(self.records["weights"] @ unfollowed, 1 / _RESPONSE))

    def state(self) -> State:
        return {"records": by_field(self.records), "fitted": self._fitted.copy()}

    def restore(self, state: State) -> None:
        self.records, self._fitted = from_fields(state["records"], PREDICTOR), state["fitted"].copy()

    def _start(self, chosen: Mask) -> None:
        """Begin from medians, because a sensor's very first reading is often wild."""
        records = self.records
        first = records["forecasts"][chosen]
        middle = np.median(first, axis=1, keepdims=True)
        variance = np.sort((first - middle) ** 2, axis=1)[:, -3]
        records["forecasts"][chosen] = middle
        records["weights"][chosen] = np.eye(FORECASTS)[LAGS]
        records["variance"][chosen] = records["step_variance"][chosen] = 2 * variance
        records["level_count"][chosen] = records["recent_count"][chosen] = FORECASTS // 2
        records["started"][chosen] = 1
        records["calm"][chosen] = CALM

    def _fit(self, due: NDArray[np.intp], coarse: Mask) -> None:
        records = self.records
        fresh = np.column_stack([records["products"][due], records["fresh"][due]])
        fitted = self._fitted[due] = self._fitted[due] * np.exp(-fresh[:, -1:] / MEMORY) + fresh
        records["products"][due] = records["fresh"][due] = 0
        records["weights"][due], variance, records["homing"][due] = combine(
            fitted[:, :-1], fitted[:, -1], coarse[due]
        )
        # The running variance remembers the errors of the first, crude weights, which can be far larger.
        young = fitted[:, -1] < AVERAGES[-1]
        records["variance"][due[young]] = np.minimum(records["variance"][due], 2 * variance)[young]
