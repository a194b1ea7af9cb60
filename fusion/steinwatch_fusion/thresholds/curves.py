"""What calibration measures, and the file format that the shipped table and the cache share."""

import hashlib
import json
import math
import os
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from steinwatch_common.errors import SteinwatchError

FORMAT = 1


class NewerFormat(SteinwatchError):
    """The file is sound, but a later release wrote it."""


@dataclass(frozen=True)
class Curve:
    """An offset, with its standard error, at each of some ARLs.

    For one detector the offset is log ARL - y(b), with y from `scales`. For several it is the logarithm
    of how much more often they raise a false alarm together than each does at that ARL.
    """

    detectors: tuple[str, ...]
    streams: int
    arls: tuple[float, ...]
    offsets: tuple[float, ...]
    errors: tuple[float, ...]

    def at(self, arl: float) -> float:
        """Linear in log ARL between the measured points, and level beyond them."""
        return float(np.interp(math.log(arl), np.log(self.arls), self.offsets))


def merged(curves: Sequence[Curve]) -> list[Curve]:
    """Join the pieces that belong to the same detectors and streams."""
    points: dict[tuple[tuple[str, ...], int], list[tuple[float, float, float]]] = {}
    for curve in curves:
        key = curve.detectors, curve.streams
        points.setdefault(key, []).extend(zip(curve.arls, curve.offsets, curve.errors, strict=True))
    return [Curve(*key, *zip(*sorted(points[key]), strict=True)) for key in sorted(points)]


def write_curves(curves: Sequence[Curve], path: Path) -> None:
    """One curve a line. Readers see the old file or the new one, never a part."""
    rows = [asdict(curve) for curve in curves]
    lines = ",\n".join(map(json.dumps, rows))
    text = f'{{"format": {FORMAT}, "sha256": "{_checksum(rows)}", "curves": [\n{lines}\n]}}\n'
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
        Path(draft).chmod(0o644)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def read_curves(path: Path) -> list[Curve]:
    try:
        document = json.loads(path.read_bytes())
        if document["format"] > FORMAT:
            raise NewerFormat(
                f"{path} has format {document['format']}, newer than {FORMAT}; upgrade steinwatch"
            )
        if document["sha256"] != _checksum(document["curves"]):
            raise ValueError("its checksum is wrong")
        return [
            Curve(
                tuple(row["detectors"]),
                row["streams"],
                *(tuple(row[key]) for key in ("arls", "offsets", "errors")),
            )
            for row in document["curves"]
        ]
    except NewerFormat:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise SteinwatchError(f"{path} is damaged ({error}); `steinwatch calibrate` makes it anew") from None


def _checksum(rows: Any) -> str:
    return hashlib.sha256(json.dumps(rows, sort_keys=True).encode()).hexdigest()
