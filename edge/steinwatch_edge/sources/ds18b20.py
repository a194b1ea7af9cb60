"""A DS18B20 probe on 1-Wire, through the kernel's w1_therm driver (Documentation/w1/slaves/w1_therm.rst)."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.sources.attribute import Absent, read_text
from steinwatch_edge.sources.base import BARE, Fault, Polled, Readings
from steinwatch_edge.sources.values import excerpt

DEVICES = Path("/sys/bus/w1/devices")

_ID = re.compile(r"(10|22|28|42)-[0-9a-f]+")  # DS18S20, DS1822, DS18B20 and DS28EA00 read alike
_W1_SLAVE = re.compile(r"([0-9a-f ]+): crc=[0-9a-f]{2} (YES|NO)\s+[0-9a-f ]+t=(-?[0-9]{1,10})")
# On parasite power the driver holds the bus this long for each probe. A read queues for the bus twice:
# to convert, and to fetch the result.
_TURN_S = 1.5
_POWER_ON = 85_000
_RANGE = range(-55_000, 125_001)


@dataclass(frozen=True, kw_only=True)
class Ds18b20(Polled):
    kind = "ds18b20"

    id: str | None = None
    devices: Path = DEVICES

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.id is not None and not _ID.fullmatch(self.id.lower()):
            raise SteinwatchError(
                f"id {self.id!r} is no probe's; copy one such as 28-0316a2797cff from {DEVICES}"
            )

    @property
    def label(self) -> str:
        return self.name or self.id or self.kind

    @property
    def default_unit(self) -> str:
        return "°C"

    def queueing_s(self) -> float:
        with contextlib.suppress(Fault):
            return 2 * _TURN_S * max(len(find_probes(self.devices)) - 1, 0)
        return 0.0

    def read(self) -> Readings:
        probe = self.id.lower() if self.id else self._only_probe()
        try:
            return {BARE: _celsius(read_text(f"{self.devices}/{probe}/w1_slave"))}
        except Absent:
            others = ", ".join(find_probes(self.devices)) or "no other"
            raise Fault(f"{probe} is not on the bus, which has {others}; check the wiring and id") from None

    def _only_probe(self) -> str:
        probes = find_probes(self.devices)
        if not probes:
            raise Fault(f"no probe is in {self.devices}; check the wiring and the 4.7 kOhm pull-up")
        if len(probes) > 1:
            raise Fault(f"there are several probes; set id to one of {', '.join(probes)}")
        return probes[0]


def find_probes(devices: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in devices.iterdir() if _ID.fullmatch(entry.name))
    except OSError as error:
        raise Fault(f"cannot list {devices}: {error.strerror}; turn 1-Wire on and reboot") from None


def _celsius(text: str) -> float:
    if not (match := _W1_SLAVE.fullmatch(text)):
        raise Fault("w1_slave is not in the driver's format", excerpt(text))
    scratchpad, verdict, millidegrees = match[1], match[2], int(match[3])
    if verdict == "NO":
        raise Fault("the CRC check failed; check the wiring, or shorten the cable")
    if not scratchpad.strip("0 "):
        raise Fault("the probe sent only zeros; check the pull-up resistor")  # their CRC is zero too
    if millidegrees == _POWER_ON:
        raise Fault("the probe gave its power-on value, 85000; check its supply")
    if millidegrees not in _RANGE:
        raise Fault("the value is outside the probe's range; check its supply", f"t={millidegrees}")
    return millidegrees / 1000
