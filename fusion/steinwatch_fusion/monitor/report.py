"""What a fitted baseline has found, in plain words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from steinwatch_common.text import printable
from steinwatch_common.units import format_duration
from steinwatch_fusion.baseline.kinds import ANGLE, COUNTER, LEVEL, STATE
from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.records import Floats, Mask, holds_samples
from steinwatch_fusion.monitor.bank import CEILING
from steinwatch_fusion.monitor.notes import correction_note
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.names import listed

STREAM_BY_STREAM = "Stream by stream:"
_ENOUGH_READINGS = 200  # independent ones, of each stream
_ENOUGH_CYCLES = 3
_DUPLICATE = 0.995
_MOST_DESCRIBED = 60
_SURE = 2.5  # deviations of the evidence, to spare
_SURE_STEP = 25.0  # deviations, which even a wandering stream cannot hide
_FEW_READINGS, _MANY_READINGS = 4, 100
_USUAL = (0.001, 0.999)
_SPARE = 1.25  # times the shift that would just be rare enough
_STAYS = 0.9  # the share of a step that stays in the errors of a stream with a firm level
_EXPLAINING = 0.25  # of the largest effect on a stream, for another to be named


def describe(
    monitor: Pipeline, values: Floats, watched: Floats, tick_s: float | None, changes: Sequence[str] | None
) -> list[str]:
    model = monitor.stages.learned
    assert model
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
    if monitor.stages.bank.correction > 1:
        lines.append(correction_note(monitor.stages.bank.correction))
    varied = model.enough_readings() & (model.predictors.records["quantum"] > 0)
    columns = np.flatnonzero(varied & ~np.isnan(watched).all(axis=0)).tolist()
    lines.append(STREAM_BY_STREAM)
    lines += [
        _stream(monitor, model, column, watched[:, column], tick_s) for column in columns[:_MOST_DESCRIBED]
    ]
    return lines + [f"And {len(columns) - _MOST_DESCRIBED:,} more streams."] * (
        len(columns) > _MOST_DESCRIBED
    )


def _stream(
    monitor: Pipeline, model: LearnedModel, column: int, watched: Floats, tick_s: float | None
) -> str:
    stated, kinds, expectations = (
        monitor.stream_settings(model.streams[column]),
        monitor.stages.kinds,
        monitor.stages.expectations,
    )
    assert expectations
    unit = (kinds.unit(column, stated.unit) or "").replace("/", " per ").strip()
    unit = " " + " ".join(unit.split()) if unit else ""
    low, high = (kinds.as_read(column, value) for value in np.nanquantile(watched, _USUAL))
    facts = [
        {
            LEVEL: f"reads {low:.4g} to {high:.4g}{unit}",
            COUNTER: f"is a counter that rises by {low:.3g} to {high:.3g}{unit}",
            ANGLE: "is an angle",
            STATE: "is on or off",
        }[kinds.kind[column]]
    ]
    if (fit := expectations.relations.fit) and (
        effects := np.abs(fit.slopes()[:, column])
    ).max() > _EXPLAINING:
        leading = np.argsort(-effects, kind="stable")[: int((effects >= _EXPLAINING * effects.max()).sum())]
        facts.append(f"follows {listed([model.streams[k] for k in leading], most=3)}")
    if (schedule := expectations.schedule) and np.isfinite(schedule.course[:, column]).any():
        facts.append(f"keeps a {'weekly' if schedule.weekly[column] else 'daily'} schedule")
    learned = f"{printable(model.streams[column])} {'; '.join(facts)}."
    if stated.input:
        return f"{learned} It is an input, and raises no alarm."
    return f"{learned} {_findable(monitor, model, column, unit, tick_s)}."


def _findable(monitor: Pipeline, model: LearnedModel, column: int, unit: str, tick_s: float | None) -> str:
    """The smallest faults that the bank or the views of the level would nearly always find."""
    stages, alone = monitor.stages, (np.arange(len(model.streams)) == column)[:, None].astype(float)
    assert stages.expectations
    table, needed = stages.evidence.table, stages.evidence.needed(math.log(monitor.arl))[:, column]
    levels = [view.name == "level" for view, _ in table.rows]
    # After two of its scales an average has 86% of a shift.
    sizes, rows = _SPARE * stages.expectations.held.unit[column] * needed[levels], 2 * table.span[levels, 0]
    step = min(sizes[0], _SPARE * stages.expectations.held.unit[column] * needed[table.places["relation", 1]])
    if (rarity := needed[table.places["bank", 1]]) < CEILING:
        # A shift of d in the scores gathers the evidence n d^2 / 2, of which log K tells the stream.
        evidence = float(stages.bank.thresholds_at(rarity).min()) + math.log(len(model.streams))
        sure = (math.sqrt(2 * evidence) + _SURE) / max(
            float(np.linalg.norm(model.carry(alone, True))), 1e-300
        )
        step = min(step, sure / math.sqrt(_FEW_READINGS), _SURE_STEP * model.deviations()[column])
        if model.predictors.step_responses()[column] > _STAYS:
            sizes, rows = np.append(sizes, sure / math.sqrt(_MANY_READINGS)), np.append(rows, _MANY_READINGS)
    if not math.isfinite(step):
        return "It needs more history before a step is sure to be found"
    found = f"It would find a step of {_rough(step)}{unit} within a few readings"
    if sizes[best := int(sizes.argmin())] < step:
        within = format_duration(rows[best] * tick_s) if tick_s else f"{rows[best]:,.0f} ticks"
        found += f", and a lasting shift of {_rough(sizes[best])}{unit} within about {within}"
    return found


def _rough(size: float) -> str:
    return f"{float(f'{size:.2g}'):g}"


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
    held = varies & holds_samples(records)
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
    yield varies & (model.normalizers.records["wander"] > 1.5), "Wandering, so only a clear step counts"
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
