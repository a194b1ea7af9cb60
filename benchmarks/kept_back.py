"""Sites that had no part in choosing the defaults, but for the milk tank's wash on every other day."""

import numpy as np
from plants import Streams, rounded
from sites import DAY, HOUR, MINUTE, Run, Site


def swimming_pool(run: Run) -> Streams:
    """The pump slows at night, and the filter is washed back once a week."""
    speed = np.where(np.abs(run.hour - 14) < 8, 1.0, 0.7)
    dirt = (run.t + 2.7 * DAY) % (7 * DAY) / (7 * DAY)
    bathers = run.lag(run.at_work(9, 20) * np.exp(run.each_day(0, 0.3)), HOUR)
    undosed = run.lag(run.broken("the dosing stops"), 5 * HOUR)
    cooled = run.lag(run.broken("the heater fails"), 2 * DAY)
    return {
        "flow": rounded(60 * speed * (1 - 0.08 * dirt) + run.noise(0.5), 0.1),
        "filter": rounded(speed**2 * (0.6 + 0.3 * dirt) + run.noise(0.005), 0.01),
        "chlorine": rounded((1.2 - 0.25 * bathers) * (1 - undosed) + run.wander(0.04, HOUR), 0.01),
        "water": rounded(28 - 8 * cooled + run.wander(0.15, 4 * HOUR) + run.noise(0.02), 0.1),
    }


def milk_tank(run: Run) -> Streams:
    """Two milkings a day warm it, and it is washed hot after each collection."""
    milking = (np.abs(run.hour - run.each_day(6, 0.2)) < 0.8) | (np.abs(run.hour - 17) < 0.8)
    washing = (run.day % 2 == 0) & (np.abs(run.hour - run.each_day(11, 0.5)) < 0.25)
    load = run.lag(milking, 30 * MINUTE)
    weak = run.broken("it cools poorly")
    milk = 3.6 + 3 * weak + (5 + 4 * weak) * load + 55 * run.lag(washing, 6 * MINUTE)
    cooling = (load > 0.1) | (run.t % HOUR < 5 * MINUTE)
    stirred = cooling * (1 - run.broken("the stirrer stops"))
    return {
        "milk": rounded(run.lag(milk, 5 * MINUTE) + run.noise(0.04), 0.1),
        "compressor": cooling * (6 + 0.05 * run.outdoors() + run.noise(0.1)),
        "stirrer": stirred * (0.8 + run.noise(0.02)),
    }


def grain_silo(run: Run) -> Streams:
    outside = run.outdoors()
    streams = {"outside": rounded(outside + run.noise(0.2), 0.1)}
    for n, days in enumerate((4, 12, 25, 40), 1):
        hot = 0.02 * run.hours_of("a hot spot grows") * (n == 3)
        streams[f"depth{n}"] = rounded(run.lag(outside, days * DAY) + hot + run.noise(0.05), 0.1)
    mould = 4 * run.hours_of("mould grows")
    streams["co2"] = rounded(480 + mould + run.wander(25, DAY) + run.noise(8), 1)
    return streams


def conveyor(run: Run) -> Streams:
    """It runs day and night, read every second, and its feed comes and goes."""
    feed = np.exp(run.wander(0.2, 5 * MINUTE)) * (1 - run.bursts(20, 4 * MINUTE).clip(0, 1))
    load = run.lag(feed, 40)
    drag = 1 + 0.15 * run.broken("an idler seizes")
    slip = 0.04 * run.broken("the belt slips") * load
    return {
        "tonnes": rounded(300 * load + run.noise(4), 1),
        "current": (30 + 25 * load) * drag + run.noise(0.6),
        "speed": rounded(2.5 * (1 - 0.01 * load - slip) + run.noise(0.004), 0.001),
        "gearbox": rounded(40 + 0.3 * run.outdoors() + run.lag(12 * load, HOUR) + run.noise(0.05), 0.1),
    }


def radio_mast(run: Run) -> Streams:
    """On mains, with a battery that is tested each week."""
    traffic = (1.2 - np.cos(2 * np.pi * (run.hour - 4) / 24)) * np.exp(run.wander(0.15, HOUR))
    tested = (run.day % 7 == 3) & (np.abs(run.hour - 2.25) < 0.25)
    drained = (0.8 * run.hours_of("the rectifier fails") + 4 * run.broken("the rectifier fails")).clip(0, 12)
    power = 900 + 350 * traffic
    stuffy = 9 * run.broken("its fan stops")
    return {
        "bus": rounded(54 - 4 * run.lag(tested, 5 * MINUTE) - drained + run.noise(0.03), 0.1),
        "power": rounded(power + run.noise(15), 1),
        "cabinet": rounded(run.lag(12 + 0.6 * run.outdoors() + power / 200 + stuffy, HOUR), 0.1),
        "users": run.rng.poisson(40 * traffic).astype(float),
    }


KEPT_BACK = {
    "swimming pool": Site(
        swimming_pool,
        120,
        70,
        {"the dosing stops": (6 * HOUR, "chlorine"), "the heater fails": (DAY, "water")},
    ),
    "milk tank": Site(
        milk_tank, 60, 42, {"it cools poorly": (DAY, "milk"), "the stirrer stops": (6 * HOUR, "stirrer")}
    ),
    "grain silo": Site(
        grain_silo, 3600, 365, {"a hot spot grows": (14 * DAY, "depth3"), "mould grows": (5 * DAY, "co2")}
    ),
    "conveyor": Site(
        conveyor, 1, 3, {"an idler seizes": (HOUR, "current"), "the belt slips": (HOUR, "speed")}
    ),
    "radio mast": Site(
        radio_mast, 300, 90, {"the rectifier fails": (2 * HOUR, "bus"), "its fan stops": (DAY, "cabinet")}
    ),
}
