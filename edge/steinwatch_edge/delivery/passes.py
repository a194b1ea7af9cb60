"""The passes of a node's own limits, kept until they have ended and fusion knows it."""

import dataclasses
import json
import logging
from pathlib import Path
from typing import Any

from steinwatch_common import limits, wire
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import write_whole
from steinwatch_common.instant import Instant

log = logging.getLogger(__name__)

_FILE = "limits.json"
_FORMAT = 1
_MOST_ENDED = limits.PASSES_PER_STATUS // 2


@dataclasses.dataclass
class Pass:
    """Its times are on the steady clock."""

    id: int
    sensor: str
    above: float | None  # with `below`, which limit it is of
    below: float | None
    value: float
    limit: float
    unit: str | None
    since_ns: int
    passed_ns: int
    last_ns: int | None = None
    ended_ns: int | None = None

    def report(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in wire.PASS_FIELDS}


class Passes:
    def __init__(self) -> None:
        self.open: list[Pass] = []
        self._ended: list[tuple[Pass, int]] = []  # each with the time from which the statuses have it
        self._file: Path | None = None
        self._machine_boot = ""
        self._changed = False

    def load(self, state: Path, machine_boot: str, now: Instant) -> bool:
        """Take up what an earlier run left. Return whether the machine has started again since."""
        self._file, self._machine_boot = state / _FILE, machine_boot
        try:
            saved = json.loads(self._file.read_bytes())
            if saved["format"] != _FORMAT:
                raise ValueError("it has another format")
            passes, rebooted = [Pass(**each) for each in saved["passes"]], saved["boot"] != machine_boot
            shift_ns = saved["wall_offset_ns"] - (now.wall_ns - now.steady_ns) if rebooted else 0
            for each in passes:
                for name in wire.PASS_FIELDS:
                    if name.endswith("_ns") and (time_ns := getattr(each, name)) is not None:
                        setattr(each, name, min(time_ns + shift_ns, now.steady_ns))
                wire.check_pass(each.report())  # or fusion would refuse every status
        except FileNotFoundError:
            return False
        except (OSError, ValueError, KeyError, TypeError, wire.Refused) as error:
            log.warning("cannot read %s (%s), so the limits start afresh", self._file, error)
            self._changed = True
            return False
        self.open = [each for each in passes if each.ended_ns is None]
        self._ended = [(each, now.steady_ns) for each in passes if each.ended_ns is not None]
        self._changed = rebooted
        return bool(rebooted)

    def begin(self, new: Pass) -> None:
        self.open.append(new)
        self._changed = True

    def end(self, over: Pass, now: Instant) -> None:
        self.open.remove(over)
        self._ended.append((over, now.steady_ns))
        if len(self._ended) > _MOST_ENDED:
            log.warning("fusion will not hear that %s passed its limit", self._ended.pop(0)[0].sensor)
        self._changed = True

    def for_status(self) -> list[dict[str, Any]] | None:
        passes = [each for each, _ in self._ended] + self.open[: limits.PASSES_PER_STATUS - _MOST_ENDED]
        return [each.report() for each in passes] or None

    def confirm(self, ping_ns: int) -> None:
        """Fusion has answered the status of this time."""
        while self._ended and self._ended[0][1] <= ping_ns:
            del self._ended[0]
            self._changed = True

    def save_if_changed(self, now: Instant) -> None:
        if not (self._changed and self._file):
            return
        self._changed = False
        passes = [vars(each) for each, _ in self._ended] + list(map(vars, self.open))
        saved = {"format": _FORMAT, "boot": self._machine_boot, "wall_offset_ns": now.wall_ns - now.steady_ns}
        try:
            if passes:
                write_whole(self._file, json.dumps(saved | {"passes": passes}))
            else:
                self._file.unlink(missing_ok=True)
        except (SteinwatchError, OSError) as error:
            log.warning("a restart may ring a limit again, or miss its end: %s", error)
