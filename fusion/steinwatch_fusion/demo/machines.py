"""A freezer, two pumps and a boiler, simulated a second at a time or in longer steps."""

import math
import random
from collections.abc import Callable

Readings = dict[str, float]

SETTINGS = """
group_by = "node"
stream = [
    { match = "freezer/*", unit = "°C" },
    { match = "freezer/air", above = -12, for = "10min" },
    { match = "boiler/*", unit = "°C" },
    { match = "*/bearing", unit = "°C" },
    { match = "*/flow", unit = "m³/h" },
    { match = "*/pressure", unit = "bar" },
    { match = "*/current", unit = "A" },
    { match = "*/vibration", unit = "mm/s" },
]
"""
VIBRATION_NOISE, WORN_VIBRATION = 0.08, 0.6  # mm/s

_COOLS_BETWEEN = (-19.5, -17.5)  # °C
_FREEZER_CYCLE_S = 200


def waves(second: int) -> float:
    return 1 + sum(size * math.sin(2 * math.pi * second / s) for s, size in ((1130, 0.12), (410, 0.04)))


class Machines:
    """For a fault, set `door_open`, how far pump2's bearing is worn, or pump1's `drag`."""

    def __init__(self, demand: Callable[[int], float] = waves, second: int = 0) -> None:
        self.door_open, self.bearing_worn, self.drag = False, 0.0, 0.0
        self.second, self._demand, self._random = second, demand, random.Random(0)
        self._air, self._evaporator, self._cooling = -18.5, -22.0, False
        self._bearings = {"pump1": 52.0, "pump2": 52.0}

    def step(self, seconds: int = 1) -> dict[str, Readings]:
        """Each node's readings. A longer step finds the freezer anywhere in its cycle."""
        self.second += seconds
        demand = self._demand(self.second)
        return {
            "boiler": self._boiler(demand),
            "freezer": self._freezer(1 if seconds == 1 else self._random.randint(1, _FREEZER_CYCLE_S)),
            "pump1": self._pump("pump1", demand, seconds, drag=self.drag),
            "pump2": self._pump("pump2", 0.8 * demand, seconds, worn=self.bearing_worn),
        }

    def _freezer(self, seconds: int) -> Readings:
        for _ in range(seconds):
            self._cooling = self._air > _COOLS_BETWEEN[0 if self._cooling else 1]
            self._evaporator += ((-29.0 if self._cooling else self._air) - self._evaporator) / 25
            leak = (20 - self._air) / (450 if self.door_open else 3800)
            self._air += leak + (self._evaporator - self._air) / 400
        return {
            "air": self._read(self._air, 0.05),
            "evaporator": self._read(self._evaporator, 0.1),
            "current": self._read(6.4, 0.08) if self._cooling else self._read(0.3, 0.02),
        }

    def _pump(self, name: str, load: float, seconds: int, *, worn: float = 0, drag: float = 0) -> Readings:
        self._bearings[name] += (40 + 12 * load + 5 * worn - self._bearings[name]) / max(40 / seconds, 1)
        return {
            "flow": self._read(32 * load, 0.3),
            "pressure": self._read(5.6 - 1.4 * load**2, 0.02),
            "current": self._read((4 + 7.5 * load) * (1 + drag), 0.06),
            "bearing": self._read(self._bearings[name], 0.1),
            "vibration": self._read(1.2 + 0.9 * load + WORN_VIBRATION * worn, VIBRATION_NOISE),
        }

    def _boiler(self, demand: float) -> Readings:
        return {
            "supply": self._read(72, 0.2),
            "return": self._read(72 - 17 * demand, 0.2),
            "pressure": self._read(1.8, 0.01),
        }

    def _read(self, value: float, noise: float) -> float:
        return round(self._random.gauss(value, noise), 3)
