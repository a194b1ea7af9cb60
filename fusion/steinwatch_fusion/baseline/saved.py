"""A fitted baseline and its file."""

import dataclasses
import os
import zlib
from pathlib import Path

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import format_duration
from steinwatch_fusion.baseline.facts import SAME_TICK
from steinwatch_fusion.baseline.formats import stages_with_names
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import State, pack_state, unpack_state

_MAGIC = b"steinwatch baseline "
_FORMAT, _MOST_DIGITS = 3, 9
_MOST_MIB = 500  # once inflated; the baseline of 10,000 streams takes a third of that
_MOST_BYTES = _MOST_MIB << 20
_PIECE_BYTES = 4096  # which inflate to 4 MiB at most


@dataclasses.dataclass(frozen=True)
class Baseline:
    streams: list[str]
    report: list[str]  # in plain words
    tick_s: float | None
    cycle_s: float | None
    correction: float  # of the thresholds
    model: State

    def is_coarser(self, tick_s: float | None) -> bool:
        """Then only its slow views serve at once, and the forecasts are learned from the new readings."""
        return bool(tick_s and self.tick_s and self.tick_s > SAME_TICK * tick_s)

    def suit(self, settings: DetectionSettings, tick_s: float | None) -> DetectionSettings:
        """The settings with this baseline's cycle, if they and the tick agree with it."""
        if settings.standardized or settings.mean is not None:
            raise SteinwatchError("a baseline was given besides standardized or mean; give only one")
        if self.is_coarser(tick_s):
            return settings
        if tick_s and self.tick_s and tick_s > SAME_TICK * self.tick_s:
            raise SteinwatchError(
                f"the baseline was fitted at a tick of {format_duration(self.tick_s)}, and this one is "
                f"{format_duration(tick_s)}; use the same --tick for both"
            )
        if settings.cycle_s not in (None, self.cycle_s):
            raise SteinwatchError("the baseline was fitted without this cycle; fit it again with --cycle")
        return dataclasses.replace(settings, cycle_s=self.cycle_s)


def save_baseline(baseline: Baseline, path: Path) -> None:
    """A line with the format, then compressed msgpack. An older file stays until the new one is whole."""
    if len(packed := pack_state(vars(baseline))) >= _MOST_BYTES:
        raise SteinwatchError(f"this baseline would take over {_MOST_MIB} MiB; split the streams into groups")
    data = b"%s%d\n%s" % (_MAGIC, _FORMAT, zlib.compress(packed, 1))
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise SteinwatchError(f"cannot write {path}: {error.strerror}; choose another place") from None


def load_baseline(path: Path) -> Baseline:
    try:
        head, _, body = path.read_bytes().partition(b"\n")
    except OSError as error:
        raise SteinwatchError(f"cannot read the baseline {path}: {error.strerror}; check the path") from None
    version = head.removeprefix(_MAGIC).strip()
    if not head.startswith(_MAGIC) or not version.isdigit() or len(version) > _MOST_DIGITS:
        raise SteinwatchError(f"{path} is not a baseline; make one with `steinwatch fit`")
    if int(version) > _FORMAT:
        raise SteinwatchError(
            f"{path} has format {int(version)}, and this release reads up to {_FORMAT}; upgrade Steinwatch"
        )
    try:
        if not (too_large := _is_too_large(body)):
            state = unpack_state(zlib.decompress(body))
            saved = migrated(
                state | {"format": int(version)}, [_with_names, _with_ranges_apart], "a baseline"
            )
            return Baseline(**{key: value for key, value in saved.items() if key != "format"})
    except (zlib.error, SteinwatchError, TypeError, LookupError, ValueError, AttributeError):
        too_large = False
    trouble = f"inflates to more than {_MOST_MIB} MiB" if too_large else "is damaged"
    raise SteinwatchError(f"the baseline {path} {trouble}; copy it again, or fit a new one")


def _is_too_large(body: bytes) -> bool:
    """Found out piece by piece, so that a refused file takes no memory."""
    inflater, size = zlib.decompressobj(), 0
    for start in range(0, len(body), _PIECE_BYTES):
        size += len(inflater.decompress(body[start : start + _PIECE_BYTES]))
        if size >= _MOST_BYTES:
            return True
    return False


def _with_names(saved: State) -> State:
    """Format 1 has no experience either. That is learned while the bank watches."""
    return {**saved, "model": stages_with_names(saved["model"])}


def _with_ranges_apart(saved: State) -> State:
    """Format 2's experience is converted when it is used: see monitor/ranges.py."""
    model = {"ranges" if key == "experience" else key: part for key, part in saved["model"].items()}
    return {**saved, "model": model}
