"""One number from sysfs: a thermal zone, a hwmon or IIO channel, or any other file.

Units and companion files follow the kernel's Documentation/hwmon/sysfs-interface.rst and
Documentation/ABI/testing/sysfs-bus-iio.
"""

import contextlib
import glob
import os
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from steinwatch_edge.sources.attribute import read_number, read_text
from steinwatch_edge.sources.base import BARE, Fault, Polled, Readings

_TEMPERATURE = r"temp|temp\d+_input|in_temp.*_(raw|input)"
_UNITS = {  # by the file's name: the unit that is sent, and the kernel's in it
    _TEMPERATURE: ("°C", 1e-3),
    r"in\d+_(input|average)|in_voltage.*_(raw|input)": ("V", 1e-3),
    r"curr\d+_(input|average)|in_current.*_(raw|input)": ("A", 1e-3),
    r"humidity\d+_(input|average)|in_humidityrelative.*_(raw|input)": ("%", 1e-3),
    r"in_power.*_(raw|input)": ("W", 1e-3),
    r"power\d+_(input|average)": ("W", 1e-6),
    r"energy\d+_(input|average)": ("J", 1e-6),
}
_HWMON_INPUT = re.compile(r"([a-z]+\d+)_input")
_ABSOLUTE_ZERO = -273_150  # in millidegrees; a thermal zone with no reading gives -274000


@dataclass(frozen=True, kw_only=True)
class Sysfs(Polled):
    kind = "sysfs"

    path: Path
    chip: str | None = None

    @property
    def label(self) -> str:
        return self.name or self.path.name

    @property
    def default_scale(self) -> float:
        return self._unit[1]

    @property
    def default_unit(self) -> str | None:
        return self._unit[0]

    @cached_property
    def _unit(self) -> tuple[str | None, float]:
        return next((unit for name, unit in _UNITS.items() if re.fullmatch(name, self._file)), (None, 1.0))

    def read(self) -> Readings:
        folder = self._fixed_folder or self._find().removesuffix(self._file)
        value = read_number(folder + self._file)
        if self._fault_flag and self._fault_flag.is_raised(folder):
            raise Fault("the chip reports a fault on this input; check the sensor's wiring")
        if self._iio_channels:
            value += _companion(folder, [f"{channel}_offset" for channel in self._iio_channels], 0.0)
            value *= _companion(folder, [f"{channel}_scale" for channel in self._iio_channels], 1.0)
            if not os.access(folder, os.F_OK):  # unplugged just now, which hid its scale
                raise Fault(f"{folder} has vanished; check the wiring")
        elif value < _ABSOLUTE_ZERO and re.fullmatch(_TEMPERATURE, self.path.name):
            raise Fault("the kernel has no valid temperature for this sensor")
        return {BARE: value}

    @cached_property
    def _file(self) -> str:
        return self.path.name

    @cached_property
    def _fixed_folder(self) -> str | None:
        return None if self.chip is not None or "*" in str(self.path.parent) else f"{self.path.parent}/"

    def _find(self) -> str:
        """Devices are numbered in the order in which they appear, which can change at any boot."""
        folders = "*".join(map(glob.escape, str(self.path.parent).split("*")))
        found = glob.glob(f"{folders}/{glob.escape(self.path.name)}")  # noqa: PTH207
        chips = {path: _chip(Path(path).parent) for path in sorted(found)}
        matches = [path for path, chip in chips.items() if self.chip in (None, chip)]
        if len(matches) == 1:
            return matches[0]
        if not chips:
            raise Fault(f"no file matches {self.path}; check the path, the wiring and the driver")
        known = ", ".join(f"{Path(path).parent.name} is {chip!r}" for path, chip in chips.items())
        raise Fault(f"{len(matches)} files match {self.path}; set chip or path to choose one ({known})")

    @cached_property
    def _fault_flag(self) -> "_FaultFlag | None":
        match = _HWMON_INPUT.fullmatch(self.path.name)
        return _FaultFlag(f"{match[1]}_fault") if match else None

    @cached_property
    def _iio_channels(self) -> list[str]:
        """Whose scale and offset may apply to a raw channel: its own first, then shared ones."""
        if not re.fullmatch(r"in_.+_raw", self.path.name):
            return []
        _, indexed, *modifiers = self.path.name.removesuffix("_raw").split("_")
        kind = re.sub(r"\d+", "", indexed)
        names = [
            "_".join(["in", base, *modifiers[:kept]])
            for kept in range(len(modifiers), -1, -1)
            for base in (indexed, kind)
        ]
        return list(dict.fromkeys([*names, f"in_{kind.partition('-')[0]}", "in"]))


class _FaultFlag:
    """Most chips have none, so a fast source looks for it only once a second."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._look_again_s = 0.0

    def is_raised(self, folder: str) -> bool:
        if (now_s := time.monotonic()) < self._look_again_s:
            return False
        if os.access(folder + self._file, os.F_OK):
            return bool(read_number(folder + self._file))
        self._look_again_s = now_s + 0.9
        return False


def _companion(folder: str, names: Sequence[str], default: float) -> float:
    """Read each time, as another program may change a converter's range."""
    for name in names:
        if os.access(folder + name, os.F_OK):
            return read_number(folder + name)
    return default


def _chip(folder: Path) -> str | None:
    for attribute in ("name", "type"):  # hwmon and IIO; thermal
        with contextlib.suppress(Fault):
            return read_text(str(folder / attribute))
    return None
