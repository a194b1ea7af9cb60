"""The commented config that `init` writes, with the temperature sensors that this machine has."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path

from steinwatch_edge.delivery.settings import LinkSettings
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.ds18b20 import DEVICES, find_probes

SYSFS = Path("/sys")

_LINK = """\
# A Steinwatch node. docs/node.md lists every key. Relative paths start at this file's folder.

node = {node}  # its streams are called NODE/SENSOR
fusion = {fusion}
state = {state}  # the node's key, and readings that fusion does not have yet
{key}  # turns encryption on; `steinwatch keygen` prints it
"""
_MORE = """
# One [[source]] for each sensor: sysfs, ds18b20, command, serial, mqtt, modbus or python.
# [[source]]
# type = "serial"
# port = "/dev/ttyUSB0"  # lines such as {"flow": 3.2} or flow=3.2
# baud = 9600

# A limit that this node checks itself, also while fusion is out of reach.
# [[limit]]
# match = "freezer*"
# above = -15
# for = "10min"

# A program to run on each of these events, which it gets as JSON on standard input.
# [[action]]
# on = ["alarm", "limit"]
# command = ["/usr/local/bin/buzzer", "--seconds", "5"]
"""


@dataclass(frozen=True)
class FoundSensor:
    what: str
    table: dict[str, str]


def find_sensors(sysfs: Path) -> list[FoundSensor]:
    """The 1-Wire probes. The CPU's temperature follows its load, so it serves only if there are none."""
    devices = sysfs / DEVICES.relative_to(SYSFS)
    place = {} if sysfs == SYSFS else {"devices": str(devices)}
    with contextlib.suppress(Fault):
        if probes := find_probes(devices):
            names = ["temp"] if len(probes) == 1 else [f"temp{i + 1}" for i in range(len(probes))]
            return [
                FoundSensor(f"the probe {probe}", {"type": "ds18b20", "name": name, "id": probe, **place})
                for name, probe in zip(names, probes, strict=True)
            ]
    zone = sysfs / "class/thermal/thermal_zone0/temp"
    table = {"type": "sysfs", "name": "cpu", "path": str(zone)}
    return [FoundSensor("no 1-Wire probe, but the CPU's temperature", table)] if zone.exists() else []


def starter_config(link: LinkSettings, sensors: list[FoundSensor]) -> str:
    key = f"fusion_key = {_quoted(link.fusion_key)}" if link.fusion_key else '# fusion_key = "64 hex digits"'
    text = _LINK.format(
        node=_quoted(link.node), fusion=_quoted(link.fusion), state=_quoted(link.state), key=key
    )
    for sensor in sensors:
        lines = [f"{key} = {_quoted(value)}" for key, value in sensor.table.items()]
        text += "\n".join(["", "[[source]]", *lines, 'interval = "1s"', ""])
    return text + _MORE


def _quoted(value: object) -> str:
    return json.dumps(str(value), ensure_ascii=False)  # a JSON string is a TOML string
