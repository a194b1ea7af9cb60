"""The baseline's per-reading recursions in NumPy, for all streams at once. _native.c is the same in C."""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline import records as r
from steinwatch_fusion.baseline.facts import LARGEST, ROUNDOFF
from steinwatch_fusion.baseline.records import Flag, Floats, Mask, Records
from steinwatch_fusion.baseline.twin_levels import hold, quantiles, smooth, tally

__all__ = ["hold", "normalize", "predict", "quantiles", "smooth", "tally"]

Flags = NDArray[np.int8]


def predict(
    s: Records,
    steps: Floats,
    values: Floats,
    cycle: Floats,
    errors: Floats,
    expected: Floats,
    flags: Flags,
) -> None:
    """Update the PREDICTOR records `s` with each row, and fill in the last three arrays."""
    errors[:], expected[:], flags[:] = np.nan, np.nan, 0
    # Each step is computed for every stream and kept only where it applies, so the rest may hold anything.
    with np.errstate(all="ignore"):
        for n, row in enumerate(values):
            s["idle_ticks"] += steps[n]
            s["gap"] += steps[n]
            seen, x = np.isfinite(row), row.clip(-LARGEST, LARGEST)
            _note_silence(s, seen, flags[n])
            news = _is_news(s, seen, x, flags[n]) & ~np.isnan(cycle[n])
            errors[n], expected[n] = _score(s, news, x - cycle[n], flags[n])


def normalize(s: Records, values: Floats) -> None:
    """Update the NORMALIZER records `s` with each row, and replace it by its scores."""
    for v in values:
        # Wallace's approximation turns Student's t into a normal variable.
        stretch = s["tail"] * v * v + ROUNDOFF
        kept = np.sqrt(np.log1p(stretch) / stretch)
        # What is too quiet stays so: two duplicates, say, share one stream's variance between them.
        deviation = np.sqrt(
            (s["spread"] + 1 / r.SHAPE_PRIOR) / (np.minimum(s["second"], 1) + 1 / r.SHAPE_PRIOR)
        )
        z = (v * kept - s["centre"]) / deviation
        _learn_shape(s, ~np.isnan(v), v, z.clip(-r.FOLLOW, r.FOLLOW), deviation)
        # The discount for wandering includes that for heavy tails: both together would hide any step.
        z /= np.maximum(s["doubt"], s["wander"] * kept)
        # A stream that has never varied is no evidence either way.
        v[:] = np.where(s["fourth"] > 0, z.clip(-r.OUTLIER, r.OUTLIER), np.nan)


def _put(s: Records, where: Mask, **fields: Floats | float) -> None:
    for name, value in fields.items():
        np.copyto(s[name], value, where=where if s[name].ndim == 1 else where[:, None])


def _change_condition(s: Records, where: Mask, flag: Flag, flags: Flags) -> None:
    s["condition"][where], flags[where] = 0 if flag is Flag.OK else flag, flag


def _note_silence(s: Records, seen: Mask, flags: Flags) -> None:
    """A stream is silent when it has missed many of its usual turns while others were read."""
    usual, idle = s["usual_idle"], s["idle_ticks"]
    s["idle_rows"] += 1
    overdue = (
        ~seen & (usual > 0) & (s["idle_rows"] >= r.LONG_GAP) & (idle > r.SILENT_AFTER * usual + r.LONG_GAP)
    )
    _change_condition(s, overdue & (s["condition"] != Flag.SILENT), Flag.SILENT, flags)
    usual = np.where(usual > 0, usual + (np.minimum(idle, r.STANDS * usual) - usual) / r.PACE_MEMORY, idle)
    _put(s, seen & (s["run"] > 0), usual_idle=usual)
    _put(s, seen, idle_rows=0, idle_ticks=0)
    _change_condition(s, seen & (s["condition"] == Flag.SILENT), Flag.OK, flags)


