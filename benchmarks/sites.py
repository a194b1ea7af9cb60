"""Models of equipment that is read every 100 ms to every hour, with faults that its owner must hear of.

A seed draws a site's own constants as well as its noise. A fault changes nothing before its onset.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from plants import Floats, Streams, lagged, rounded

MINUTE, HOUR, DAY = 60, 3600, 86_400  # seconds


class Run:
    """One run's clock, chance and fault. It starts on a Monday at midnight."""

    def __init__(self, site: "Site", seed: int, fault: str, onset_s: float) -> None:
        self.rng, self.tick_s, self._fault = np.random.default_rng(seed), site.tick_s, fault
        self.t = np.arange(round(site.days * DAY / site.tick_s)) * site.tick_s
        self.hour, self.day = self.t % DAY / HOUR, (self.t // DAY).astype(int)
        self._since = self.t - onset_s

    def broken(self, fault: str) -> Floats:
        return ((self._since >= 0) & (fault == self._fault)).astype(float)

    def hours_of(self, fault: str) -> Floats:
        return self.broken(fault) * self._since / HOUR

    def noise(self, size: float | Floats) -> Floats:
        return size * self.rng.standard_normal(len(self.t))

    def lag(self, x: Floats, seconds: float) -> Floats:
        return lagged(np.asarray(x, float), seconds / self.tick_s)

    def wander(self, size: float, seconds: float) -> Floats:
        gain = 1 - np.exp(-self.tick_s / seconds)
        steps = self.noise(size * np.sqrt((2 - gain) / gain))
        steps[0] = size * self.rng.standard_normal()
        return self.lag(steps, seconds)

    def each_day(self, mean: float, spread: float) -> Floats:
        return self.rng.normal(mean, spread, self.day[-1] + 1)[self.day]

    def bursts(self, a_day: float | Floats, seconds: float, scatter: float = 0.4) -> Floats:
        """Things that start at random and last about so long, each of a size about 1."""
        steps, starts = np.zeros(len(self.t) + 1), self.rng.random(len(self.t)) < a_day * self.tick_s / DAY
        for start in np.flatnonzero(starts).tolist():
            length, size = np.exp(self.rng.normal(0, scatter, 2))
            steps[start] += size
            steps[min(start + max(round(length * seconds / self.tick_s), 1), len(self.t))] -= size
        return steps.cumsum()[:-1].round(9).clip(0)

    def outdoors(self) -> Floats:
        season = -8 * np.cos(2 * np.pi * (self.t / DAY + self.rng.uniform(0, 365)) / 365)
        daily = -np.abs(4 + self.wander(1.2, 2 * DAY)) * np.cos(2 * np.pi * (self.hour - 3) / 24)
        return 11 + season + daily + self.lag(self.wander(3, 3 * DAY), 2 * HOUR)

    def sun(self) -> Floats:
        cloud = self.wander(1.5, 12 * HOUR) + self.wander(0.7, 20 * MINUTE)
        return np.maximum(-np.cos(2 * np.pi * self.hour / 24), 0) / (1 + np.exp(cloud - 0.5))

    def at_work(self, start: float, end: float) -> Floats:
        hours = (self.hour > self.each_day(start, 0.2)) & (self.hour < self.each_day(end, 0.4))
        return (hours & (self.day % 7 < 5)).astype(float)


@dataclass(frozen=True)
class Site:
    model: Callable[[Run], Streams]
    tick_s: float
    days: float
    faults: dict[str, tuple]  # the seconds allowed, then the streams of which one must be named


def kitchen_fridge(run: Run) -> Streams:
    room = 21 + 0.2 * run.outdoors()
    doors = run.bursts(25 * (np.abs(run.hour - 14) < 8), 25, 0.6).clip(0, 1)
    leak = (1 + 12 * doors + 3 * run.broken("the door is ajar")) / (5 * HOUR)
    cooling = run.rng.uniform(0.0028, 0.0036) * (1 - 0.4 * run.broken("it loses gas"))
    air, on, airs, ons = 4.0, False, [], []
    for warm, lose, cool in zip(room.tolist(), leak.tolist(), cooling.tolist(), strict=True):
        on = air > (3 if on else 5)
        air += run.tick_s * ((warm - air) * lose - cool * on)
        airs.append(air)
        ons.append(on)
    running = np.array(ons, float)
    inrush = running - run.lag(running, MINUTE)
    return {
        "air": rounded(run.lag(np.array(airs), 90) + run.noise(0.02), 1 / 16),
        "power": rounded(1 + running * (70 + 25 * inrush + run.noise(1)) + 10 * doors, 0.1),
        "room": rounded(room + run.noise(0.03), 0.1),
    }


def air_compressor(run: Run) -> Streams:
    work = run.at_work(7, 17)
    demand = 0.06 + 0.12 * run.broken("a hose leaks") + work * 0.4 * np.exp(run.wander(0.3, 10 * MINUTE))
    bar, loaded, bars, loads = 7.0, False, [], []
    for use in demand.clip(0, 0.95).tolist():
        loaded = bar < (7.5 if loaded else 6.5)
        bar += run.tick_s * (loaded - use) / 120
        bars.append(bar)
        loads.append(loaded)
    load, pressure = np.array(loads, float), np.array(bars)
    hot = 1 + 0.3 * run.broken("its cooler clogs")
    return {
        "pressure": rounded(pressure + run.noise(0.005), 0.01),
        "current": 9 + load * (14 + pressure) + run.noise(0.2),
        "oil": rounded(45 + 0.3 * run.outdoors() + run.lag(40 * load * hot, 600) + run.noise(0.1), 0.1),
    }


def sewage_station(run: Run) -> Streams:
    """Two pumps take turns to empty a well, which fills faster after rain."""
    rain = run.lag(run.bursts(0.25, 4 * HOUR, 0.5), 2 * HOUR)
    inflow = (6 - 3 * np.cos(2 * np.pi * (run.hour - 1) / 24)) * np.exp(run.wander(0.1, HOUR)) + 6 * rain
    rates = np.array([np.full(len(run.t), 32.0), 30 * (1 - 0.3 * run.broken("a pump is part blocked"))])
    level, duty, on, levels, runs = 1.0, 0, False, [], []
    for row, water in enumerate(inflow.tolist()):
        was, on = on, level > (0.6 if on else 1.4)
        duty ^= was and not on
        level += run.tick_s * (water - on * rates[duty, row]) / 9000
        levels.append(level)
        runs.append((on and not duty, on and duty))
    running, wear = np.array(runs, float).T, 1 + 0.1 * run.broken("a pump draws 10% more")
    return {
        "level": rounded(np.array(levels) + run.noise(0.005), 0.01),
        "current1": running[0] * (11 * wear + run.noise(0.1)),
        "current2": running[1] * (10.5 + run.noise(0.1)),
        "flow": (running * rates).sum(axis=0) * (1 + run.noise(0.02)),
    }


def server_room(run: Run) -> Streams:
    """Two coolers swap duty each week, and a backup runs each night."""
    load = 20 + 4 * run.lag(run.at_work(8, 18), HOUR) + 3 * (np.abs(run.hour - 2.5) < 0.7)
    load = load + run.wander(0.4, HOUR) + run.bursts(1, 30 * MINUTE)
    first = ((run.t + 4.6 * DAY) // (7 * DAY) % 2).astype(float)
    supply = 18 + run.wander(0.15, 15 * MINUTE) + (0.5 * run.hours_of("the cooling fades")).clip(0, 12)
    streams = {"load": load + run.noise(0.1), "supply": rounded(supply + run.noise(0.05), 0.1)}
    for n, share in enumerate((first, 1 - first), 1):
        streams[f"cooler{n}"] = 0.2 + share * (0.25 * load + 0.08 * run.outdoors() + run.noise(0.1))
    for n in (1, 2, 3):
        rise = run.rng.uniform(0.3, 0.5) * load * (1 + 0.25 * run.broken("a rack's fan fails") * (n == 2))
        streams[f"rack{n}"] = rounded(run.lag(supply + rise, 5 * MINUTE) + run.noise(0.08), 0.1)
    return streams


def wind_turbine(run: Run) -> Streams:
    outside = run.outdoors()
    wind = np.hypot(run.wander(5, DAY) + 2, run.wander(5, DAY)) * (1 + run.wander(0.08, 20 * MINUTE))
    share = ((wind.clip(3, 12) ** 3 - 27) / 1701) * (1 + run.noise(0.04) * (wind < 12))
    share = share * (1 - 0.2 * run.broken("20% less power"))
    hot = 8 * run.broken("its gearbox runs 8 degrees hot")
    return {
        "wind": rounded(wind + run.noise(0.1), 0.1).clip(0),
        "power": rounded(2000 * share - 5, 1),
        "rotor": rounded((1.5 * wind).clip(0, 15) * (wind > 3) * (1 + run.noise(0.01)), 0.1),
        "gearbox": rounded(35 + 0.4 * outside + run.lag(25 * share + hot, HOUR) + run.noise(0.3), 0.1),
        "outside": rounded(outside, 0.1),
    }


def river_gauge(run: Run) -> Streams:
    rain, outside = run.bursts(0.3, 3 * HOUR, 0.6), run.outdoors()
    runoff = run.lag(run.lag(rain, 4 * HOUR), 10 * HOUR) + 2 * run.lag(rain, 8 * DAY)
    drain = run.hours_of("the charger fails") * 0.02
    charge = run.lag(run.sun() * (1 - run.broken("the charger fails")), 2 * HOUR)
    salt = 250 * run.lag(run.broken("a spill"), HOUR)
    return {
        "rain": rounded(rain * np.exp(run.noise(0.6)), 0.2),
        "stage": rounded(0.4 + 2 * runoff**0.6 + run.noise(0.002), 0.001),
        "water": rounded(4 + 0.6 * run.lag(outside, 12 * HOUR) + run.noise(0.02), 0.01),
        "conductivity": rounded(200 + 300 / (1 + 5 * runoff) + salt + run.wander(6, DAY) + run.noise(1), 1),
        "battery": rounded(12.5 + 1.2 * charge - drain + run.noise(0.01), 0.01),
    }


def school_boiler(run: Run) -> Streams:
    outside, open_ = run.outdoors(), (np.abs(run.hour - 11) < 5.5) & (run.day % 7 < 5)
    wanted = np.where(open_ | (run.broken("it heats day and night") > 0), 21, 15)
    heat = (wanted + 6 - outside).clip(0) * 4 * (1 - run.broken("the burner locks out"))
    return {
        "outside": rounded(outside + run.noise(0.1), 0.1),
        "gas": rounded((heat * (1 + run.noise(0.06))).clip(0), 0.1),
        "flow": rounded(22 + 0.45 * run.lag(heat, 30 * MINUTE) + run.noise(0.3), 0.1),
        "hall": rounded(run.lag(outside + heat / 4 - 6 + 2 * run.sun(), 3 * HOUR) + run.noise(0.05), 0.1),
        "water": rounded(run.bursts(60 * open_ + 1, 10 * MINUTE) * 20 + 8 * run.broken("a tap runs"), 1),
    }


def fan_bearing(run: Run) -> Streams:
    """A fan that runs steadily, read ten times a second."""
    speed = 1480 + run.wander(2, 30) + run.wander(3, HOUR)
    rub = 1 + 0.25 * run.broken("25% more vibration")
    hunt = 6 * run.broken("its speed hunts") * np.sin(2 * np.pi * run.t / 4)
    knocks = run.bursts(200, 0.2)
    return {
        "speed": rounded(speed + hunt + run.noise(1), 1),
        "vibration": 2 * rub * np.exp(run.wander(0.05, 2) + run.noise(0.08)) + knocks,
        "current": 8 * (speed / 1480) ** 2 + run.wander(0.03, 10) + run.noise(0.05),
        "bearing": rounded(48 + 0.3 * run.outdoors() + run.noise(0.03), 0.1),
    }


def incubator(run: Run) -> Streams:
    room, door = 20 + 0.2 * run.outdoors(), run.bursts(8 * run.at_work(9, 17), 40).clip(0, 1)
    lost = run.lag(door, 4 * MINUTE)
    empty = run.lag(run.broken("the gas runs out"), 2 * HOUR)
    sag = 0.05 * run.hours_of("it sags 0.05 degrees an hour")
    return {
        "air": rounded(37 - 6 * lost - sag + run.wander(0.02, 5 * MINUTE) + run.noise(0.01), 0.01),
        "co2": rounded((5 - 8 * lost).clip(0) * (1 - empty) + run.noise(0.03), 0.1),
        "heater": rounded((2 * (37 - room) + 200 * lost + run.noise(1)).clip(0, 100), 1),
    }


def house(run: Run) -> Streams:
    awake = np.abs(run.hour - 15) < 8
    fridge = 90 * (np.cumsum(np.exp(run.wander(0.2, HOUR))) * run.tick_s % 3000 < 1000)
    loads = 2000 * run.bursts(8 * awake, 3 * MINUTE, 0.2) + 600 * run.bursts(4 * awake, HOUR)
    power = 80 + fridge + loads + 150 * (run.hour > 18) + 400 * run.broken("a heater is left on")
    volts = 232 + run.wander(1.5, 2 * HOUR) - power / 900 - 14 * run.broken("the supply sags 6%")
    return {
        "power": rounded(power * (1 + run.noise(0.01)), 1),
        "voltage": rounded(volts + run.noise(0.2), 0.1),
        "energy": rounded(5000 + power.cumsum() * run.tick_s / 3.6e6, 0.001),
    }


def fish_tank(run: Run) -> Streams:
    water = 12 + 0.3 * run.lag(run.outdoors(), 8 * HOUR)
    fed = run.lag((np.abs(run.hour - run.each_day(8, 0.3)) < 0.3) | (np.abs(run.hour - 16) < 0.3), HOUR)
    flow = 120 * (1 - 0.003 * run.hours_of("the filter clogs")).clip(0.3)
    short = 2.5 * run.lag(run.broken("the aerator stops"), 40 * MINUTE)
    return {
        "water": rounded(water + run.noise(0.02), 0.1),
        "oxygen": rounded(
            12 - 0.22 * water - 3 * fed - short + run.wander(0.1, HOUR) + run.noise(0.04), 0.01
        ),
        "ph": rounded(7.4 - 0.3 * run.lag(fed, 2 * HOUR) + run.wander(0.03, DAY) + run.noise(0.005), 0.01),
        "flow": flow + run.wander(0.5, 3 * HOUR) + run.noise(1),
    }


def orchard(run: Run) -> Streams:
    """Soil probes under rain and a drip line that runs every third night."""
    outside, rain = run.outdoors(), run.bursts(0.15, 4 * HOUR, 0.5)
    drip = ((run.day % 3 == 0) & (np.abs(run.hour - 3.5) < 2)).astype(float)
    streams = {"air": rounded(outside, 0.1), "rain": rounded(2 * rain, 0.2)}
    for n in (1, 2, 3):
        wet = rain + drip * (1 - run.broken("a line is blocked") * (n == 2))
        wet = run.lag(wet, run.rng.uniform(2, 4) * DAY) * run.rng.uniform(80, 120)
        loose = 6 * run.broken("a probe comes loose") * (n == 3)
        streams[f"soil{n}"] = rounded(18 + wet + 0.03 * outside - loose + run.noise(0.05), 0.1)
    return streams


def batch_oven(run: Run) -> Streams:
    """Cures a load now and then on working days, at one of two temperatures."""
    wanted, row = np.full(len(run.t), 20.0), 0
    work, lengths = run.at_work(6, 16), run.rng.uniform(0.8, 1.2, (len(run.t) // 50, 2)) * HOUR / run.tick_s
    for (cure, rest), heat in zip(lengths.astype(int), run.rng.choice([150, 180], len(lengths)), strict=True):
        if row < len(work):
            wanted[row : row + cure] = heat if work[row] else 20
        row += cure + rest
    heating = wanted > 20
    air = run.lag(wanted, 12 * MINUTE)
    power = heating * (0.05 * (air - 20) * (1 + 0.25 * run.broken("its seal leaks")) + 0.1 * (wanted - air))
    cold = 0.08 * (air - 20) * run.broken("one zone is 8% cold")
    return {
        "zone1": rounded(air + run.noise(0.2), 0.1),
        "zone2": rounded(run.lag(air, MINUTE) - cold + run.noise(0.2), 0.1),
        "power": power * (1 + run.noise(0.02)),
        "fan": heating * (3 + run.noise(0.03)),
    }


def chiller_plant(run: Run) -> Streams:
    """A second chiller joins when the load is high."""
    outside = run.outdoors()
    load = (60 + 120 * run.lag(run.at_work(7, 19), HOUR) + 6 * (outside - 8).clip(0)) * np.exp(
        run.wander(0.05, HOUR)
    )
    both = run.lag(load, 30 * MINUTE) > 200
    power = load * (0.15 + 0.004 * outside)
    fouled = 1 + 0.15 * run.broken("15% more power")
    supply = 7 + run.wander(0.1, 20 * MINUTE) + run.broken("its control hunts") * np.sin(run.t / 300)
    return {
        "outside": rounded(outside + run.noise(0.1), 0.1),
        "supply": rounded(supply + run.noise(0.03), 0.1),
        "return": rounded(supply + load / 45 + run.noise(0.05), 0.1),
        "power1": (5 + power / (1 + both)) * fouled * (1 + run.noise(0.02)),
        "power2": both * (5 + power / 2) * (1 + run.noise(0.02)),
    }


TUNED = {
    "kitchen fridge": Site(
        kitchen_fridge,
        10,
        21,
        {"the door is ajar": (4 * HOUR, "air", "power"), "it loses gas": (DAY, "air", "power")},
    ),
    "air compressor": Site(
        air_compressor,
        10,
        28,
        {"a hose leaks": (DAY, "pressure", "current", "oil"), "its cooler clogs": (DAY, "oil")},
    ),
    "sewage station": Site(
        sewage_station,
        30,
        42,
        {
            "a pump is part blocked": (6 * HOUR, "flow", "current2"),
            "a pump draws 10% more": (6 * HOUR, "current1"),
        },
    ),
    "server room": Site(
        server_room,
        120,
        56,
        {"the cooling fades": (5 * HOUR, "supply"), "a rack's fan fails": (2 * HOUR, "rack2")},
    ),
    "wind turbine": Site(
        wind_turbine,
        600,
        180,
        {"20% less power": (4 * DAY, "power"), "its gearbox runs 8 degrees hot": (DAY, "gearbox")},
    ),
    "river gauge": Site(
        river_gauge,
        900,
        180,
        {"the charger fails": (3 * DAY, "battery"), "a spill": (6 * HOUR, "conductivity")},
    ),
    "school boiler": Site(
        school_boiler,
        900,
        120,
        {
            "it heats day and night": (5 * DAY, "gas", "flow", "hall"),
            "the burner locks out": (2 * DAY, "gas", "flow", "hall"),
            "a tap runs": (5 * DAY, "water"),
        },
    ),
    "fan bearing": Site(
        fan_bearing,
        0.1,
        0.3,
        {"25% more vibration": (MINUTE, "vibration"), "its speed hunts": (MINUTE, "speed")},
    ),
    "incubator": Site(
        incubator,
        30,
        42,
        {"the gas runs out": (2 * HOUR, "co2"), "it sags 0.05 degrees an hour": (DAY, "air")},
    ),
    "house": Site(
        house,
        10,
        28,
        {"a heater is left on": (DAY, "power", "energy"), "the supply sags 6%": (HOUR, "voltage")},
    ),
    "fish tank": Site(
        fish_tank, 300, 90, {"the aerator stops": (3 * HOUR, "oxygen"), "the filter clogs": (2 * DAY, "flow")}
    ),
    "orchard": Site(
        orchard, 3600, 365, {"a line is blocked": (10 * DAY, "soil2"), "a probe comes loose": (DAY, "soil3")}
    ),
    "batch oven": Site(
        batch_oven, 30, 42, {"its seal leaks": (DAY, "power"), "one zone is 8% cold": (DAY, "zone2", "zone1")}
    ),
    "chiller plant": Site(
        chiller_plant,
        300,
        120,
        {"15% more power": (DAY, "power1"), "its control hunts": (6 * HOUR, "supply", "return")},
    ),
}
