"""The settings' target, point and shift, carried through the baseline to where the detectors are."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.block import Model
from steinwatch_fusion.baseline.facts import DUST, LARGEST
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.detectors import KINDS, DetectorSpec
from steinwatch_fusion.settings.detection import DetectionSettings, PerStream
from steinwatch_fusion.settings.names import listed, match_names

# A target that has turned by less than this keeps over 90% of a shift, and is not worth a new bank.
_NEAR = 0.95
_LARGEST_SHIFT = 100.0  # deviations; any larger one is found in one tick too


class Targets(NamedTuple):
    """None stands for the detector's own default."""

    target: Floats | None = None  # orthonormal columns
    point: Floats | None = None
    shift: Floats | None = None

    def is_near(self, other: "Targets") -> bool:
        for mine, theirs in zip(self, other, strict=True):
            if mine is None or theirs is None:
                if mine is not theirs:
                    return False
            elif mine.shape != theirs.shape:
                return False
            elif mine.ndim == 2:
                if np.linalg.svd(mine.T @ theirs, compute_uv=False)[-1] < _NEAR:
                    return False
            elif np.sum((mine - theirs) ** 2) > (1 - _NEAR) * (mine @ mine):
                return False
        return True


def carried_targets(settings: DetectionSettings, streams: Sequence[str], model: Model) -> Targets:
    point, shift = (_carried(given, settings, streams, model) for given in (settings.point, settings.shift))
    return Targets(_target(settings, streams, model), point, shift)


def make_specs(settings: DetectionSettings, streams: int, targets: Targets) -> list[DetectorSpec]:
    options = {
        "parallel": not settings.single_window,
        "exact": settings.exact,
        "positive_part": settings.estimator == "positive-part",
        "point": targets.point,
        "shift": targets.shift,
    }
    target = settings.target if targets.target is None else targets.target
    return [
        DetectorSpec(
            name, streams, settings.window, target, {key: options[key] for key in KINDS[name].defaults}
        )
        for name in settings.detectors
    ]


def unmatched_notes(settings: DetectionSettings, streams: Sequence[str]) -> list[str]:
    """The names that do not meet, which may be misspelt."""
    notes = []
    if settings.spatial and (unplaced := settings.spatial.unplaced(streams)):
        notes.append(f"The spatial model leaves out {listed(unplaced)}.")
    for key, given in (("shift", settings.shift), ("point", settings.point)):
        names = list(given) if isinstance(given, Mapping) else settings.streams if given else []
        found = set(match_names(streams, names))
        if absent := [name for place, name in enumerate(names) if place not in found]:
            notes.append(f"The {key} names {listed(absent)}, but there is no such stream so far.")
    return notes


def _target(settings: DetectionSettings, streams: Sequence[str], model: Model) -> Floats | None:
    if settings.spatial:
        matrix = settings.spatial.matrix(streams)
        carried = model.carry(matrix / np.abs(matrix).max(axis=0), own_units=True)
        peaks = np.abs(carried).max(axis=0)
        if peaks.any():
            axes, lengths, _ = np.linalg.svd(carried[:, peaks > 0] / peaks[peaks > 0], full_matrices=False)
            return np.asarray(axes[:, lengths > DUST * lengths[0]])
    if settings.target == "zero" or settings.point is not None:
        return None
    # The streams' units may differ, so an equal shift is one of equally many deviations.
    equal = model.carry(np.ones((len(streams), 1)), own_units=False)
    equal /= np.linalg.norm(equal)
    return None if equal.sum() > _NEAR * np.sqrt(len(streams)) else equal


def _carried(
    given: PerStream | None, settings: DetectionSettings, streams: Sequence[str], model: Model
) -> Floats | None:
    if given is None:
        return None
    if isinstance(given, tuple):
        given = dict(zip(settings.streams, given, strict=True))
    if isinstance(given, Mapping):
        numbers = list(given.values())
        own = np.array(
            [0.0 if place is None else numbers[place] for place in match_names(streams, list(given))]
        )
    else:
        own = np.full(len(streams), float(given))
    carried = model.carry(own.clip(-LARGEST, LARGEST)[:, None], own_units=True)[:, 0]
    return carried.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT) if np.abs(carried).max() > DUST else None
