"""A freezer, two pumps and a boiler, simulated a second at a time."""

import math
import random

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


class Machines:
    """Set `door_open` or `bearing_worn` for a fault."""

    def __init__(self) -> None:
        self.door_open = self.bearing_worn = False
        self._noise = random.Random(0).gauss
        self._second = 0
        self._air, self._evaporator, self._cooling = -18.5, -22.0, False
        self._bearings = {"pump1": 52.0, "pump2": 52.0}

    def step(self) -> dict[str, Readings]:
        """Each node's readings."""
        self._second += 1
        waves = (size * math.sin(2 * math.pi * self._second / s) for s, size in ((1130, 0.12), (410, 0.04)))
        demand = 1 + sum(waves)
        return {
            "boiler": self._boiler(demand),
            "freezer": self._freezer(),
            "pump1": self._pump("pump1", demand, worn=False),
            "pump2": self._pump("pump2", 0.8 * demand, worn=self.bearing_worn),
        }

    def _freezer(self) -> Readings:
        self._cooling = self._air > _COOLS_BETWEEN[0 if self._cooling else 1]
        self._evaporator += ((-29.0 if self._cooling else self._air) - self._evaporator) / 25
        leak = (20 - self._air) / (450 if self.door_open else 3800)
        self._air += leak + (self._evaporator - self._air) / 400
        return {
            "air": self._read(self._air, 0.05),
            "evaporator": self._read(self._evaporator, 0.1),
            "current": self._read(6.4, 0.08) if self._cooling else self._read(0.3, 0.02),
        }

    def _pump(self, name: str, load: float, *, worn: bool) -> Readings:
        self._bearings[name] += (40 + 12 * load + 5 * worn - self._bearings[name]) / 40
        return {
            "flow": self._read(32 * load, 0.3),
            "pressure": self._read(5.6 - 1.4 * load**2, 0.02),
            "current": self._read(4 + 7.5 * load, 0.06),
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
        return round(self._noise(value, noise), 3)
