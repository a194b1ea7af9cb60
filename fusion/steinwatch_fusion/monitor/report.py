"""What a fitted baseline has found, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.monitor.misfit import correction_note
from steinwatch_fusion.settings.names import listed

_ENOUGH_READINGS = 200  # independent ones, of each stream
_ENOUGH_CYCLES = 3
_DUPLICATE = 0.995


def describe(
    model: LearnedModel, values: Floats, correction: float, changes: Sequence[str] | None
) -> list[str]:
    lines = [
        f"Learned {len(model.streams):,} streams from {len(values):,} ticks.",
        _length(model, len(values)),
    ]
    if changes:
        lines.append(
            f"The training data seems to contain a change: {listed(changes, most=3)}. "
            "Unless that is normal behaviour, train on a stretch without it."
        )
    elif changes is None:
        lines.append("There were too few ticks to look for a change among them.")
    else:
        lines.append("No change was found in the training data.")
    for chosen, trouble in _troubles(model, values):
        if chosen.any():
            lines.append(f"{trouble}: {listed([model.streams[k] for k in np.flatnonzero(chosen)])}.")
    lines += model.notes()
    return [*lines, correction_note(correction)] if correction > 1 else lines


def _length(model: LearnedModel, rows: int) -> str:
    counts = model.predictors.records["count"][model.enough_readings()]
    shortfalls = {"a stream's own noise": _ENOUGH_READINGS / float(counts.min())}
    if model.decorrelator.components.variances.size:
        shortfalls["how the streams vary together"] = min(10 * len(counts), 1000) / rows
    if model.cycle:
        shortfalls["the cycle"] = (_ENOUGH_CYCLES - 1) / max(float(model.cycle.cycles.max()), 1)
    subject, shortfall = max(shortfalls.items(), key=lambda item: item[1])
    if shortfall <= 1:
        return "The training was long enough, provided that it covers all that is normal for these streams."
    return (
        f"The training was too short to learn {subject} well; about {rows * shortfall:,.0f} ticks would do. "
        "Small shifts will be found late at first, while learning goes on."
    )


def _troubles(model: LearnedModel, values: Floats) -> Iterator[tuple[Mask, str]]:
    records, usable = model.predictors.records, model.enough_readings()
    varies = usable & (records["quantum"] > 0)
    held = varies & (records["hold"] >= 1.5) & (records["runs"] >= 4)
    coarse = varies & model.predictors.coarse()
    yield ~usable, "Too few readings, so these will be learned while the others are watched"
    yield usable & ~varies, "Constant, so any lasting move will raise an alarm"
    yield held, "Repeating each value (sample and hold), so only new values count"
    yield (
        usable & (np.isfinite(values).mean(axis=0) < 0.75),
        "Often missing or slower than the tick, so slower to alarm",
    )
    yield coarse & ~held, "Coarsely rounded, so a move of one step counts for little"
    yield (
        varies & ~coarse & (model.normalizers.records["tail"] > 0.12),
        "Spiky, so single large readings count for less",
    )
    yield (
        varies & (model.normalizers.records["wander"] > 1.5),
        "Wandering, so only a clear step counts, and a slow creep is taken as normal",
    )
    yield _duplicates(model), "Nearly duplicates of another stream, so counted once"


def _duplicates(model: LearnedModel) -> Mask:
    errors = model.decorrelator.recent_errors()
    lengths = np.linalg.norm(errors, axis=0)
    errors /= np.where(lengths > 0, lengths, 1)
    found = np.zeros(len(lengths), bool)
    for first in range(0, len(lengths), 256):
        correlation = np.abs(errors[:, first : first + 256].T @ errors)
        found[first : first + 256] = (correlation > _DUPLICATE).sum(axis=1) > 1
    return found
