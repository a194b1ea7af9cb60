"""The detectors by name, and what each needs. Other code asks this table, and never reads a name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class DetectorKind:
    """A statistic, and the estimate of the shift that goes into it."""

    statistic: Literal["wl-cusum", "srrs", "glr", "cusum"]
    estimator: Literal["js", "ml", "ls", "mix"] | None
    defaults: Mapping[str, Any]  # of its options

    @property
    def uses_window(self) -> bool:
        return self.statistic in ("wl-cusum", "glr")

    @property
    def uses_target(self) -> bool:
        return self.estimator in ("js", "ls", "mix")

    @property
    def needs_subspace(self) -> bool:
        return self.estimator == "ls"

    @property
    def shrinks(self) -> bool:
        """James-Stein, which needs three streams outside its target."""
        return self.estimator == "js"

    @property
    def error_grows_with_streams(self) -> bool:
        """Maximum likelihood, whose threshold therefore never levels off as K grows."""
        return self.estimator == "ml"

    @property
    def is_chi_square(self) -> bool:
        """Noise alone gives it K / 2. It is no likelihood ratio with a mean of 1, as the others are."""
        return self.statistic == "glr"

    @property
    def has_delay_bound(self) -> bool:
        """The paper's Theorem 1 covers it."""
        return self.statistic == "wl-cusum" and self.estimator in ("js", "ml")

    @property
    def knows_shift(self) -> bool:
        return self.statistic == "cusum"


_JAMES_STEIN = {"positive_part": True, "point": None}

KINDS = {
    "js-wl-cusum": DetectorKind("wl-cusum", "js", {"parallel": True, **_JAMES_STEIN}),
    "js-srrs": DetectorKind("srrs", "js", {"exact": False, **_JAMES_STEIN}),
    "ml-wl-cusum": DetectorKind("wl-cusum", "ml", {"parallel": True}),
    "ml-srrs": DetectorKind("srrs", "ml", {"exact": False}),
    "ls-wl-cusum": DetectorKind("wl-cusum", "ls", {"parallel": True}),
    "glr": DetectorKind("glr", None, {}),
    "cusum": DetectorKind("cusum", None, {"shift": None}),
    "adaptive": DetectorKind("srrs", "mix", {"exact": False}),
}
NAMES = tuple(KINDS)
DEFAULT_BANK = ("js-wl-cusum", "js-srrs", "adaptive")


def names_with(option: str) -> list[str]:
    return [name for name, kind in KINDS.items() if option in kind.defaults]
