"""The model of what the streams' errors share, within a tick and across ticks, and how it is fitted."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.covariance import LEAST_VARIANCE, Spectrum, factor_spectrum, full_spectrum
from steinwatch_fusion.baseline.lags import PAST, RANGES, lag_sums, own_past, sparse_links
from steinwatch_fusion.baseline.records import FEW_READINGS, FIT_ROWS, Floats, Mask

MOST_RELATED = 128  # streams that are modelled pair by pair, at a cubic cost; more get common factors
_STEADY = 0.9  # the share of rows that a stream needs for links of its own


class Components(NamedTuple):
    """Lag sums of errors @ `readers` foretell the errors by `lag_weights`. The spectrum is the rest's."""

    scales: Floats  # K
    axes: Floats  # K x r
    variances: Floats  # r
    readers: Floats  # K x p
    lag_weights: Floats  # RANGES x p x K
    members: Mask  # K: those that had readings enough to take part

    @classmethod
    def of(cls, spectrum: Spectrum) -> "Components":
        streams = len(spectrum.scales)
        return cls(*spectrum, np.zeros((streams, 0)), np.zeros((RANGES, 0, streams)), np.ones(streams, bool))

    @classmethod
    def none(cls, streams: int) -> "Components":
        return cls.of(Spectrum(np.ones(streams), np.zeros((streams, 0)), np.ones(0)))

    def spread_over(self, chosen: Mask) -> "Components":
        """The same for more streams, of which these are `chosen`; the others are left as they are."""
        whole = Components(
            np.ones(len(chosen)),
            np.zeros((len(chosen), self.axes.shape[1])),
            self.variances,
            np.zeros((len(chosen), self.readers.shape[1])),
            np.zeros((*self.lag_weights.shape[:2], len(chosen))),
            np.zeros(len(chosen), bool),
        )
        whole.scales[chosen], whole.axes[chosen], whole.members[chosen] = self.scales, self.axes, self.members
        whole.readers[chosen], whole.lag_weights[:, :, chosen] = self.readers, self.lag_weights
        return whole


def fit_components(errors: Floats, absent: Mask) -> Components:
    """Fit to recent errors, NaN where missing, and overwrite them. `absent` streams foretell nothing."""
    seen = ~np.isnan(errors)
    errors[~seen] = 0
    if seen.any(axis=0).sum() > MOST_RELATED:
        # A factor is taken to act in all rows, which is not so of those from before most streams joined.
        counts = seen.sum(axis=1)
        if not (full := 2 * counts >= np.sort(counts)[-FEW_READINGS:][0]).all():
            errors, seen = errors[full], seen[full]
    members = (seen.sum(axis=0) >= FEW_READINGS) & errors.any(axis=0)
    if members.sum() < 2:
        return Components.none(int(members.sum())).spread_over(members)
    if not members.all():
        errors, seen = errors[:, members], seen[:, members]
    if not (rows := seen.any(axis=1)).all():
        errors, seen = errors[rows], seen[rows]
    if members.sum() > MOST_RELATED:
        fitted = _with_own_past(Components.of(factor_spectrum(errors, seen)), errors, errors, absent[members])
    else:
        errors = errors.astype(np.float64)
        fitted = _with_own_past(*_linked(errors, seen, absent[members]), errors, absent[members])
    matter = fitted.variances != 1
    return fitted._replace(axes=fitted.axes[:, matter], variances=fitted.variances[matter]).spread_over(
        members
    )


def _linked(errors: Floats, seen: Mask, absent: Mask) -> tuple[Components, Floats]:
    """The links between pairs of streams, the spectrum of what they leave, and what they leave."""
    spectrum = full_spectrum(errors, seen)
    steady = (seen.mean(axis=0) >= _STEADY) & ~absent
    if len(errors) < FIT_ROWS or steady.sum() < 2:
        return Components.of(spectrum), errors
    # The links are chosen for the whitened errors, in which those between near-duplicates show too.
    _, axes, variances = spectrum if steady.all() else full_spectrum(errors[:, steady], seen[:, steady])
    past = lag_sums(errors[:, steady]).reshape(len(errors) - PAST, -1)
    links = sparse_links(past, errors[PAST:, steady] @ (axes / np.sqrt(variances) @ axes.T))
    if not links.any():
        return Components.of(spectrum), errors
    weights = np.zeros((len(links), len(steady)))
    weights[:, steady] = links @ (axes * np.sqrt(variances) @ axes.T)
    left = errors.copy()
    left[PAST:] -= past @ weights * seen[PAST:]
    shrunk = np.sqrt(np.maximum((left**2).sum(axis=0) / (errors**2).sum(axis=0), LEAST_VARIANCE))
    scales, axes, variances = full_spectrum(left, seen)
    by_range = weights.reshape(RANGES, -1, len(steady))
    used = by_range.any(axis=(0, 2))
    linked = Components.of(Spectrum(scales * shrunk, axes, variances))
    return linked._replace(
        readers=np.eye(len(steady))[:, steady][:, used], lag_weights=by_range[:, used]
    ), left


def _with_own_past(fitted: Components, left: Floats, errors: Floats, absent: Mask) -> Components:
    """Add what each axis's own past foretells."""
    scales, axes, variances, readers, lag_weights, members = fitted
    if len(errors) < FIT_ROWS or not len(variances):
        return fitted
    projections = (axes / scales[:, None]).astype(errors.dtype)
    sources = projections * ~absent[:, None]
    weights, unexplained = own_past(
        lag_sums(errors @ sources), (left[PAST:] @ projections).astype(np.float64)
    )
    used = weights.any(axis=0)
    added = weights[:, used, None] * (axes[:, used] * scales[:, None]).T
    readers, lag_weights = (
        np.hstack([readers, sources[:, used]]),
        np.concatenate([lag_weights, added], axis=1),
    )
    return Components(
        scales, axes, variances * np.maximum(unexplained, LEAST_VARIANCE), readers, lag_weights, members
    )
