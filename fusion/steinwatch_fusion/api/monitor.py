"""`Monitor`: the daemon's detection, for a program that has the readings itself."""

import contextlib
import itertools
import os
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained, write_whole
from steinwatch_common.text import iso_time
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.api.baselines import Baseline, baselines_for
from steinwatch_fusion.api.blas import one_blas_thread
from steinwatch_fusion.api.events import Event
from steinwatch_fusion.api.feed import Feed
from steinwatch_fusion.api.options import plain, read_settings, without_baseline
from steinwatch_fusion.api.readings import Readings, many_ticks, no_sensors, one_tick
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.offline.ticks import check_tick
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import State, pack_state, unpack_state

_MAGIC = b"steinwatch monitor\n"
# How far a file may inflate. `save` does not compress a state that would go past it.
_FREE_BYTES, _EXPANSION = 2**27, 50


class Monitor:
    """Learns what is normal from raw readings as they come, and then watches them.

    Its events are those of `steinwatch detect` on the same rows. The first readings name the streams.
    Whatever it refuses, with a `SteinwatchError`, leaves it as it was. Use it from one thread at a time.

    Args:
        **settings: As for `detect`: any key of `[detection]`, `group_by`, `group`, `stream`, `config`
            and `tick`. Without `tick`, each row is a tick. With `tick` and times, the rows of one tick
            are averaged, and its events come with the first row of a later tick, or from `flush`.

    Example:
        >>> import numpy as np
        >>> noise = np.random.default_rng(1).standard_normal((600, 2))
        >>> monitor = Monitor(train_ticks=400)
        >>> for row, (a, b) in enumerate(noise):
        ...     flow = 31 + 0.5 * a - 3 * (row >= 550)
        ...     for event in monitor.update({"flow": flow, "temp": 58 + 0.2 * b}, time=1767225600 + row):
        ...         if event.event == "alarm":
        ...             print(event.streams[0].name, event.change_time)
        flow 2026-01-01T00:09:10Z
    """

    def __init__(self, **settings: Any) -> None:
        self._given, self._fitted = without_baseline(settings)
        if "train_rows" in self._given:
            raise SteinwatchError("train_rows is for a whole recording; give a Monitor train_ticks")
        self._choices, self._options = read_settings(self._given, self._fitted)
        check_tick(self._choices.tick_s)
        self._baselines = baselines_for(self._choices.settings, self._fitted)
        self._unwatched: list[str] = []  # columns of the first readings that are no sensors
        self._feed: Feed | None = None

    @property
    def streams(self) -> list[str]:
        return list(self._feed.streams if self._feed else self._choices.settings.detection.streams)

    @property
    def learning(self) -> bool:
        """True until some stream is watched."""
        fleet = self._feed and self._feed.fleet
        return not fleet or bool(fleet.view()["learning"])

    def update(self, readings: Any, time: Any = None) -> list[Event]:
        """Take one row of raw readings, and return its events.

        Args:
            readings: A dict by stream, a frame's row, or the values in the order of `streams`. A stream
                that is left out, None or NaN has no reading.
            time: A datetime, ISO 8601 text or Unix seconds. Give it always or never. A time that states
                no zone is UTC, or in the setting `timezone`.
        """
        with one_blas_thread(wait=False):
            return self._take(one_tick(readings, time, self._options))

    def run(self, data: Any) -> list[Event]:
        """Take many rows, and return the events that `update` would.

        Args:
            data: A wide frame, an array, a dict of columns, a list of dicts, or a file's path. A column
                that holds dates, or is named `time` or `timestamp`, gives the times.
        """
        with one_blas_thread():
            return self._take(many_ticks(data, self._options, self._choices.tick_s is not None))

    @one_blas_thread(wait=False)
    def flush(self) -> list[Event]:
        """With `tick`: close the tick that is open, and return its events."""
        return [Event.of(event) for event in self._feed.flush()] if self._feed else []

    @one_blas_thread()
    def add_streams(self, names: Iterable[str]) -> None:
        """Accept further streams. Each is learned while the others are watched."""
        added = [names] if isinstance(names, str) else [str(name) for name in names]
        if not self._feed:
            raise SteinwatchError("there are no streams to add to; the first readings name them")
        _check_names(self._feed.streams + added)
        self._feed.add_streams(added)
        self._unwatched = [name for name in self._unwatched if name not in added]

    def state(self) -> State:
        """A copy of the settings and of all that the readings have left, as plain data and arrays."""
        feed = self._feed and {"streams": self.streams, "timed": self._feed.timed, **self._feed.state()}
        own = {"unwatched": list(self._unwatched), "baseline": self._fitted and self._fitted.__getstate__()}
        return {"format": 1, "settings": plain(self._given), "feed": feed, **own}

    @one_blas_thread()
    def restore(self, state: State) -> None:
        """Go on from `state`. This monitor's budget may differ from that of the one which gave it."""
        feed = None
        if saved := _present(state)["feed"]:
            feed = self._new_feed(saved["streams"], self._choices.tick_s, saved["timed"])
            if changed := feed.restore(saved):
                raise SteinwatchError(
                    f"the state was learned under another {', '.join(changed)}; put that back"
                )
        self._feed, self._unwatched = feed, list(state.get("unwatched", ()))

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the state to a file, whole or not at all. The file holds no code."""
        body = zlib.compress(packed := pack_state(self.state()), 1)
        if len(packed) >= _FREE_BYTES + _EXPANSION * len(body):
            body = zlib.compress(packed, 0)
        write_whole(Path(file), _MAGIC + body)

    @classmethod
    def load(cls, file: str | os.PathLike[str]) -> Self:
        """The monitor that `save` wrote. A `config` or `baseline` file that it was given is read again."""
        with explained(f"read {file}", "check the path"):
            data = Path(file).read_bytes()
        if not data.startswith(_MAGIC):
            raise SteinwatchError(f"{file} is not a saved Monitor; give a file that Monitor.save wrote")
        inflater, packed = zlib.decompressobj(), b""
        with contextlib.suppress(zlib.error):
            packed = inflater.decompress(data[len(_MAGIC) :], _FREE_BYTES + _EXPANSION * len(data))
        if not inflater.eof:
            raise SteinwatchError(
                f"{file} is damaged, or inflates to over {_EXPANSION} times its size; copy it again"
            )
        monitor = cls.__new__(cls)
        monitor.__setstate__(unpack_state(packed))
        return monitor

    def __getstate__(self) -> State:
        return self.state()

    def __setstate__(self, state: State) -> None:
        settings, fitted = _present(state)["settings"], state.get("baseline")
        Monitor.__init__(self, **settings | ({"baseline": Baseline._of_state(fitted)} if fitted else {}))
        self.restore(state)

    def __repr__(self) -> str:
        return f"Monitor({', '.join(f'{key}={value!r}' for key, value in self._given.items())})"

    def _new_feed(self, streams: list[str], tick_s: float | None, timed: bool) -> Feed:
        return Feed(self._choices.settings, self._baselines, streams, tick_s, timed)

    def _take(self, readings: Readings) -> list[Event]:
        if not len(readings.values):
            return []
        is_named = self.streams or self._options.column
        unwatched = self._unwatched if is_named else no_sensors(readings)
        if unwatched and readings.names:
            kept = [k for k, name in enumerate(readings.names) if name not in unwatched]
            readings = readings._replace(
                names=[readings.names[k] for k in kept], values=readings.values[:, kept]
            )
        feed = self._feed or self._first_feed(readings)
        values = _in_order(readings, feed.streams)
        _check_times(readings, feed)
        events = feed.take(values, readings.times_ns)
        if unwatched and not is_named:
            warnings.warn(
                f"not watched, as they are no sensors: {listed(unwatched)}; `column` names what to watch",
                stacklevel=3,
            )
        self._feed, self._unwatched = feed, unwatched
        return [Event.of(event) for event in events]

    def _first_feed(self, readings: Readings) -> Feed:
        streams = self.streams or readings.names or [f"c{k + 1}" for k in range(readings.values.shape[1])]
        _check_names(streams)
        tick_s = self._choices.tick_s
        if tick_s is None and readings.long_step_ns:
            tick_s = self._baselines.tick_s or readings.long_step_ns / NS_PER_S
        return self._new_feed(streams, tick_s, readings.times_ns is not None)


def _present(state: State) -> State:
    if not (isinstance(state, dict) and {"format", "settings", "feed"} <= state.keys()):
        raise SteinwatchError("this is not a Monitor's state; give what Monitor.state returned")
    return migrated(state, [], "the monitor's state")


def _check_names(streams: list[str]) -> None:
    if not streams:
        raise SteinwatchError("the first readings name no stream; give a value, or None, for each")
    if len(set(streams)) < len(streams):
        raise SteinwatchError(
            f"there are two streams named {max(streams, key=streams.count)!r}; name each once"
        )


def _in_order(readings: Readings, streams: list[str]) -> Floats:
    if readings.names is None or readings.names == streams:
        if (width := readings.values.shape[1]) != len(streams):
            raise SteinwatchError(f"there are {len(streams)} streams, and these readings have {width} values")
        return readings.values
    places = {name: place for place, name in enumerate(streams)}
    for name in readings.names:
        if name not in places:
            advice = suggest(name, streams)[:300]
            raise SteinwatchError(f"there is no stream {name!r} (add_streams accepts a new one); {advice}")
    values = np.full((len(readings.values), len(streams)), np.nan)
    values[:, [places[name] for name in readings.names]] = readings.values
    return values


def _check_times(readings: Readings, feed: Feed) -> None:
    if (readings.times_ns is not None) != feed.timed:
        had = "had times, and these have none" if feed.timed else "had no times, and these have"
        raise SteinwatchError(f"the earlier readings {had}; give a time always or never")
    if readings.long_step_ns and not feed.gathers:
        raise SteinwatchError("the rows of a long table have to be gathered; give the Monitor a tick")
    times_ns = ([] if feed.last_ns is None else [feed.last_ns]) + (readings.times_ns or [])
    for before, after in itertools.pairwise(times_ns):
        if after < before:
            then, now = iso_time(before / NS_PER_S), iso_time(after / NS_PER_S)
            raise SteinwatchError(f"the time goes back, from {then} to {now}; give readings in order of time")
