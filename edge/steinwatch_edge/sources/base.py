"""What a source is: a frozen dataclass that holds its own settings and is either polled or streamed."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import Kind, check_sensor_name, check_unit

BARE = ""  # the field of a value that came with no name; it takes the source's
SHORTEST_INTERVAL_S = 0.001
LONGEST_WAIT_S = 366 * 86400.0


class Fault(Exception):
    """A reading that could not be taken: raised for a whole source, or given as one field's value.

    The message goes to fusion each time it changes, so what varies from one failure to the next
    belongs in `detail`, which is only logged.
    """

    def __init__(self, problem: str, detail: str = "") -> None:
        super().__init__(problem)
        self.problem = problem
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.problem}: {self.detail}" if self.detail else self.problem


class NotNumeric(Fault):
    """Text or a truth value: a label rather than a failed measurement, unless one was expected."""


class Stale(Fault):
    """The source works, but has had nothing new to say yet."""


class State(float):
    """1 or 0, for on or off."""


Readings = Mapping[str, float | Fault | None]  # by field; None is a gap that needs no report
PerField = float | dict[str, float]  # one number for all, or a table of them
Codes = float | tuple[float, ...]
Statistic = Literal["mean", "rms", "peak", "min", "max", "std", "sum", "last"]


class Sink(Protocol):
    """Where a streamed source puts what it has read."""

    stopping: threading.Event

    def send(
        self, readings: Readings, time_ns: int | None = None, *, place: str = "", next_s: float = 0.0
    ) -> Fault | None:
        """A source that keeps a schedule gives the monotonic time of its next row in `next_s`."""

    def wait_until_stored(self, timeout_s: float) -> bool:
        """Whether the rows sent so far have been synced to the spool."""

    def fail(self, fault: Fault, *, place: str = "") -> None:
        """Report a problem of the whole source. Its next readings clear it."""

    def recover(self) -> None:
        """The source's own problem is over, although its next readings may be far off."""

    def announce(self, event: dict[str, Any]) -> None:
        """Show an event on the node's standard output."""


def check_duration(key: str, seconds: float | None) -> None:
    if seconds is not None and not SHORTEST_INTERVAL_S <= seconds <= LONGEST_WAIT_S:
        raise SteinwatchError(f"{key} is out of range; give one from 1ms to 1y")


def listed(codes: Codes) -> tuple[float, ...]:
    return codes if isinstance(codes, tuple) else (codes,)


def check_command(command: Sequence[str]) -> None:
    if not command or not command[0] or any("\0" in word for word in command):
        raise SteinwatchError('command names no program; write it as ["program", "argument", ...]')


@dataclass(frozen=True, kw_only=True)
class Source:
    kind: ClassVar[str]

    name: str | None = None
    scale: PerField | None = None
    offset: PerField | None = None
    min: PerField | None = None
    max: PerField | None = None
    unit: dict[str, str] | str | None = None
    sensor_kind: dict[str, Kind] | Kind | None = field(default=None, metadata={"key": "kind"})
    no_value: dict[str, Codes] | Codes = ()  # raw codes that mean no reading
    summary: tuple[Statistic, ...] = ()  # sent for each window, in place of the readings
    window_s: float | None = None

    def __post_init__(self) -> None:
        if self.name is not None:
            check_sensor_name(self.name)
        for unit in self.unit.values() if isinstance(self.unit, dict) else [self.unit or ""]:
            check_unit(unit)
        if self.scale == 0 or (isinstance(self.scale, dict) and 0 in self.scale.values()):
            raise SteinwatchError("a scale of 0 would erase every reading; remove it or give another")
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min >= self.max:
            raise SteinwatchError(f"min {self.min:g} is not below max {self.max:g}; swap them")
        check_duration("window", self.window_s)
        if self.window_s is not None and not self.summary:
            raise SteinwatchError('window needs the figures to send for it; add such as summary = ["rms"]')

    @property
    def label(self) -> str:
        """What the source's own problems, and a value with no name, are called."""
        return self.name or self.kind

    @property
    def default_scale(self) -> float:
        return 1.0

    @property
    def default_unit(self) -> str | None:
        """Of a value that the user has not scaled."""
        return None

    @property
    def exclusive(self) -> str | None:
        """What no other source of the node may use too."""
        return None

    @property
    def recorded(self) -> bool:
        """Whether the readings carry times of their own, which cannot be mixed with the clock's."""
        return False

    @property
    def keeps_order(self) -> bool:
        """Whether the times that it gives, if any, never go back. If not, fusion waits a little for them."""
        return self.recorded

    def unit_of(self, field: str) -> str | None:
        """As far as the source knows it by the field's first reading, and before any `scale`."""
        return self.default_unit

    def kind_of(self, field: str) -> Kind | None:
        return None

    def prepare(self) -> None:
        """Called once in the main thread, before the link opens. Raises what would never come right."""

    def sensor(self, field: str) -> str:
        if field == BARE:
            return self.label
        return f"{self.name}.{field}" if self.name else field


@dataclass(frozen=True, kw_only=True)
class Polled(Source, ABC):
    """Asked for its readings once an interval."""

    interval_s: float = 1.0
    timeout_s: float = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_duration("interval", self.interval_s)
        check_duration("timeout", self.timeout_s)

    def queueing_s(self) -> float:
        """How long a read may take on top of `timeout`, as on a bus where it has to wait its turn."""
        return 0.0

    @abstractmethod
    def read(self) -> Readings:
        """May block and may raise Fault. Never called again before it has returned."""


@dataclass(frozen=True, kw_only=True)
class Streamed(Source, ABC):
    """Delivers readings as they come, from a thread of its own."""

    # Whether devices send to it when they like, so that its first row may not show all its sensors.
    overhears: ClassVar[bool] = False

    @property
    def when_idle(self) -> str | None:
        """What `check` says if nothing comes, where that is no sign of a mistake."""
        return None

    @abstractmethod
    def run(self, sink: Sink) -> None:
        """Return at the end of the input, or soon after `sink.stopping` is set."""
