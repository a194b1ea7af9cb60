"""The `[[stream]]` tables: what the user says of single streams."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from steinwatch_common.crossing import check_bounds
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import Kind, check_unit
from steinwatch_fusion.settings.names import matches

Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    """None stands for what nobody has stated, so that a later table overrides only what it states."""

    label: str | None = None  # what people call it, for pages and messages
    unit: str | None = None
    kind: Kind | None = None
    input: bool | None = None  # explains the other streams, and never alarms
    ignore: bool | None = None  # stored, not watched
    above: float | None = None  # fixed limits
    below: float | None = None
    for_s: float | None = None  # how long one must be passed
    min_shift: float | None = None  # a smaller change is no alarm
    direction: Literal["up", "down", "both"] | None = None
    severity: Severity | None = None
    per_tick: Literal["mean", "max", "min", "rms", "sum", "last"] | None = None  # of a tick's readings

    def __post_init__(self) -> None:
        check_unit(self.unit or "")
        check_bounds(self.above, self.below)
        if self.min_shift is not None and self.min_shift < 0:
            raise SteinwatchError(
                f"min_shift is {self.min_shift:g}; give a size, and the sign as `direction`"
            )

    @property
    def is_limited(self) -> bool:
        return not self.ignore and (self.above is not None or self.below is not None)

    def stated(self) -> dict[str, object]:
        given = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(StreamSettings))
        return {name: value for name, value in given if value is not None}


@dataclass(frozen=True, kw_only=True)
class StreamTable(StreamSettings):
    match: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.match.strip():
            raise SteinwatchError('match is empty; give a stream\'s name, or a pattern such as "cold*/air"')


@dataclass(frozen=True)
class StreamTables:
    """Call it with a stream's name for that stream's settings."""

    tables: tuple[StreamTable, ...] = ()
    described: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)  # by the sources

    def __call__(self, stream: str) -> StreamSettings:
        stated: dict[str, object] = {**self.described.get(stream, {})}
        for table in self.tables:
            if matches(table.match, stream):
                stated |= table.stated()
        return StreamSettings(**stated)  # type: ignore[arg-type]


def gravest(streams: Iterable[StreamSettings]) -> Severity:
    found: Severity = max((each.severity or "warning" for each in streams), key=get_args(Severity).index)
    return found


NO_TABLES = StreamTables()