def _is_news(s: Records, seen: Mask, x: Floats, flags: Flags) -> Mask:
    """A repeated value is no news from a sensor that holds its samples, or that seems to be stuck."""
    moved = seen & ((s["run"] == 0) | (x != s["last"]))
    _end_run(s, moved & (s["run"] > 0), x, flags)
    s["run"] += seen
    _put(s, moved, last=x, run=1)
    run, judged = s["run"], seen & ~moved & (s["runs"] >= r.FEW_RUNS)
    overdue = judged & (run > r.STUCK_AFTER * s["longest"] + r.LONG_GAP)
    _change_condition(s, overdue & (s["condition"] != Flag.STUCK), Flag.STUCK, flags)
    # A value frozen far from the forecast still counts: a pump that stops reads exactly zero.
    frozen = (run > 2 * s["longest"] + 0.5) & (s["outliers"] == 0)
    held = r.holds_samples(s) & (np.fmod(run, np.floor(2 * s["hold"])) != 0)
    return np.asarray(seen & ~(judged & (frozen | held)))


def _end_run(s: Records, where: Mask, x: Floats, flags: Flags) -> None:
    jump, few, stuck = np.abs(x - s["last"]), s["runs"] < r.FEW_RUNS, s["condition"] == Flag.STUCK
    stride = 1 + 2 / np.sqrt(np.minimum(s["runs"] + 1, r.SCALE_MEMORY))  # toward the median jump
    # In a constant stream, a far smaller move shows that the first was a glitch and no measure of noise.
    misled = few & (s["pinned"] == 0) & (s["longest"] > r.LONG_GAP) & (jump < s["quantum"] / r.FOLLOW)
    _put(s, where & misled, variance=0, step_variance=0)
    least = np.where(few, 0, s["quantum"] / stride)
    _put(
        s,
        where,
        quantum=np.where(s["runs"] > 0, jump.clip(least, s["quantum"] * stride), jump),
        hold=np.where(s["runs"] <= 1, s["run"], np.minimum(s["run"], s["hold"] + 1 / r.PACE_MEMORY)),
        longest=np.maximum(
            s["longest"] * (1 - 1 / r.LONG_MEMORY), np.where(stuck, 2 * s["longest"], s["run"])
        ),
        runs=s["runs"] + 1,
    )
    _change_condition(s, where & stuck, Flag.OK, flags)


def _gap_in_readings(s: Records, news: Mask) -> Floats:
    """Each stream runs on its own clock, so a slow one has no gaps."""
    count, gap = s["count"], s["gap"]
    usual = np.where(count == 1, gap, s["usual_gap"])
    ratio = np.where(count > 0, gap / usual, 1.0)
    usual = usual + (np.minimum(gap, r.STANDS * usual) - usual) / np.minimum(count, r.PACE_MEMORY)
    _put(s, news & (count > 0), usual_gap=usual)
    _put(s, news, gap=0, count=count + 1)
    return ratio


def _score(s: Records, news: Mask, x: Floats, flags: Flags) -> tuple[Floats, Floats]:
    gap, f, free = _gap_in_readings(s, news), s["forecasts"], s["pinned"] == 0
    early = np.flatnonzero(news & (s["started"] == 0))
    f[early, (s["count"][early].astype(int) - 1) % r.FORECASTS] = x[early]
    active, least, step = news & (s["started"] != 0), r.least_variance(s), x - f[:, 0]
    gain = free / np.minimum(s["count"] / 2, r.SCALE_MEMORY)
    _put(s, active & free & (gap > r.LONG_GAP), recent_count=0)
    active &= ~_anchor(s, active, x, least, gain)

    ahead = np.zeros(len(s))
    for j in range(1, r.FORECASTS):
        ahead += s["weights"][:, j] * (f[:, j] - f[:, 0])
    expected, sigma = f[:, 0] + ahead, np.sqrt(_error_variance(s, gap, least))
    error = (step - ahead) / sigma
    size, plain = np.abs(error), np.maximum(s["variance"], least)
    cut = np.minimum(size, r.FOLLOW)
    # A run of outliers is more likely a step than a new variance.
    _put(s, active, variance=s["variance"] + gain / (1 + s["outliers"]) * (cut * cut * plain - s["variance"]))
    passed = active & ~_withhold(s, active, size, flags)

    _add_products(s, passed & (size <= r.FOLLOW) & (gain > 0), x)
    # Following only part of the way tells a step from a glitch: after a step, the errors stay large.
    part_way = (expected + np.copysign(r.FOLLOW * sigma, error)).clip(
        np.minimum(f[:, 0], x), np.maximum(f[:, 0], x)
    )
    _follow(s, passed, np.where(size > r.FOLLOW, part_way, x))
    _put(s, passed & (s["outliers"] >= r.LONG_GAP), recent_count=0, level_count=0)
    return np.where(passed, error.clip(-r.LIMIT, r.LIMIT), np.nan), np.where(active, expected, np.nan)


