"""From single runs to what might have been observed: pooled over several, and measured with error."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from disco_core.study.analysis.gauges import Gauge
from disco_core.study.analysis.inputs.regression import Regression
from disco_core.study.analysis.intervals import Floats

_MOST_AVERAGED = 32
"""The mean of more residuals than this has the same shape, and is only narrower."""
_LEAST_SHARE = 0.2


def own_values(parts: Floats) -> Floats:
    """Each numerator over its denominator, or NaN."""
    with np.errstate(all="ignore"):
        values: Floats = parts[..., 0] / np.where(parts[..., 1] != 0, parts[..., 1], np.nan)
    return values


def linearised(parts: Floats, regression: Regression) -> Floats:
    """By run and figure, values whose mean is the pooled figure, at any of the regression's inputs."""
    tops, bottoms = np.nan_to_num(parts[..., 0]), parts[..., 1]
    usual = bottoms.mean(axis=0)
    if (bottoms == 1).all():
        return tops
    usual[usual == 0] = 1.0
    expected = np.maximum(regression.fit(bottoms).means, _LEAST_SHARE * usual)
    pooled = tops.mean(axis=0) / usual
    return np.asarray(pooled + (tops - pooled * bottoms) / expected)


def as_observed(
    gauges: Sequence[Gauge],
    parts: Sequence[Floats],
    unknown: Floats,
    rng: np.random.Generator,
    copies: int = 1,
    most_over: float = math.inf,
) -> list[Floats]:
    """For each gauge, what might have been observed at each run's inputs, so many times over.

    `unknown` has each run's inputs that stay the same from run to run in reality. Pooling does not average
    those out: it keeps what they explain of a figure, and averages the rest as other runs showed it.
    """
    runs = len(unknown)
    regression = None
    if any(gauge.over > 1 for gauge in gauges):
        regression = Regression(unknown)
    # All gauges take the same runs, as their figures go together.
    others = rng.integers(runs, size=(_MOST_AVERAGED + 1, copies * runs))
    found = []
    for gauge, own in zip(gauges, parts, strict=True):
        if regression and gauge.over > 1:
            values = _pooled(own, regression, int(min(gauge.over, most_over)), others)
        else:
            values = np.tile(own_values(own), (copies, 1))
        if gauge.sds.any():
            values = values + gauge.sds * rng.standard_normal(values.shape)
        found.append(values)
    return found


def _pooled(parts: Floats, regression: Regression, over: int, others: NDArray[np.int64]) -> Floats:
    fit = regression.fit(linearised(parts, regression))
    sizes = np.abs(fit.residuals)
    spread = np.maximum(regression.fit(sizes).means, _LEAST_SHARE * sizes.mean(axis=0)) + 1e-300
    standard = fit.residuals / spread
    standard -= standard.mean(axis=0)
    runs, count = np.arange(others.shape[1]) % len(parts), min(over, _MOST_AVERAGED)
    noise = sum(standard[rows] for rows in others[:count]) / np.sqrt(count * over)
    error_of_fit = np.sqrt(fit.leverage[runs]) * standard[others[-1]]
    values: Floats = fit.means[runs] + spread[runs] * (noise + error_of_fit)
    single = own_values(parts)
    lowest = np.fmin.reduce(single, axis=0)
    floor = np.where(lowest >= 0, 0.0, -np.inf) + 0 * lowest  # NaN if never observed.
    return np.asarray(np.maximum(values, floor))
