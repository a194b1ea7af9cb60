"""A freezer, two pumps and a boiler, simulated at any time from months ago to the present."""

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
VIBRATION_NOISE, WORN_VIBRATION = 0.08, 1.2  # mm/s
DAY_S = 86400

_COOLS_BETWEEN = (-19.5, -17.5)  # °C
_FREEZER_S = 200  # a longer step finds the freezer at any point of its cycle, as a random part of this does
_WEATHER = ((3.3 * DAY_S, 0.04), (11.7 * DAY_S, 0.04), (1130, 0.03), (410, 0.01))  # periods, and their sizes


class Machines:
    """Set `bearing_worn` for a fault of pump2, or `drag` for the share of current that pump1 wastes."""

    def __init__(self) -> None:
        self.bearing_worn, self.drag = False, 0.0
        self._random = random.Random(0)
        self._time_s: int | None = None
        self._air, self._evaporator, self._cooling = -18.5, -22.0, False
        self._bearings = {"pump1": 52.0, "pump2": 52.0}

    def step(self, time_s: int) -> dict[str, Readings]:
        """Each node's readings at this Unix time, which is later than the last."""
        passed_s, self._time_s = DAY_S if self._time_s is None else time_s - self._time_s, time_s
        hour, weekend = time_s % DAY_S / 3600, (time_s // DAY_S + 3) % 7 >= 5
        shift = math.exp(-(((hour - 12.5) / 5.5) ** 4)) * (0.15 if weekend else 0.4)
        demand = 0.75 + shift + sum(size * math.sin(2 * math.pi * time_s / s) for s, size in _WEATHER)
        return {
            "boiler": self._boiler(demand),
            "freezer": self._freezer(1 if passed_s == 1 else self._random.randint(1, _FREEZER_S)),
            "pump1": self._pump("pump1", demand, passed_s, self.drag, worn=False),
            "pump2": self._pump("pump2", 0.8 * demand, passed_s, 0, worn=self.bearing_worn),
        }

    def _freezer(self, seconds: int) -> Readings:
        for _ in range(seconds):
            self._cooling = self._air > _COOLS_BETWEEN[0 if self._cooling else 1]
            self._evaporator += ((-29.0 if self._cooling else self._air) - self._evaporator) / 25
            self._air += (20 - self._air) / 3800 + (self._evaporator - self._air) / 400
        return {
            "air": self._read(self._air, 0.05),
            "evaporator": self._read(self._evaporator, 0.1),
            "current": self._read(6.4, 0.08) if self._cooling else self._read(0.3, 0.02),
        }

    def _pump(self, name: str, load: float, passed_s: int, drag: float, *, worn: bool) -> Readings:
        self._bearings[name] -= (40 + 12 * load + 5 * worn - self._bearings[name]) * math.expm1(
            -passed_s / 40
        )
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
