"""The reader's options as command-line flags."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from steinwatch_common.recording.options import ReadOptions

_FLAGS = (
    click.option("--column", multiple=True, metavar="NAME", help="Watch only this column or stream."),
    click.option("--ignore", multiple=True, metavar="COLUMN", help="Leave out this column or stream."),
    click.option("--missing", multiple=True, metavar="VALUE", help="A value that means no reading: -999."),
    click.option(
        "--time-column",
        multiple=True,
        metavar="COLUMN",
        help="The time; twice for a date and a time; 'none' for no time.",
    ),
    click.option(
        "--id-column",
        multiple=True,
        metavar="COLUMN",
        help="What names the stream in a long table; 'none' for a wide table.",
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="dmy, mdy or ymd; s, ms, us or ns; excel; or a pattern such as '%Y-%j %H%M'.",
    ),
    click.option("--timezone", metavar="ZONE", help="For times without one: Europe/Paris or +02:00."),
    click.option("--separator", metavar="CHAR", help="One character, 'tab' or 'space'."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="Such as cp1250, gbk or shift-jis."),
    click.option("--header-line", type=int, metavar="N", help="The line of the names, from 1; 0 for none."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--member", metavar="NAME", help="The file in a zip archive."),
)


def reader_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets them as one argument, `read_options`."""

    @functools.wraps(command)
    def gathered(*args: Any, **flags: Any) -> Any:
        chosen = {field.name: flags.pop(field.name) for field in dataclasses.fields(ReadOptions)}
        return command(*args, read_options=ReadOptions(**chosen), **flags)

    decorated: Callable[..., Any] = gathered
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated
