"""From a source's fields to the node's sensors: names, scale, range and health."""

import logging
import math
import threading
from array import array
from typing import Any, NamedTuple

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_common.names import check_sensor_name
from steinwatch_edge.sampling.publisher import Publisher
from steinwatch_edge.sampling.summary import sent_as
from steinwatch_edge.sources.base import Codes, Fault, NotNumeric, Readings, Source, State, listed

log = logging.getLogger(__name__)


class _Channel(NamedTuple):
    sensor: str
    scale: float
    offset: float
    low: float
    high: float
    no_value: frozenset[float]

    def convert(self, raw: float) -> float | Fault | None:
        if raw in self.no_value:
            return None
        value = raw * self.scale + self.offset
        if not math.isfinite(value):
            return Fault("the value is not a finite number", str(value))
        if value < self.low:
            return Fault(f"the value is below min, {self.low:g}", f"{value:g}")
        if value > self.high:
            return Fault(f"the value is above max, {self.high:g}", f"{value:g}")
        return value


class Sensors:
    """The sensors of one source, and its `Sink`."""

    def __init__(self, source: Source, publisher: Publisher) -> None:
        self.stopping = publisher.stopping
        self._source, self._publisher, self._label = source, publisher, source.label
        self._channels: dict[str, _Channel] = {}
        self._problems: dict[str, str] = {}
        self._lock = threading.Lock()
        publisher.due_s[self] = 0.0

    def send(
        self, readings: Readings, time_ns: int | None = None, *, place: str = "", next_s: float = 0.0
    ) -> Fault | None:
        """Return why a field was refused, if one was. The others are sent all the same."""
        if time_ns is not None and not self._source.keeps_order:
            self._publisher.expect_own_times()
        values, refusal = self._convert(readings, place)
        self._publisher.send(values, time_ns, {self: next_s})
        return refusal

    def wait_until_stored(self, timeout_s: float) -> bool:
        return self._publisher.wait_until_stored(timeout_s)

    def fail(self, fault: Fault, *, place: str = "") -> None:
        with self._lock:
            self._report(self._label, fault, place)

    def recover(self) -> None:
        self.convert({})

    def announce(self, event: dict[str, Any]) -> None:
        self._publisher.announce(event)

    def gaps(self) -> dict[str, float | None]:
        """A missing reading for each sensor seen so far."""
        with self._lock:
            return {channel.sensor: None for channel in self._channels.values()}

    def convert(self, readings: Readings, place: str = "") -> dict[str, float | None]:
        """Values by sensor name, with each fault reported and replaced by None.

        Where the input has a `place`, such as a line number, every fault is logged with it.
        """
        return self._convert(readings, place)[0]

    def _convert(self, readings: Readings, place: str) -> tuple[dict[str, float | None], Fault | None]:
        values: dict[str, float | None] = {}
        refusal = None
        with self._lock:
            first = not self._channels
            for key, raw in readings.items():
                if isinstance(raw, NotNumeric) and key not in self._channels and not place:
                    continue  # a unit, a state or an id that travels with the readings
                channel = self._channels.get(key) or self._open(key, raw)
                if isinstance(channel, Fault):
                    refusal = channel
                    continue
                value = raw if raw is None or isinstance(raw, Fault) else channel.convert(raw)
                if isinstance(value, Fault):
                    self._report(channel.sensor, value, place)
                    value = None
                elif channel.sensor in self._problems and raw is not None:
                    self._clear(channel.sensor)
                values[channel.sensor] = value
            if first and self._channels:
                self._warn_of_unused_names()
            if refusal:
                self._report(self._label, refusal, place)
            elif self._label in self._problems and self._label not in values:
                self._clear(self._label)
        return values, refusal

    def _open(self, key: str, first: object) -> _Channel | Fault:
        source = self._source
        sensor = source.sensor(key)
        if len(self._channels) >= READINGS_PER_ROW:  # a device that invents names must not fill the memory
            return Fault(f"it has sent over {READINGS_PER_ROW} names; list the wanted ones in 'fields'")
        try:
            names = {sensor, *map(check_sensor_name, sent_as(source, sensor))}
        except SteinwatchError as error:
            return Fault("a field's name cannot be used", str(error))
        if any(self._publisher.owners.setdefault(name, (self, key)) != (self, key) for name in names):
            return Fault(f"the sensor {sensor!r} already comes from elsewhere; give this source a name")
        scaled = _share(source.scale, sensor, None) is not None or _share(source.offset, sensor, 0.0)
        self._publisher.describe(
            sensor,
            unit=_share(source.unit, sensor, None if scaled else source.unit_of(key)),
            kind=_share(
                source.sensor_kind, sensor, "state" if isinstance(first, State) else source.kind_of(key)
            ),
        )
        self._channels[key] = _Channel(
            sensor,
            _share(source.scale, sensor, source.default_scale),
            _share(source.offset, sensor, 0.0),
            _share(source.min, sensor, -math.inf),
            _share(source.max, sensor, math.inf),
            _raw_codes(_share(source.no_value, sensor, ()), source.default_scale),
        )
        return self._channels[key]

    def _warn_of_unused_names(self) -> None:
        """A mistyped name in `scale = {...}` would otherwise leave a value unscaled, unnoticed."""
        sensors = [channel.sensor for channel in self._channels.values()]
        for key in ("scale", "offset", "min", "max", "unit", "kind", "no_value"):
            setting = getattr(self._source, "sensor_kind" if key == "kind" else key)
            for name in setting if isinstance(setting, dict) else ():
                if not any(_names(name, sensor) for sensor in sensors):
                    advice = suggest(name, sensors[:20])
                    log.warning(
                        "%s: %s is set for %r, which has not come; %s", self._label, key, name, advice
                    )

    def _report(self, sensor: str, fault: Fault, place: str) -> None:
        if place:
            log.warning("%s, skipped%s: %s", place, "" if sensor == self._label else f" {sensor!r}", fault)
        if self._problems.get(sensor) != fault.problem and not self.stopping.is_set():
            self._problems[sensor] = fault.problem
            self._publisher.report(sensor, fault, bool(place))

    def _clear(self, sensor: str) -> None:
        del self._problems[sensor]
        self._publisher.report(sensor, None, False)


def _share(setting: object, sensor: str, default: object) -> Any:
    """A sensor's part of a setting that is one value for all, or a table of them."""
    if not isinstance(setting, dict):
        return default if setting is None else setting
    matches = [name for name in setting if _names(name, sensor)]
    return setting[max(matches, key=len)] if matches else default


def _raw_codes(codes: Codes, default_scale: float) -> frozenset[float]:
    """Also in the kernel's own unit, such as -127000 for -127, and as a float32 holds -999.9."""
    given = listed(codes)
    inexact = [code for code in given if code % 1 or abs(code) > 2**64]
    kernels = [round(code / default_scale, 3) for code in given if default_scale != 1]
    return frozenset((*given, *array("f", inexact), *kernels))


def _names(name: str, sensor: str) -> bool:
    """A table may leave out the source's name, the topic or the tags in front of a field."""
    return sensor == name or sensor.endswith((f".{name}", f"/{name}"))
