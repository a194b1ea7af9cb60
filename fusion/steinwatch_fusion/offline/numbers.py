"""The reader's quick way to the numbers in a file's regular lines: a C kernel, or NumPy."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from steinwatch_common.recording.batches import RegularLines
from steinwatch_common.recording.cells import SPACES
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.detectors.kernel import native_module


def read_numbers(lines: RegularLines, places: Sequence[int], codes: Collection[float]) -> Any:
    """A `ReadNumbers`."""
    values = parsed([line for _, line in lines.lines], lines.separator, places)
    if values is None or np.isinf(values).any() or np.isin(values, list(codes)).any():
        return None
    return values


def parsed(lines: list[str], separator: str, places: Sequence[int]) -> Floats | None:
    """Row after row, or None for a word or an empty cell. No place may be given twice."""
    size = len(lines) * len(places)
    if size and separator != SPACES and len(separator.encode()) == 1 and (native := native_module("offline")):
        into, values = np.full(max(places) + 1, -1, np.intp), np.empty(size)
        into[list(places)] = np.arange(len(places))
        return values if native.read_lines(lines, separator.encode(), into, values) else None
    try:
        delimiter = None if separator == SPACES else separator
        values = np.loadtxt(lines, delimiter=delimiter, usecols=places, comments=None).ravel()
    except (ValueError, TypeError):  # also for a separator that is not one character
        return None
    return values if len(values) == size else None
