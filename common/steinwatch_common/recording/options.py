"""What the user can tell the reader. Everything left out is worked out from the file."""

from dataclasses import dataclass
from typing import Literal

from steinwatch_common.errors import SteinwatchError


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a flag of the same name. It is also a schema for `config.build`."""

    column: tuple[str, ...] = ()  # watch only these columns or streams
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    time_column: tuple[str, ...] = ()  # one, or a date and a time; "none" for no time
    id_column: tuple[str, ...] = ()  # what names the stream in a long table; "none" for a wide one
    time_format: str | None = None  # dmy, mdy, ymd, s, ms, us, ns, excel, or a strptime pattern
    timezone: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    header_line: int | None = None  # from 1; 0 for none
    sheet: str | None = None
    member: str | None = None  # of a zip archive

    def __post_init__(self) -> None:
        if self.header_line is not None and self.header_line < 0:
            raise SteinwatchError(
                f"there is no line {self.header_line}; give --header-line from 1, or 0 for none"
            )
