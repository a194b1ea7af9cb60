"""A `[[limit]]` table."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from steinwatch_common.crossing import Bounds, check_bounds
from steinwatch_common.errors import SteinwatchError


@dataclass(frozen=True, kw_only=True)
class Limit:
    match: str
    above: float | None = None
    below: float | None = None
    for_s: float = 0.0
    ends_after_s: float | None = None

    def __post_init__(self) -> None:
        if not self.match.strip():
            raise SteinwatchError('match is empty; give a sensor\'s name, or a pattern such as "freezer*"')
        if self.above is None and self.below is None:
            raise SteinwatchError("it limits nothing; add above or below")
        check_bounds(self.above, self.below)

    def matches(self, node: str, sensor: str) -> bool:
        """As at fusion, so that a pattern can be copied from there."""
        return any(
            name == self.match or fnmatchcase(name, self.match) for name in (sensor, f"{node}/{sensor}")
        )

    def bounds(self, kind: str | None) -> Bounds:
        return Bounds(self.above, self.below, self.for_s, kind == "counter", self.ends_after_s)
