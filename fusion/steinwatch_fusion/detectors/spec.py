"""All that defines a detector, checked once."""

import hashlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors.arrays import Floats, as_floats
from steinwatch_fusion.detectors.table import KINDS, NAMES, DetectorKind
from steinwatch_fusion.detectors.targets import check_target, target_rank
from steinwatch_fusion.detectors.tick import LARGEST_READING


@dataclass(frozen=True, eq=False)
class DetectorSpec:
    """Specs are equal, and hash alike, when they define the same statistic.

    A window or a target that the detector has no use for is checked and then ignored, so that one set
    of settings serves a whole bank. `options` keeps only what differs from the defaults.
    """

    name: str
    streams: int
    window: int = 200
    target: str | Floats = "mean"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.name not in NAMES:
            raise SteinwatchError(
                f"the detector {self.name!r} is not known; {suggest(str(self.name), NAMES)}"
            )
        object.__setattr__(self, "streams", check_count(self.streams, "streams"))
        object.__setattr__(self, "window", check_count(self.window, "window"))
        object.__setattr__(self, "target", check_target(self.target, self.streams))
        checked = {key: self._checked(key, value) for key, value in self.options.items()}
        changed = {
            key: checked[key] for key in sorted(checked) if checked[key] is not self.kind.defaults[key]
        }
        object.__setattr__(self, "options", changed)
        if self.kind.needs_subspace and not self.rank:
            raise SteinwatchError("least squares needs a subspace to fit; use the target 'mean' or a matrix")
        if "point" in changed and not isinstance(self.target, str):
            raise SteinwatchError("both a point and a target matrix were given; give one of them")

    @property
    def kind(self) -> DetectorKind:
        return KINDS[self.name]

    def build(self) -> Any:
        """Only for detectors that the first release pickled, which name this method."""
        return pkgutil.resolve_name("steinwatch_fusion:Detector")(self)

    def option(self, key: str) -> Any:
        return self.options.get(key, self.kind.defaults[key])

    @property
    def uses_window(self) -> bool:
        return self.kind.uses_window

    @property
    def rank(self) -> int:
        """The dimension of the subspace in use: 0 for none, for a point, and after a fallback."""
        if not self.kind.uses_target or "point" in self.options:
            return 0
        rank = target_rank(self.target)
        return 0 if self.kind.shrinks and rank >= self.streams - 2 else rank

    @property
    def note(self) -> str | None:
        """What to tell the user when there are too few streams to shrink as asked."""
        if not self.kind.shrinks:
            return None
        if self.streams <= 2:
            return f"{self.name} uses maximum likelihood: shrinking needs 3 streams, not {self.streams}"
        wanted = 0 if "point" in self.options else target_rank(self.target)
        if wanted > self.rank:
            return (
                f"{self.name} shrinks toward zero: its target needs {wanted + 3} streams, not {self.streams}"
            )
        return None

    @cached_property
    def digest(self) -> str:
        """The same in every process and on every machine."""
        parts = [self.name, self.streams, self.window if self.uses_window else 0, self.rank]
        parts += [self.target if self.rank else "", *(part for pair in self.options.items() for part in pair)]
        digest = hashlib.sha256()
        for part in parts:
            digest.update(
                part.astype("<f8").tobytes() if isinstance(part, np.ndarray) else f"{part};".encode()
            )
        return digest.hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DetectorSpec) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def _checked(self, key: str, value: object) -> bool | Floats | None:
        if key not in self.kind.defaults:
            known = ["window", "target", *self.kind.defaults]
            raise SteinwatchError(f"{self.name} has no option {key!r}; {suggest(str(key), known)}")
        if self.kind.defaults[key] is None:
            return None if value is None else _vector(value, key, self.streams)
        if not isinstance(value, bool | np.bool_):
            raise SteinwatchError(f"{key} cannot be {value!r}; give True or False")
        return bool(value)


def check_count(value: object, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise SteinwatchError(f"{what} cannot be {value!r}; give a whole number, 1 or more")
    return int(value)


def _vector(value: object, what: str, streams: int) -> Floats:
    given = as_floats(value, f"the {what}")
    if given.shape not in ((), (streams,)):
        raise SteinwatchError(
            f"the {what} has shape {given.shape}; give {streams} numbers, or one number for all streams"
        )
    if not (np.abs(given) <= LARGEST_READING).all():
        raise SteinwatchError(
            f"the {what} holds NaN or a value beyond {LARGEST_READING:g}; give it in standard deviations"
        )
    if what == "shift" and not given.any():
        raise SteinwatchError("the shift is zero, which is no change; give the shift to look for")
    vector = np.full(streams, given)
    vector.flags.writeable = False
    return vector