def _anchor(s: Records, active: Mask, x: Floats, least: Floats, gain: Floats) -> Mask:
    """After a restart, begin at the new reading; and again, until two in a row agree."""
    f, recent, variance = s["forecasts"], s["recent_count"], s["step_variance"]
    square, limit = (x - f[:, 0]) ** 2, r.OUTLIER**2 * np.maximum(variance, least)
    _put(s, active & (recent > 0), step_variance=variance + gain * (np.minimum(square, limit) - variance))
    anchored: Mask = active & ((recent == 0) | ((recent == 1) & (square > limit)))
    levelled = anchored & (s["level_count"] <= 1)
    f[anchored, : r.LEVEL], f[levelled, r.LEVEL] = x[anchored, None], x[levelled]
    _put(s, levelled, level_count=1)
    _put(s, anchored, recent_count=1, outliers=0, withheld=0)
    return anchored


def _error_variance(s: Records, gap: Floats, least: Floats) -> Floats:
    """Larger after a gap, as far as the stream carries its last value, and while a restart is recent.

    Over g readings a random walk's variance grows g times, and a trend's about g^2 / 2 times. The forecast
    takes the share `carry` of that move for noise. A mean of n readings is off by a variance over n.
    """
    carry, variance = s["weights"][:, 0].clip(0, 1), np.maximum(s["variance"], least)
    after_gap = variance * (1 + carry * carry * (gap * np.maximum(1, gap / 2) - 1) * (gap > 1))
    unsettled = np.where(s["recent_count"] < r.AVERAGES[-1], s["step_variance"] / s["recent_count"], 0)
    return np.asarray(
        np.where(s["pinned"] != 0, variance * (1 + 1 / s["level_count"]), after_gap + unsettled)
    )


def _withhold(s: Records, active: Mask, size: Floats, flags: Flags) -> Mask:
    """A lone outlier is left out. If the next reading is normal, it was a glitch."""
    flags[active & (size <= r.OUTLIER) & (s["withheld"] > r.WILD)] = Flag.GLITCH
    lone: Mask = (size > r.OUTLIER) & (s["calm"] >= r.CALM)
    _put(
        s,
        active,
        withheld=np.where(lone, size, 0),
        calm=np.where(size > r.OUTLIER, 0, s["calm"] + 1),
        outliers=np.where(size > r.FOLLOW, s["outliers"] + 1, 0),
    )
    return lone


def _add_products(s: Records, where: Mask, x: Floats) -> None:
    errors = x[:, None] - s["forecasts"]
    _put(
        s, where, products=s["products"] + errors[:, r.PAIRS[0]] * errors[:, r.PAIRS[1]], fresh=s["fresh"] + 1
    )


def _follow(s: Records, where: Mask, x: Floats) -> None:
    s["recent_count"] += where
    s["level_count"] += where
    f, count = s["forecasts"], s["level_count"]
    averages, level = f[:, r.LAGS : r.LEVEL], f[:, r.LEVEL]
    averages = averages + (x[:, None] - averages) / np.minimum(s["recent_count"][:, None], r.AVERAGES)
    level = level + (x - level) / np.where(s["pinned"] != 0, count, np.minimum(count, r.MEMORY))
    _put(s, where, forecasts=np.column_stack([x, f[:, : r.LAGS - 1], averages, level]))


def _learn_shape(s: Records, seen: Mask, v: Floats, capped: Floats, deviation: Floats) -> None:
    gain = 1 / np.minimum(s["count"] + r.SHAPE_PRIOR, r.MEMORY)
    quick = 1 / np.minimum(s["count"] / 2 + r.SHAPE_PRIOR, r.MEMORY)  # forgets the crude first errors
    square = np.minimum(v * v, r.OUTLIER**2)
    _put(
        s,
        seen,
        count=s["count"] + 1,
        second=s["second"] + quick * (square - s["second"]),
        fourth=s["fourth"] + quick * (square * square - s["fourth"]),
        centre=s["centre"] + gain * capped * deviation,
        spread=s["spread"] + quick * (capped * capped * deviation * deviation - s["spread"]),
    )
