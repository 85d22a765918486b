"""The 95% interval of a figure, from how it spreads over the replications.

It is Student's t interval, with one arm made longer where the replications are skewed. A sample that has seen
too little of a long tail has both too low a mean and too low a variance, so the long arm takes the variance
that the figure would have at the arm's end. For a rare event that is Wilson's interval.
"""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from importlib.metadata import version
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.errors import StorageError
from disco_core.storage.cache import cache_folder
from disco_core.storage.records import pack, unpack

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

CONSTANT_AFTER = 300
"""A figure that has not varied in so many replications is taken to be constant."""

_UNSEEN_SKEW = 1.75
"""A sample shows only part of a long tail's skewness: a hundred lognormal values show about half."""
_TABLED = 2048
_Z = NormalDist().inv_cdf(0.975)


class Interval(NamedTuple):
    """Estimates with their intervals, one for each column of a sample. NaN stands for "not known".

    `n` counts the replications that observed anything. One `is_constant` if it has not varied, and either
    the model draws no random number or there were CONSTANT_AFTER replications.
    """

    mean: Floats
    low: Floats
    high: Floats
    n: Floats
    has_varied: Flags
    is_constant: Flags

    @classmethod
    def around(cls, means: ArrayLike, half_widths: ArrayLike = 0.0) -> Interval:
        """Of figures whose half-widths are known already. By default they are exact."""
        mean = np.atleast_1d(np.asarray(means, float))
        arm = np.broadcast_to(np.asarray(half_widths, float), mean.shape)
        return cls(mean, mean - arm, mean + arm, np.ones(len(mean)), arm != 0, arm == 0)

    @property
    def half_width(self) -> Floats:
        """The longer arm."""
        with np.errstate(invalid="ignore"):
            return np.maximum(self.high - self.mean, self.mean - self.low)


class Spread(NamedTuple):
    """What an interval needs to know of a sample, by column.

    `squares` and `cubes` sum the powers of each replication's error, which is what it adds to the estimate.
    `effective` is the number of equally heavy replications that would tell as much as the `n`. `jump` is how
    far a replication might lie from the others, though none has yet; it has a sign if the side is known.
    """

    mean: Floats
    n: Floats
    effective: Floats
    squares: Floats
    cubes: Floats
    jump: Floats
    has_two_values: Flags

    @property
    def standard_error(self) -> Floats:
        """Of the estimate. It is 0 with one replication."""
        effective = np.maximum(self.effective, 2)
        with np.errstate(all="ignore"):
            error: Floats = np.sqrt(self.squares * effective / (effective - 1))
        return error


@np.errstate(all="ignore")
def interval_of(spread: Spread, comparisons: float = 1, is_random: bool = True) -> Interval:
    """Intervals of which `comparisons` hold together at 95%. One replication of a random model has none."""
    arm = spread.standard_error * t_quantile(spread.effective - 1, comparisons)

    z = NormalDist().inv_cdf(1 - 0.025 / comparisons)
    lean = z / 2 * _skewness_of_estimate(spread)
    long_arm = arm * (np.abs(lean) + np.sqrt(lean * lean + 1))
    below = np.where(lean < 0, long_arm, arm)
    above = np.where(lean > 0, long_arm, arm)

    has_varied = spread.squares != 0
    if is_random:
        unseen = spread.jump * unseen_share(spread.n, z)
        below = np.where(has_varied, below, np.maximum(-unseen, 0))
        above = np.where(has_varied, above, np.maximum(unseen, 0))
        below = np.where(spread.n > 1, below, np.nan)
        above = np.where(spread.n > 1, above, np.nan)
    is_constant = ~has_varied & ((spread.n >= CONSTANT_AFTER) | (not is_random))
    return Interval(spread.mean, spread.mean - below, spread.mean + above, spread.n, has_varied, is_constant)


def unseen_share(n: ArrayLike, z: float = _Z) -> Floats:
    """In how many replications at most, as a share, something happens that none of `n` has shown (Wilson)."""
    share: Floats = z * z / (np.asarray(n, float) + z * z)
    return share


def _skewness_of_estimate(spread: Spread) -> Floats:
    """Less what a normal sample shows by chance, so that nine in ten of those get the plain t interval.

    A figure with two values is an event, which has no tail that could be unseen.
    """
    n = spread.n
    skewness = zero_unless_finite(spread.cubes / spread.squares**1.5)
    normal_variance = 6 * (n - 2) / ((n + 1) * (n + 3) * n)
    shrunk: Floats = skewness * np.maximum(1 - 3 * normal_variance / skewness**2, 0)
    shrunk = np.where(spread.has_two_values, skewness, shrunk * _UNSEEN_SKEW)
    return np.where(n > 2, zero_unless_finite(shrunk), 0.0)


def zero_unless_finite(values: Floats) -> Floats:
    """On a few values, it takes a tenth of the time of `numpy.nan_to_num`."""
    return np.where(np.isfinite(values), values, 0.0)


def t_quantile(freedom: Floats, comparisons: float = 1) -> Floats:
    """Of a two-sided 95% interval, by Bonferroni's rule. Degrees of freedom are rounded, to 1 at least."""
    whole = np.fmax(np.rint(freedom), 1).astype(np.int64)
    if whole.max(initial=0) < _TABLED and comparisons == int(comparisons):
        return _t_table(int(comparisons))[whole]
    return _t_from_scipy(whole, comparisons)


def _t_from_scipy(freedom: NDArray[np.int64], comparisons: float) -> Floats:
    from scipy.special import stdtrit  # A fifth of the import time of scipy.stats.

    t: Floats = stdtrit(np.where(freedom, freedom, np.nan), 1 - 0.025 / comparisons)
    return t


@lru_cache(64)
def _t_table(comparisons: int) -> Floats:
    """By degrees of freedom. It is kept on disk, as importing SciPy would be a fifth of a cached run."""
    file = cache_folder() / "t-quantiles" / f"{comparisons}-scipy-{version('scipy')}"
    with suppress(OSError, StorageError):
        return np.frombuffer(unpack("table", 1, file.read_bytes(), bytes))
    table = _t_from_scipy(np.arange(_TABLED), comparisons)
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pack("table", 1, table.tobytes()))
    return table
