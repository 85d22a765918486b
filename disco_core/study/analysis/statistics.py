"""Quantiles of the replications' own values, and the MSER-5 rule for the warm-up."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from disco_core.study.analysis.intervals import Floats as Floats

QUANTILES = (0.05, 0.5, 0.95)


def quantiles(sample: Floats) -> Floats:
    """One row for each of QUANTILES, over each column's finite values; NaN where it has none."""
    finite = np.isfinite(sample)
    ordered, counts = np.sort(np.where(finite, sample, np.nan), axis=0), finite.sum(axis=0)  # NaN sorts last.
    result = np.full((len(QUANTILES), sample.shape[1]), np.nan)
    for count in np.unique(counts[counts > 0]):
        result[:, counts == count] = np.quantile(ordered[:count, counts == count], QUANTILES, axis=0)
    return result


def plain(number: Any) -> float | None:
    """A Python float, or None for NaN and the infinities, which JSON cannot hold."""
    if math.isfinite(number):
        return float(number)
    return None


@np.errstate(all="ignore")
def longer_warmup(series: Floats, dropped: int, errors: Floats | None = None) -> int | None:
    """How many leading points of `series` to drop, if the `dropped` ones are clearly too few.

    MSER-5 cuts the batch means of five points where the rest has the least squared standard
    error, within the first half. On a steady series it often cuts some noise, so its cut counts
    only if the extra points lie far from the rest and move the mean by half a percent. `errors` are
    the points' own standard errors: a rare event can stand out from a flat rest, and still be chance.
    """
    fives = series[: len(series) // 5 * 5].reshape(-1, 5)
    is_there = ~np.isnan(fives)
    batches = fives.sum(axis=1, where=is_there) / is_there.sum(axis=1)
    seen = np.flatnonzero(np.isfinite(batches))
    if len(seen) < 10:
        return None
    means = batches[seen]
    cut = _least_error_cut(means)
    rest, points = means[cut:], 5 * int(seen[cut])
    extra = series[dropped:points]
    extra = extra[np.isfinite(extra)]
    if not len(extra):
        return None
    gap = abs(extra.mean() - rest.mean())
    noise = rest.std(ddof=1) * math.sqrt(5 / len(extra) + 1 / len(rest))
    if errors is not None:
        noise = max(noise, np.linalg.norm(errors[dropped:points]) / len(extra))
    shift = gap * len(extra) / (len(series) - dropped)
    if gap > 4 * noise and shift > 0.005 * abs(rest.mean()):
        return points
    return None


def _least_error_cut(means: Floats) -> int:
    """How many to drop, at most half, so that the mean of the rest has the least squared standard error."""
    backwards = means[::-1] - means[-1]
    counts = np.arange(1, len(means) + 1)
    variances = (backwards * backwards).cumsum() / counts - (backwards.cumsum() / counts) ** 2
    return int(np.argmin((variances / counts)[::-1][: len(means) // 2 + 1]))
