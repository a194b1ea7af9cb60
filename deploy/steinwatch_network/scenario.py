"""The scenario file: its schema, and every check that can be made before anything starts."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions
from steinwatch_edge.agent import Limit
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.spatial import Position, SpatialSettings
from steinwatch_fusion.settings.streams import StreamTable

FORMAT = 1
FUSION = "fusion"
MAX_NODES = 250
MAX_WORKERS = 16
MAX_SENSORS_PER_NODE = 1000
MIN_TICK_S = 0.01

# Learn briefly, and make a false alarm too rare to fail a run by chance.
_DETECTION = {"train_ticks": 200, "arl": 1e9}
_FAULT_KEYS = {"link": {"loss", "delay", "jitter"}, "clock": {"ahead", "behind"}}


def _require(condition: object, message: str) -> None:
    if not condition:
        raise SteinwatchError(message)


@dataclass(frozen=True)
class Sensors:
    per_node: int = 4
    mean: float = 20.0
    noise: float = 0.5
    positions: tuple[Position, ...] = ()

    def __post_init__(self) -> None:
        most = MAX_SENSORS_PER_NODE
        _require(1 <= self.per_node <= most, f"per_node is {self.per_node}; give 1 to {most}")
        _require(self.noise > 0, f"noise is {self.noise:g}; give a standard deviation above 0")


@dataclass(frozen=True)
class Change:
    kind: Literal["dense", "sparse", "source"]
    at_s: float
    size: float
    until_s: float | None = None
    streams: tuple[str, ...] = ()
    sources: tuple[Position, ...] = ()
    law: Literal["power", "exponential", "gaussian"] = "power"
    exponent: float = 2.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        _require(self.size, "size is 0; give the shift in standard deviations of the noise")
        _require(self.until_s is None or self.until_s > self.at_s, "until is not after at; make it later")
        for kind, key, given in (("sparse", "streams", self.streams), ("source", "sources", self.sources)):
            _require(given or self.kind != kind, f"a {kind} change needs {key}; list them")
            _require(not given or self.kind == kind, f'{key} is for kind = "{kind}"; remove it')


@dataclass(frozen=True)
class Recording:
    file: Path
    speed: float = 100.0
    change_row: int | None = None
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        _require(self.speed > 0, f"speed is {self.speed:g}; give a multiple of real time above 0")
        _require((self.change_row or 0) >= 0, "change_row is negative; count the rows from 0")


@dataclass(frozen=True)
class Fault:
    kind: Literal["kill", "kill-worker", "partition", "link", "clock", "no-key"]
    on: tuple[str, ...]
    at_s: float | None = None
    until_s: float | None = None
    wait_for_alarm: bool = False
    loss: float = 0.0
    delay_s: float = 0.0
    jitter_s: float = 0.0
    ahead_s: float = 0.0
    behind_s: float = 0.0

    def __post_init__(self) -> None:
        amounts = {"loss": self.loss, "delay": self.delay_s, "jitter": self.jitter_s}
        amounts |= {"ahead": self.ahead_s, "behind": self.behind_s}
        given, allowed = {key for key in amounts if amounts[key]}, _FAULT_KEYS.get(self.kind, set())
        kind = f"a {self.kind} fault"
        _require(given <= allowed, f"{kind} takes no {' or '.join(sorted(given - allowed))}; remove it")
        _require(given or not allowed, f"{kind} does nothing; give {' or '.join(sorted(allowed))}")
        _require(not (self.ahead_s and self.behind_s), "ahead and behind contradict each other; give one")
        _require(0 <= self.loss < 1, f"loss is {self.loss:g}; give a fraction below 1, such as 0.1 for 10%")
        _require(self.jitter_s <= self.delay_s, "jitter is more than delay; make it at most as long")
        _require(self.on, 'on is empty; list the nodes, or write ["nodes"] for all')
        _require(self.kind == "kill" or FUSION not in self.on, f"{kind} acts on nodes; take fusion out of on")
        _require(self.kind != "no-key" or self.at_s is None, f"{kind} holds from boot; remove at")
        _require(self.at_s is not None or self.kind in ("clock", "no-key"), f"{kind} needs a time; add at")
        ordered = self.until_s is None or self.until_s > (self.at_s or 0)
        _require(ordered, "until is not after at; make it later")

    @property
    def offset_s(self) -> float:
        return self.ahead_s - self.behind_s

    @property
    def is_lasting_refusal(self) -> bool:
        return self.kind == "no-key" and self.until_s is None


@dataclass(frozen=True)
class Expect:
    alarms: int | None = None
    within_s: float | None = None
    streams: tuple[str, ...] = ()
    late: tuple[str, ...] = ()
    rings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _require((self.alarms or 0) >= 0, "alarms is negative; give 0 or more")


@dataclass(frozen=True)
class Scenario:
    format: int
    description: str = ""
    seed: int = 1
    nodes: int = 5
    workers: int = 0
    tick_s: float = 0.05
    duration_s: float = 5.0
    sensors: Sensors = field(default_factory=Sensors)
    change: Change | None = None
    recording: Recording | None = None
    faults: tuple[Fault, ...] = field(default=(), metadata={"key": "fault"})
    limit: dict[str, Any] = field(default_factory=dict)  # for every node and for fusion
    detection: dict[str, Any] = field(default_factory=dict)
    expect: Expect = field(default_factory=Expect)

    def __post_init__(self) -> None:
        _require(1 <= self.nodes <= MAX_NODES, f"nodes is {self.nodes}; give 1 to {MAX_NODES}")
        _require(0 <= self.workers <= MAX_WORKERS, f"workers is {self.workers}; give 0 to {MAX_WORKERS}")
        _require(not (self.workers and self.recording), "a recording is judged as one group; remove workers")
        _require(self.seed >= 0, "seed is negative; give 0 or more")
        _require(self.tick_s >= MIN_TICK_S, f"tick is too short; give {MIN_TICK_S * 1000:g}ms or more")
        self._check_readings()
        self._check_timeline()
        self._check_expectations()
        _require("baseline" not in self.detection, "detection.baseline cannot reach the container; remove it")
        self.detection_settings()
        if self.limit:
            config.build(Limit, self.limit, where="limit")
            config.build(StreamTable, self.limit, where="limit")

    @property
    def node_names(self) -> list[str]:
        return [f"node-{number}" for number in range(1, self.nodes + 1)]

    @property
    def simulated_streams(self) -> list[str]:
        sensors = range(1, self.sensors.per_node + 1)
        return [f"{node}/s{number}" for node in self.node_names for number in sensors]

    @property
    def outsiders(self) -> set[str]:
        """The nodes that are never let in."""
        return {node for fault in self.faults if fault.is_lasting_refusal for node in self.targets(fault)}

    def targets(self, fault: Fault) -> list[str]:
        names = (self.node_names if name == "nodes" else [name] for name in fault.on)
        return list(dict.fromkeys(itertools.chain.from_iterable(names)))

    def spatial_table(self, change: Change) -> dict[str, Any]:
        return {
            "sensors": dict(zip(self.simulated_streams, self.sensors.positions, strict=True)),
            "sources": change.sources,
            "law": change.law,
            "exponent": change.exponent,
            "scale": change.scale,
        }

    def spatial_model(self, change: Change) -> SpatialSettings:
        return config.build(SpatialSettings, self.spatial_table(change), where="change")

    def detection_table(self) -> dict[str, Any]:
        """Fusion's `[detection]` table. It is told where sources stand, unless the file sets a target."""
        table = _DETECTION | self.detection
        if "false_alarm_every" in table and "arl" not in self.detection:
            del table["arl"]
        if table.keys() & {"standardized", "mean"} and "train_ticks" not in self.detection:
            del table["train_ticks"]
        if self.change and self.change.sources and not table.keys() & {"spatial", "target"}:
            table["spatial"] = self.spatial_table(self.change)
        return table

    def detection_settings(self) -> DetectionSettings:
        return config.build(DetectionSettings, self.detection_table(), where="detection")

    def _check_readings(self) -> None:
        if self.recording:
            simulated = self.change or self.sensors != Sensors()
            _require(not simulated, "[recording] replaces [sensors] and [change]; keep one or the other")
            return
        placed, needed = len(self.sensors.positions), len(self.simulated_streams)
        if placed or (self.change and self.change.sources):
            _require(placed == needed, f"sensors.positions has {placed} entries; give {needed}, one a sensor")
        if self.change:
            check_names("change.streams", self.change.streams, self.simulated_streams)
            if self.change.sources:
                self.spatial_model(self.change)
        check_names("expect.streams", self.expect.streams, self.simulated_streams)

    def _check_timeline(self) -> None:
        times = [self.change.at_s, self.change.until_s or 0] if self.change else []
        for number, fault in enumerate(self.faults, 1):
            check_names(f"fault[{number}].on", fault.on, [*self.node_names, "nodes", FUSION])
            if fault.kind == "kill-worker":
                _require(self.workers, f"fault[{number}] has no worker to kill; add workers = 2")
                _require(len(self.targets(fault)) == 1, f"fault[{number}] kills one node's worker; name one")
            times += [fault.at_s or 0, fault.until_s or 0]
        in_time = self.recording or max(times, default=0) <= self.duration_s
        _require(in_time, "the timeline goes past duration; make duration longer")
        _require(len(self.outsiders) < self.nodes, "no node ever gets a key; leave one out of the fault")
        for (first, one), (second, other) in itertools.combinations(enumerate(self.faults, 1), 2):
            shared = set(self.targets(one)) & set(self.targets(other))
            _require(
                not (shared and _clash(one, other)),
                f"fault[{first}] and fault[{second}] overlap on {min(shared, default='')}; move one of them",
            )

    def _check_expectations(self) -> None:
        check_names("expect.late", self.expect.late, self.node_names)
        cut_off = [node for fault in self.faults if fault.kind == "partition" for node in self.targets(fault)]
        ring = not self.expect.rings or (self.limit and set(self.expect.rings) <= set(cut_off))
        _require(ring, "expect.rings needs a [limit], and a partition of each node that it names; add them")
        has_onset = self.change or (self.recording and self.recording.change_row is not None)
        _require(has_onset or self.expect.within_s is None, "expect.within counts from a change; add one")
        if self.expect.alarms == 0 or not (self.change or self.recording or self.expect.alarms):
            waits = any(fault.wait_for_alarm for fault in self.faults)
            _require(
                not (waits or self.expect.streams or self.expect.late or self.expect.within_s),
                "no alarm is expected; remove wait_for_alarm and expect's within, streams and late",
            )


