"""Small steps on signals whose first axis is time. They use numpy alone, which keeps the verbs quick to start."""

import numpy as np

from bisn_core.arrays import Floats


def moving_average(signal: Floats, points: int) -> Floats:
    """Centred and of the same length, with the end values repeated beyond the ends."""
    before, after = np.repeat(signal[:1], points // 2 + 1, 0), np.repeat(signal[-1:], (points - 1) // 2, 0)
    totals = np.cumsum(np.concatenate([before, signal, after]), 0)
    return (totals[points:] - totals[:-points]) / points


def present_mean(signal: Floats, axis: int = 0) -> Floats:
    """The mean of the values that are not NaN, and NaN where there are none."""
    counts = np.isfinite(signal).sum(axis)
    return np.nansum(signal, axis) / np.where(counts > 0, counts, np.nan)


def bridged(signal: Floats, least_share: float) -> Floats:
    """With straight lines across missing rows. A column with less than `least_share` of its rows is all NaN."""
    columns = signal.reshape(len(signal), -1).copy()
    present = np.isfinite(columns)
    for i in np.flatnonzero(~present.all(0) & present.any(0)):
        rows = np.flatnonzero(present[:, i])
        enough = len(rows) >= least_share * len(signal)
        columns[:, i] = np.interp(np.arange(len(signal)), rows, columns[rows, i]) if enough else np.nan
    return columns.reshape(signal.shape)


def length(vectors: Floats) -> Floats:
    return np.sqrt((vectors * vectors).sum(-1))


def unit(vectors: Floats) -> Floats:
    return vectors / (length(vectors)[..., None] + 1e-12)


def squared_distances(a: Floats, b: Floats) -> Floats:
    """(m, features) and (n, features) to (m, n)."""
    return np.maximum((a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T, 0)


def softmax(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True)
