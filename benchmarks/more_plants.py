"""Five more plants, scored as those of plants.py are. It takes the options of score_plants.py."""

import numpy as np
from plants import (
    DAY,
    DAYS,
    HOUR,
    ROWS,
    Fault,
    Floats,
    Plant,
    Streams,
    lagged,
    noise,
    outdoors,
    rounded,
    sunshine,
    wander,
)
from score_plants import main


def heat_pump(rng: np.random.Generator, fault: str, since: Floats) -> Streams:
    """Modulates with the weather, and heats a water tank twice a day."""
    outside, broken = outdoors(rng), since >= 0
    tank = lagged(((ROWS + rng.integers(DAY)) % (12 * HOUR) < 40).astype(float), 2)
    flow = lagged(42 - 0.8 * outside + 12 * tank, 6)
    heat = np.maximum(20 - outside, 1) * rng.uniform(0.2, 0.35) + 3 * tank
    efficiency = (
        0.45 * (273 + flow) / (flow - outside + 8) * (1 - 0.15 * (broken & (fault == "15% less efficient")))
    )
    leak = (fault == "loses 0.02 bar an hour") * np.maximum(since, 0) * 0.02 / HOUR
    return {
        "outside": rounded(outside + noise(rng, 0.05), 0.1),
        "flow": rounded(flow + noise(rng, 0.1), 0.1),
        "return": rounded(lagged(flow - 1.2 * heat, 3) + noise(rng, 0.1), 0.1),
        "power": heat / efficiency * (1 + wander(rng, 0.01, HOUR) + noise(rng, 0.02)),
        "pressure": rounded(1.3 + 0.008 * flow - leak + noise(rng, 0.004), 0.01),
    }


def solar_roof(rng: np.random.Generator, fault: str, since: Floats) -> Streams:
    """Four strings of panels under passing clouds, which read nothing at night."""
    sun, outside = sunshine(rng), outdoors(rng)
    panel = lagged(outside + 30 * sun, 8)
    streams = {
        "irradiance": rounded(1000 * sun * (1 + noise(rng, 0.01)), 1),
        "panel": rounded(panel + noise(rng, 0.1), 0.1),
    }
    for n in range(1, 5):
        left = {"a string loses 20%": 0.8, "a string fails": 0}.get(fault, 1) if n == 2 else 1
        power = rng.uniform(2500, 3500) * sun * (1 - 0.004 * (panel - 25)) * (1 + noise(rng, 0.015))
        streams[f"string{n}"] = rounded(power * np.where(since >= 0, left, 1), 1)
    return streams


def water_tower(rng: np.random.Generator, fault: str, since: Floats) -> Streams:
    """A pump refills it between two levels, while a village draws more by day."""
    broken = since >= 0
    draw = (8 - 5 * np.cos(2 * np.pi * ROWS / DAY)) * np.exp(wander(rng, 0.15, 30))
    draw += 5 * (broken & (fault == "a main bursts"))
    supply = rng.uniform(28, 36) * ~(broken & (fault == "the pump fails"))
    level, running, levels, runs = 3.5, False, [], []
    for row in ROWS.tolist():
        running = level < (4 if running else 3)
        level = max(level + (supply[row] * running - draw[row]) / 1200, 0)
        levels.append(level)
        runs.append(running)
    return {
        "level": rounded(np.array(levels) + noise(rng, 0.005), 0.01),
        "inflow": supply * np.array(runs) * (1 + noise(rng, 0.01)),
        "outflow": draw * (1 + noise(rng, 0.02)),
        "pump": np.array(runs, float),
    }


def weather_station(rng: np.random.Generator, fault: str, since: Floats) -> Streams:
    """On a battery that the sun charges. The wind has gusts and calms."""
    outside, sun, broken = outdoors(rng), sunshine(rng), since >= 0
    charge = lagged(sun * ~(broken & (fault == "the charger fails")), 2 * HOUR)
    drain = (fault == "the charger fails") * np.maximum(since, 0) * 0.5 / DAY
    wind = np.maximum(3 + wander(rng, 2, 8 * HOUR), 0) * np.exp(wander(rng, 0.25, 3))
    return {
        "air": rounded(outside + 2 * lagged(sun, 20) + noise(rng, 0.05), 0.1),
        "soil": rounded(
            lagged(outside, 10 * HOUR) + 3 * (broken & (fault == "the soil probe shifts by 3")), 0.1
        ),
        "humidity": rounded(
            np.clip(
                75 - 3 * (outside - lagged(outside, DAY)) + wander(rng, 8, DAY) + noise(rng, 0.5), 0, 100
            ),
            1,
        ),
        "barometer": rounded(1013 + lagged(wander(rng, 8, 3 * DAY), 3 * HOUR) + noise(rng, 0.05), 0.1),
        "wind": rounded(wind, 0.1),
        "battery": rounded(12.5 + 1.2 * charge - drain + noise(rng, 0.01), 0.01),
    }


def production_line(rng: np.random.Generator, fault: str, since: Floats) -> Streams:
    """Two shifts on weekdays, with three products and stoppages at random."""
    day, minute = np.divmod(ROWS, DAY)
    lengths = rng.integers(60, 300, len(ROWS) // 60)
    pace = np.repeat(rng.choice([0.6, 0.8, 1.0], len(lengths)), lengths)[: len(ROWS)]
    stopped = np.convolve(rng.random(len(ROWS)) < 0.005, np.ones(8))[: len(ROWS)] > 0
    start = 6 * HOUR + rng.integers(-10, 10, DAYS)[day]
    speed = pace * ((day % 7 < 5) & (minute >= start) & (minute < 22 * HOUR) & ~stopped)
    friction = 1 + 0.3 * ((since >= 0) & (fault == "a bearing runs hot"))
    leak = 1.5 * ((since >= 0) & (fault == "compressed air leaks"))
    return {
        "speed": rounded(120 * speed * (1 + noise(rng, 0.003)), 0.1),
        "current": 2 + 18 * speed + noise(rng, 0.05 + 0.3 * speed),
        "air": 1 + leak + 9 * speed + wander(rng, 0.05, HOUR) + noise(rng, 0.1 + 0.4 * speed),
        "noise": 45 + 30 * np.sqrt(speed) + noise(rng, 0.8),
        "vibration": 0.05 + 3 * speed**2 * (1 + noise(rng, 0.05)) + noise(rng, 0.01),
        "bearing": rounded(
            16 + 0.2 * outdoors(rng) + lagged(28 * speed * friction, 30) + noise(rng, 0.05), 0.1
        ),
    }


PLANTS = {
    "heat pump": Plant(
        heat_pump,
        {
            "15% less efficient": Fault(6 * HOUR, ("power",)),
            "loses 0.02 bar an hour": Fault(12 * HOUR, ("pressure",)),
        },
    ),
    "solar roof": Plant(
        solar_roof,
        {"a string loses 20%": Fault(DAY, ("string2",)), "a string fails": Fault(DAY, ("string2",))},
    ),
    "water tower": Plant(
        water_tower,
        {"a main bursts": Fault(DAY, ("outflow",)), "the pump fails": Fault(6 * HOUR, ("level", "inflow"))},
    ),
    "weather station": Plant(
        weather_station,
        {
            "the charger fails": Fault(2 * DAY, ("battery",)),
            "the soil probe shifts by 3": Fault(HOUR, ("soil",)),
        },
    ),
    "production line": Plant(
        production_line,
        {"a bearing runs hot": Fault(DAY, ("bearing",)), "compressed air leaks": Fault(DAY, ("air",))},
    ),
}

if __name__ == "__main__":
    main(PLANTS)
