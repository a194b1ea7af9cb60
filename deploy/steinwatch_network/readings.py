"""What the sensors read in a scenario: seeded noise with a shift, or the rows of a recording."""

import re
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import open_recording
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.intake.align import Aligner
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_network.scenario import Recording, Scenario, check_names

# The runner keeps every reading, to look for it among those stored.
MAX_READINGS = 5_000_000
_RECORDED_FROM_S = 1_000_000_000


@dataclass(frozen=True)
class Row:
    values: NDArray[np.float64]
    changed: bool
    recorded_s: float | None = None  # None leaves the time to each node's own clock


class Readings(Protocol):
    streams: list[str]
    interval_s: float

    def next_row(self) -> Row | None: ...


class Simulated:
    def __init__(self, scenario: Scenario) -> None:
        self.streams = scenario.simulated_streams
        self.interval_s = scenario.tick_s
        self._sensors = scenario.sensors
        self._shift = shift_of(scenario)
        self._noise = np.random.default_rng(scenario.seed)
        self.changed = False

    def next_row(self) -> Row:
        changed = self.changed  # read once: another thread sets it
        standard = self._noise.standard_normal(len(self.streams)) + changed * self._shift
        return Row(self._sensors.mean + self._sensors.noise * standard, changed)


def shift_of(scenario: Scenario) -> NDArray[np.float64]:
    """Each stream's shift in standard deviations. The stream that moves most moves by `size`."""
    change, streams = scenario.change, scenario.simulated_streams
    if change is None:
        return np.zeros(len(streams))
    if change.kind == "source":
        pattern = scenario.spatial_model(change).matrix(streams).sum(axis=1)
    else:
        pattern = np.array([change.kind == "dense" or stream in change.streams for stream in streams], float)
    return np.asarray(change.size * pattern / pattern.max())


class Recorded:
    """One row a tick, with the columns dealt to the nodes in turn."""

    def __init__(self, scenario: Scenario, recording: Recording) -> None:
        names, self._rows, self._values = _read(recording)
        if len(names) < scenario.nodes:
            raise SteinwatchError(
                f"{recording.file} has {len(names)} streams for {scenario.nodes} nodes; "
                f"give --nodes {len(names)}"
            )
        nodes = scenario.node_names
        self.streams = [f"{nodes[i % len(nodes)]}/{name}" for i, name in enumerate(_sensor_names(names))]
        check_names("expect.streams", scenario.expect.streams, self.streams)
        self.interval_s = scenario.tick_s / recording.speed
        self._ticks = int(_RECORDED_FROM_S / scenario.tick_s) + self._rows
        self._change_row = recording.change_row
        self._scenario = scenario
        self._next = 0

    def __len__(self) -> int:
        return len(self._rows)

    def next_row(self) -> Row | None:
        if (index := self._next) == len(self):
            return None
        self._next += 1
        changed = self._change_row is not None and bool(self._rows[index] >= self._change_row)
        return Row(self._values[index], changed, (int(self._ticks[index]) + 0.5) * self._scenario.tick_s)

    def offline_alarm_ticks(self) -> list[int]:
        """Where the core that `steinwatch detect` runs raises alarms on these rows, with no network."""
        tick_s = self._scenario.tick_s
        monitor = Pipeline(self._scenario.detection_settings(), tick_s=tick_s, streams=self.streams)
        events = monitor.run(self._ticks, self._values, self._ticks.astype(np.float64) * tick_s)
        return [event.tick for event in events if isinstance(event, Alarm)]


def readings_of(scenario: Scenario) -> Simulated | Recorded:
    return Recorded(scenario, scenario.recording) if scenario.recording else Simulated(scenario)


def _read(recording: Recording) -> tuple[list[str], NDArray[np.int64], NDArray[np.float64]]:
    """The streams, and the numbers and values of the rows that hold a reading."""
    with open_recording(recording.file, recording.read) as table:
        # A long table has a row for each reading, so its own interval makes the ticks.
        step_ns = (table.step_ns or NS_PER_S) if table.long else None
        aligner = Aligner(step_ns or 1)
        for row, time_ns, columns, values in table:
            aligner.add(time_ns if step_ns and time_ns is not None else row, columns, values)
            if aligner.held_readings > MAX_READINGS:
                raise SteinwatchError(f"{recording.file} has over {MAX_READINGS:,} readings; play part of it")
        names = list(table.streams)
    rows, table_values = aligner.close_before(2**63, len(names))
    filled = np.isfinite(table_values).any(axis=1)
    if not filled.any():
        raise SteinwatchError(f"{recording.file} holds no readings; check the file")
    return names, rows[filled] - (rows[0] if step_ns else 0), table_values[filled]


def _sensor_names(columns: list[str]) -> list[str]:
    """Names that any node accepts, and that are distinct."""
    names = [re.sub(r"[^A-Za-z0-9]+", "_", column).strip("_")[:40] for column in columns]
    plain = all(names) and len(set(names)) == len(names) and "time" not in names
    return names if plain else [f"c{number}_{name}" for number, name in enumerate(names, 1)]
