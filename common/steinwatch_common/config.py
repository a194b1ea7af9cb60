"""TOML files, environment variables and flags, read into frozen dataclasses.

A dataclass is the schema. A field `tick_s` is the key `tick` and takes a duration; `spool_bytes` is
the key `spool` and takes a size. A field's `metadata["key"]` names its key outright. A nested
dataclass is a table, and a tuple is an array. `__post_init__` checks ranges by raising
`SteinwatchError`. Flags win over the environment, and the environment over the file.
"""

import codecs
import dataclasses
import math
import os
import re
import tomllib
import types
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import parse_duration, parse_size

T = TypeVar("T")

_EXPECTED = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text in quotes"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def load(schema: type[T], file: Path | None, env_prefix: str, flags: Mapping[str, Any]) -> T:
    """Merge the three sources. `flags` maps dotted keys to values, where None means not given."""
    table = read_toml(file) if file else {}
    _add_environment(schema, table, env_prefix)
    for dotted, value in flags.items():
        if value is not None:
            *parents, key = dotted.split(".")
            inner = table
            for parent in parents:
                inner = inner.setdefault(parent, {})
                if not isinstance(inner, dict):
                    raise SteinwatchError(f"{parent} must be a table; write [{parent}]")
            inner[key] = value.absolute() if isinstance(value, Path) else value
    return build(schema, table, folder=file.parent if file else Path())


def read_toml(file: Path) -> dict[str, Any]:
    """Read TOML as editors save it: with any byte-order mark and any line end."""
    try:
        data = file.read_bytes()
        if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            text = data.decode("utf-32")
        else:
            utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            text = data.decode("utf-16" if utf16 else "utf-8-sig")
        if "\0" in text:
            raise SteinwatchError(f"{file} holds NUL bytes, as UTF-16 does; save it as UTF-8")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text)
    except OSError as error:
        raise SteinwatchError(f"cannot read {file}: {error.strerror}; check the path") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise SteinwatchError(f"{file}, line {line}, is not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SteinwatchError(
            f"{file} is not valid TOML: {error}; {_toml_advice(text, str(error))}"
        ) from None


def _toml_advice(text: str, error: str) -> str:
    """Name a curly quote or a no-break space, which an editor shows as if nothing were wrong."""
    if place := re.search(r"line (\d+), column (\d+)", error):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not found.isascii():
            return f"replace the character {found!a} there with a plain space or quote"
    return "correct that line"


