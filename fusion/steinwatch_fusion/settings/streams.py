"""The `[[stream]]` tables: what the user says of single streams."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import Kind, check_unit
from steinwatch_fusion.settings.names import matches


@dataclass(frozen=True, kw_only=True)
class StreamSettings:
    """None stands for what nobody has stated, so that a later table overrides only what it states."""

    unit: str | None = None
    kind: Kind | None = None
    input: bool | None = None  # explains the other streams, and never alarms
    ignore: bool | None = None  # stored, not watched

    def __post_init__(self) -> None:
        check_unit(self.unit or "")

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


NO_TABLES = StreamTables()
