"""Where readings come from: one module a kind, imported only when it is configured."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steinwatch_common.config import build, suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_edge.sources.base import Source

_KINDS = {
    "sysfs": "sysfs:Sysfs",
    "ds18b20": "ds18b20:Ds18b20",
    "command": "command:Command",
    "serial": "serial_port:SerialPort",
    "mqtt": "mqtt:Mqtt",
    "modbus": "modbus:Modbus",
    "http": "http:Http",
    "prometheus": "prometheus:Prometheus",
    "opcua": "opcua:OpcUa",
    "python": "function:Function",
    "stdin": "stdin:Stdin",
    "replay": "replay:Replay",
    "simulate": "simulate:Simulate",
}
# Kinds whose module cannot be imported without this library, which comes with the extra of the kind's name.
_LIBRARIES = {"http": "h11", "prometheus": "prometheus_client", "opcua": "asyncua"}


def source_class(kind: str) -> type[Source]:
    if kind in _LIBRARIES:
        require_extra(kind, f"a source of type {kind}", _LIBRARIES[kind])
    module, _, name = _KINDS[kind].partition(":")
    schema: type[Source] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
    return schema


def build_source(table: Mapping[str, Any], folder: Path, where: str) -> Source:
    """The source that a `[[source]]` table describes. Nothing is opened yet."""
    settings = dict(table)
    kind = settings.pop("type", None)
    if kind is None:
        raise SteinwatchError(f"{where} has no 'type'; add one of {', '.join(_KINDS)}")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise SteinwatchError(f"{where}.type: {kind!r} is not known; {suggest(str(kind), _KINDS)}")
    schema = source_class(kind)
    if "folder" in schema.__dataclass_fields__:
        settings.setdefault("folder", ".")  # programs start beside the config, as its paths do
    return build(schema, settings, folder=folder, where=where)