def build(schema: type[T], table: object, *, folder: Path = Path(), where: str = "") -> T:
    """Check one table against its dataclass. Relative paths start at `folder`; `where` names the table."""
    if not isinstance(table, Mapping):
        raise SteinwatchError(f"{where} must be a table, not {table!r}; write [{where}]")
    prefix = f"{where}." if where else ""
    fields = _fields(schema)
    values = {}
    for key, value in table.items():
        if key not in fields:
            raise SteinwatchError(f"unknown setting {prefix + key!r}; {_placement(schema, key)}")
        _check_order(fields, key, value)
        field, hint = fields[key]
        values[field.name] = _convert(value, hint, field.name, folder, prefix + key)
    for key, (field, _) in fields.items():
        if key not in table and field.default is field.default_factory is dataclasses.MISSING:
            raise SteinwatchError(f"the setting {prefix + key!r} is missing; add it")
    try:
        return schema(**values)
    except SteinwatchError as error:
        raise SteinwatchError(f"{where}: {error}" if where else str(error)) from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest choice, or else all of them."""
    import difflib  # only errors need it, and the agent's memory is counted

    known = list(choices)
    nearest = difflib.get_close_matches(word.strip().lower(), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"


def _placement(schema: type, key: str) -> str:
    fields = _fields(schema)
    for name, (_, hint) in fields.items():
        if isinstance(hint, type) and _is_table(hint) and key in _fields(hint):
            return f"it belongs under [{name}]"
    return suggest(key, fields)


def _check_order(fields: Mapping[str, tuple[Any, Any]], name: str, table: object) -> None:
    """A key added at the end of a file falls into its last table."""
    hint, header = _options(fields[name][1])[0], f"[{name}]"
    if typing.get_origin(hint) is tuple and isinstance(table, list) and table:
        hint, header, table = typing.get_args(hint)[0], f"[[{name}]]", table[-1]
    if _is_table(hint) and isinstance(table, Mapping):
        for key in (table.keys() & fields.keys()) - _fields(hint).keys():
            if key + "s" in _fields(hint):  # more likely a slip for the table's own key
                continue
            raise SteinwatchError(
                f"unknown setting '{name}.{key}'; move {key} above {header} and every other table"
            )


def _is_table(hint: Any) -> bool:
    return dataclasses.is_dataclass(hint) and hint is not Address


def _fields(schema: Any) -> dict[str, tuple[dataclasses.Field[Any], Any]]:
    hints = typing.get_type_hints(schema)
    return {
        field.metadata.get("key", field.name.removesuffix("_s").removesuffix("_bytes")): (
            field,
            hints[field.name],
        )
        for field in dataclasses.fields(schema)
        if field.init
    }


def _options(hint: Any) -> list[Any]:
    if typing.get_origin(hint) in (types.UnionType, typing.Union):
        return [option for option in typing.get_args(hint) if option is not types.NoneType]
    return [hint]


def _convert(value: Any, hint: Any, name: str, folder: Path, where: str) -> Any:
    *others, hint = _options(hint)
    for other in others:
        try:
            return _convert(value, other, name, folder, where)
        except SteinwatchError:
            continue
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any:
        return value
    if _is_table(hint):
        return value if isinstance(value, hint) else build(hint, value, folder=folder, where=where)
    if origin is tuple:
        if isinstance(value, Mapping):
            raise SteinwatchError(f"{where} is a list, not a single table; write [[{where}]]")
        if not isinstance(value, list | tuple):
            raise SteinwatchError(f"{where} must be a list in square brackets, not {value!r}")
        return tuple(
            _convert(v, arguments[0], name, folder, f"{where}[{i + 1}]") for i, v in enumerate(value)
        )
    if origin in (dict, Mapping):
        if not isinstance(value, Mapping):
            raise SteinwatchError(f"{where} must be a table, not {value!r}")
        return {k: _convert(v, arguments[1], name, folder, f"{where}.{k}") for k, v in value.items()}
    try:
        return _scalar(value, hint, name, folder)
    except SteinwatchError as error:
        raise SteinwatchError(f"{where}: {error}") from None


def _scalar(value: Any, hint: Any, name: str, folder: Path) -> Any:
    if typing.get_origin(hint) is Literal:
        if value not in typing.get_args(hint):
            raise SteinwatchError(f"{value!r} is not known; {suggest(str(value), typing.get_args(hint))}")
        return value
    if name.endswith("_s"):
        return parse_duration(str(value))
    if name.endswith("_bytes"):
        return parse_size(str(value))
    if hint is Address:
        return Address.parse(str(value))
    if hint is Path and isinstance(value, str | Path) and value and "\0" not in str(value):
        return folder / os.path.expanduser(value)  # noqa: PTH111  (pathlib's raises on an unknown user)
    if hint in (int, float) and type(value) in (int, float) and abs(value) < math.inf:
        if abs(value) >= (1e300 if hint is float else 2**63):
            raise SteinwatchError("that number is too large")
        if hint is float or value == int(value):
            return hint(value)
    elif type(value) is hint and hint is not float:
        return value
    raise SteinwatchError(f"expected {_EXPECTED.get(hint, 'a path in quotes')}, not {value!r}")


def _add_environment(schema: type, table: dict[str, Any], prefix: str) -> None:
    for key, (field, hint) in _fields(schema).items():
        variable = f"{prefix}_{key.upper()}"
        first = _options(hint)[0]
        if _is_table(first):
            inner = table.get(key, {})
            if isinstance(inner, dict):
                _add_environment(first, inner, variable)
                if inner:
                    table[key] = inner
        elif text := os.environ.get(variable):
            table[key] = _convert(_from_text(text, first), hint, field.name, Path.cwd(), variable)


def _from_text(text: str, hint: Any) -> Any:
    """What the variable would be in TOML. Text needs no quotes, and a list of words no brackets."""
    if hint in (str, Path, Address):
        return text
    if hint is bool:
        return _TRUTH.get(text.lower(), text)
    if typing.get_origin(hint) is tuple and not text.lstrip().startswith("["):
        return [_from_text(item.strip(), typing.get_args(hint)[0]) for item in text.split(",")]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
