"""The spatial model: where sensors and likely sources stand gives the subspace to shrink toward.

A source m of unknown strength beta_m shifts sensor k by beta_m h(|s_k - z_m|), so the shift is
Z beta with Z_km = h(|s_k - z_m|), and the target is the column space of Z.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.names import match_names

Position = tuple[float, ...] | float

# A source whose pattern differs from a mix of the others' by less than this adds no direction.
_INDEPENDENT = 1e-6


@dataclass(frozen=True)
class SpatialSettings:
    """The `[detection.spatial]` table: `sensors` and `sources`, or else `matrix`."""

    sensors: Mapping[str, Position] = field(default_factory=dict)
    sources: tuple[Position, ...] = ()
    law: Literal["power", "exponential", "gaussian"] = "power"
    exponent: float = 2.0
    scale: float = 1.0
    rows: Mapping[str, Position] = field(default_factory=dict, metadata={"key": "matrix"})

    def __post_init__(self) -> None:
        if self.rows and (self.sensors or self.sources):
            raise SteinwatchError("matrix replaces sensors and sources; give one or the other")
        if not self.rows and not (self.sensors and self.sources):
            raise SteinwatchError("the model is incomplete; give both sensors and sources, or a matrix")
        for name, value in (("exponent", self.exponent), ("scale", self.scale)):
            if not value > 0:
                raise SteinwatchError(f"{name} is {value:g}; make it greater than 0")
        whole = self._all_rows()
        redundant = sorted(set(range(whole.shape[1])) - set(_independent_columns(whole)))
        if redundant:
            fix = "remove it" if self.rows else "remove it, add sensors near it, or change scale"
            raise SteinwatchError(
                f"the target is rank-deficient: {'matrix column' if self.rows else 'source'} "
                f"{redundant[0] + 1} moves no sensor in a way that those before it cannot; {fix}"
            )

    def matrix(self, stream_names: Sequence[str]) -> NDArray[np.float64]:
        """Z for these streams, K x d, of full column rank.

        No source reaches a stream that the model leaves out. Sources that these streams cannot tell
        apart share a column, so d is smaller, and may be 0, while some sensors have yet to join.
        """
        whole = self._all_rows()
        padded = np.vstack([whole, np.zeros(whole.shape[1])])
        present = padded[[-1 if row is None else row for row in self._match(stream_names)]]
        return present[:, _independent_columns(present)]

    def unplaced(self, stream_names: Sequence[str]) -> list[str]:
        """The streams that the model leaves out, perhaps through a misspelt name."""
        return [
            name for name, row in zip(stream_names, self._match(stream_names), strict=True) if row is None
        ]

    def _match(self, stream_names: Sequence[str]) -> list[int | None]:
        return match_names(stream_names, list(self.rows or self.sensors))

    def _all_rows(self) -> NDArray[np.float64]:
        if self.rows:
            return _stack({f"matrix row {name!r}": row for name, row in self.rows.items()})
        places = _stack(
            {f"sensor {name!r}": place for name, place in self.sensors.items()}
            | {f"source {number}": place for number, place in enumerate(self.sources, 1)}
        )
        sensors, sources = places[: len(self.sensors)], places[len(self.sensors) :]
        with np.errstate(over="ignore"):
            return self._attenuation(np.linalg.norm(sensors[:, None] - sources, axis=2) / self.scale)

    def _attenuation(self, distance: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.law == "power":
            # h = min(1, r^-exponent)
            return np.asarray(np.maximum(distance, 1.0) ** -self.exponent)
        return np.asarray(np.exp(-distance if self.law == "exponential" else -(distance**2) / 2))


def _stack(vectors: Mapping[str, Position]) -> NDArray[np.float64]:
    arrays = {label: np.atleast_1d(np.asarray(vector, dtype=float)) for label, vector in vectors.items()}
    first, model = next(iter(arrays.items()))
    for label, array in arrays.items():
        if not array.size or not np.isfinite(array).all():
            raise SteinwatchError(f"{label} is {vectors[label]!r}; give one or more finite numbers")
        if array.shape != model.shape:
            raise SteinwatchError(
                f"{label} has {array.size} numbers and {first} has {model.size}; give them all as many"
            )
    return np.array(list(arrays.values()))


def _independent_columns(matrix: NDArray[np.float64]) -> list[int]:
    """The columns that add a direction to those before them, whatever their scale."""
    peaks = np.abs(matrix).max(axis=0, initial=0.0)
    kept: list[int] = []
    for column in np.flatnonzero(peaks).tolist():
        trial = [*kept, column]
        if np.linalg.matrix_rank(matrix[:, trial] / peaks[trial], tol=_INDEPENDENT) == len(trial):
            kept = trial
    return kept
