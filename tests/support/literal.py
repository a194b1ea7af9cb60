"""The paper's formulas as they are written, with no recursion or short cut: what the detectors must match.

`X` may hold NaN. A tick is then judged on the streams present, by a detector built for just those.
"""

import numpy as np


def projection(target, present):
    """P = Z (Z'Z)^-1 Z' and d."""
    if isinstance(target, str):
        target = np.ones((len(present), 1)) * (target == "mean")
    Z = np.asarray(target, float)[present]
    return Z @ np.linalg.pinv(Z), np.linalg.matrix_rank(Z)


def mean_of(past, present):
    w = np.isfinite(past[:, present]).sum() / present.sum()
    return np.nansum(past[:, present], axis=0) / w, w


def ml(past, present):
    return mean_of(past, present)[0]


def ls(target):
    return lambda past, present: projection(target, present)[0] @ ml(past, present)


def js(target="mean", positive_part=True, point=None):
    def estimator(past, present):
        (mean, w), K = mean_of(past, present), present.sum()
        P, d = projection(target if point is None else "zero", present)
        centre = P @ mean if point is None else np.asarray(point)[present]
        if K <= 2:
            return mean
        if d >= K - 2:
            centre, d = 0, 0
        distance = np.sum((mean - centre) ** 2)
        factor = 1 - (K - d - 2) / (w * distance) if distance > 1e-20 else 0
        return centre + (max(factor, 0) if positive_part else factor) * (mean - centre)

    return estimator


def ridge(target, inside, outside):
    def estimator(past, present):
        (mean, w), K = mean_of(past, present), present.sum()
        P, d = projection(target, present)
        prior = inside / max(d, 1) * P + outside / max(K - d, 1) * (np.eye(K) - P)
        return prior @ np.linalg.solve(prior + np.eye(K) / w, mean)

    return estimator


def sparse(squared_norm, spread):
    def estimator(past, present):
        w, K = mean_of(past, present)[1], present.sum()
        p, v = K**spread / K, squared_norm / K**spread
        total, n = np.nansum(past[:, present], axis=0), np.isfinite(past[:, present]).sum(axis=0)
        u = total**2 * v / (2 * (1 + n * v))
        ratio = (1 + u / 16 + u**2 / 512) ** 16 / np.sqrt(1 + w * v)
        return p * ratio / (p * ratio + 1 - p) * total * v / (1 + n * v)

    return estimator


def evidence(estimator, past, x):
    present = np.isfinite(x)
    if not np.isfinite(past[:, present]).any():
        return 0.0
    theta = estimator(past, present)
    return theta @ x[present] - theta @ theta / 2


def wl_cusum(X, estimator, windows):
    S = np.zeros((len(X), len(windows)))
    for i, w in enumerate(windows):
        for n in range(w, len(X)):
            S[n, i] = max(S[n - 1, i], 0) + evidence(estimator, X[n - w : n], X[n])
    return S.max(axis=1)


def srrs(X, estimator):
    R = np.zeros(len(X))
    for t in range(len(X)):
        R[t:] += np.exp(np.cumsum([evidence(estimator, X[t:m], X[m]) for m in range(t, len(X))]))
    return np.log(R)


def glr(X, window):
    def ratio(span):
        return (np.sum(np.nansum(span, axis=0) ** 2) + np.isnan(span).sum()) / (2 * len(span))

    return [max(ratio(X[t : n + 1]) for t in range(max(0, n + 1 - window), n + 1)) for n in range(len(X))]


def cusum(X, shift):
    steps = np.nansum(shift * X - shift**2 / 2, axis=1)
    return [max(steps[t : n + 1].sum() for t in range(n + 1)) for n in range(len(X))]
