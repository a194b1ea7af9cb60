"""What both command lines share: lazy subcommands, option types, logs and one-line errors."""

import importlib
import logging
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import click

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import printable
from steinwatch_common.units import parse_duration


class Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only since click 8.4
    """An option whose text one of the project's parsers reads."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(str(value))
        except SteinwatchError as error:
            self.fail(str(error), param, ctx)


DURATION = Parsed("duration", parse_duration)
ADDRESS = Parsed("host:port", Address.parse)


class LazyGroup(click.Group):
    """Subcommands listed as `name: "module:function"`, imported only when they are called."""

    def __init__(self, *args: Any, table: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._table = table

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._table)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._table:
            return None
        module, _, name = self._table[cmd_name].partition(":")
        command: click.Command = getattr(importlib.import_module(module), name)
        return command


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def start_logging() -> None:
    """Send logs to standard error, with control characters escaped."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])


def run_program(group: click.Group, name: str) -> NoReturn:
    """Run a command line. The user's mistakes end in one line; a bug keeps its traceback."""
    start_logging()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = group.main(sys.argv[1:] or ["--help"], prog_name=name, standalone_mode=False)
        sys.stdout.flush()
        sys.exit(code if isinstance(code, int) else 0)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else name
        _fail(f"{' '.join(error.format_message().split())} (see '{command} --help')", 2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except SteinwatchError as error:
        _fail(str(error), 1)
    except click.Abort:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"error: {printable(message)}", err=True)
    sys.exit(code)
