"""The `[[stream]]` tables: what the user says of single streams."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.names import matches

_LONGEST_UNIT = 32


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    """None stands for what nobody has stated, so that a later table overrides only what it states."""

    unit: str | None = None
    kind: Literal["level", "counter", "angle", "state"] | None = None
    input: bool | None = None  # explains the other streams, and never alarms
    ignore: bool | None = None  # stored, not watched

    def __post_init__(self) -> None:
        if self.unit is not None and (len(self.unit) > _LONGEST_UNIT or not self.unit.isprintable()):
            raise SteinwatchError(
                f"the unit {self.unit!r:.50} is too long or has a control character; "
                f"give up to {_LONGEST_UNIT} printable characters"
            )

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

    def __call__(self, stream: str) -> StreamSettings:
        stated: dict[str, object] = {}
        for table in self.tables:
            if matches(table.match, stream):
                stated |= table.stated()
        return StreamSettings(**stated)  # type: ignore[arg-type]


NO_TABLES = StreamTables()
