"""The `[journal]` table: how much of the past is kept."""

from dataclasses import dataclass

from steinwatch_common.errors import SteinwatchError

_DAY_S = 86400.0


@dataclass(frozen=True)
class Retention:
    max_age_s: float = 30 * _DAY_S
    max_size_bytes: int = 2_000_000_000

    def __post_init__(self) -> None:
        if self.max_size_bytes < 1_000_000:
            raise SteinwatchError(
                f"a max_size of {self.max_size_bytes} bytes is too small; give at least 1MB"
            )
        if not 1 <= self.max_age_s <= 36_500 * _DAY_S:
            raise SteinwatchError("max_age is out of range; give 1s to 99y")

    @property
    def is_tight(self) -> bool:
        """Then the checkpoint is compressed, which takes time and leaves more room for readings."""
        return self.max_size_bytes < 100_000_000