def _clash(one: Fault, other: Fault) -> bool:
    """Whether two faults on one container cannot both hold. A node may die with its link down."""
    earlier, later = sorted((one, other), key=lambda fault: -1 if fault.at_s is None else fault.at_s)
    if earlier.until_s is not None and later.at_s is not None and earlier.until_s < later.at_s:
        return False
    kinds = {one.kind, other.kind}
    if earlier.kind in ("link", "partition") and later.kind == "kill" and earlier.at_s != later.at_s:
        # The restarted container has a new link, so the old link's fault must have ended by then.
        return later.until_s is not None and (earlier.until_s is None or earlier.until_s > later.until_s)
    return len(kinds) == 1 or "kill" in kinds or kinds == {"link", "partition"}


def check_names(key: str, names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise SteinwatchError(f"{key}: there is no {name!r}; {config.suggest(name, known[:30])}")


def load_scenario(file: Path, *, nodes: int | None = None, recording: Path | None = None) -> Scenario:
    """Read and check a scenario. `recording` replaces its file, and all that it says about that file."""
    table = config.read_toml(file)
    version = table.get("format")
    if isinstance(version, int) and version != FORMAT:
        raise SteinwatchError(f"{file} has format {version}, and this release reads {FORMAT}; upgrade")
    if nodes is not None:
        table["nodes"] = nodes
    if recording and isinstance(old := table.get("recording"), dict):
        table["recording"] = {key: old[key] for key in old.keys() - {"change_row"}}
        table["recording"]["file"] = recording.absolute()
        table.pop("expect", None)
    try:
        return config.build(Scenario, table, folder=file.parent)
    except SteinwatchError as error:
        raise SteinwatchError(f"{file}: {error}") from None
