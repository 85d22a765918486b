"""Running means and pooled ratios with t intervals, and the MSER-5 rule for the warm-up."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.errors import StorageError
from disco_core.storage.cache import cache_folder
from disco_core.storage.records import pack, unpack

Floats = NDArray[np.float64]

QUANTILES = (0.05, 0.5, 0.95)
_TABLED = 2048


class Moments:
    """The count, mean and spread of a stream of equally long arrays, element by element.

    NaN stands for "not observed" and is skipped. Welford's update keeps the spread of equal
    values at exactly zero.
    """

    def __init__(self, size: int = 1) -> None:
        self.n: Floats = np.zeros(size)
        self._mean: Floats = np.zeros(size)
        self._squares: Floats = np.zeros(size)

    @classmethod
    def of(cls, sample: Floats) -> Moments:
        """The moments of the columns of a table, which has one row a replication."""
        moments = cls(sample.shape[1])
        for row in sample:
            moments.add(row)
        return moments

    def add(self, values: ArrayLike) -> None:
        seen = ~np.isnan(values)
        with np.errstate(all="ignore"):
            step = np.where(seen, np.subtract(values, self._mean), 0.0)
            self.n += seen
            move = step / np.maximum(self.n, 1)
            self._mean += move
            self._squares += step * (step - move)

    def widen(self, size: int) -> None:
        """Appends elements that nothing has been observed of yet."""
        more = (0, size - len(self.n))
        self.n, self._mean, self._squares = (np.pad(a, more) for a in (self.n, self._mean, self._squares))

    def padded(self, n: int) -> Moments:
        """These moments as if every element had been zero whenever it was not among `n` observations."""
        padded = Moments(len(self.n))
        padded.n += n
        if n:
            with np.errstate(all="ignore"):
                padded._mean = self._mean * (self.n / n)
                padded._squares = self._squares + self._mean * padded._mean * (n - self.n)
        return padded

    @property
    def mean(self) -> Floats:
        return np.where(self.n > 0, self._mean, np.nan)

    def half_width(self, comparisons: int = 1) -> Floats:
        """Of the 95% t interval, Bonferroni-corrected for `comparisons`. NaN below two observations."""
        return _t_quantile(self.n, comparisons) * self.standard_error()

    def standard_error(self) -> Floats:
        """Of the mean. NaN below two observations."""
        with np.errstate(all="ignore"):
            return np.sqrt(self._squares / np.where(self.n > 1, self.n - 1, np.nan) / self.n)


class Pool:
    """Ratios whose parts are summed over the replications before they are divided, element by element."""

    def __init__(self, size: int = 1) -> None:
        self._sums: Floats = np.zeros((5, size))
        self._is_whole = True

    def add(self, parts: Floats | None, columns: list[int] | slice = slice(None)) -> None:
        """Takes a replication's numerators and denominators. After a None, no ratio is known."""
        if parts is None:
            self._is_whole = False
            return
        top, bottom = parts
        with np.errstate(all="ignore"):
            self._sums[:, columns] += top, bottom, top * top, top * bottom, bottom * bottom

    def widen(self, size: int) -> None:
        """Appends elements that nothing has been observed of yet."""
        self._sums = np.pad(self._sums, ((0, 0), (0, size - self._sums.shape[1])))

    def estimate(self, n: int) -> tuple[Floats, Floats]:
        """The ratios and their 95% half-widths, by the delta method. Of the `n`, some may have no parts."""
        top, bottom, top_squares, products, bottom_squares = self._sums
        with np.errstate(all="ignore"):
            ratio = top / np.where(self._is_whole & (bottom != 0), bottom, np.nan)
            residuals = top_squares - 2 * ratio * products + ratio * ratio * bottom_squares
            residuals = np.where(residuals < 1e-13 * top_squares, 0.0, residuals)  # That is only rounding.
            error = np.sqrt(residuals * n / max(n - 1, 1)) / abs(bottom)
        return ratio, _t_quantile(np.array([float(n)])) * error


def _t_quantile(n: Floats, comparisons: int = 1) -> Floats:
    if n.max(initial=0) < 2:
        return np.full(len(n), np.nan)
    distinct, position = np.unique(np.where(n > 1, n - 1, 0).astype(np.int64), return_inverse=True)
    is_tabled = distinct[-1] < _TABLED
    return (_t_table(comparisons)[distinct] if is_tabled else _t_from_scipy(distinct, comparisons))[position]


def _t_from_scipy(freedom: NDArray[np.int64], comparisons: int) -> Floats:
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
    return float(number) if math.isfinite(number) else None


@np.errstate(all="ignore")
def longer_warmup(series: Floats, dropped: int, errors: Floats | None = None) -> int | None:
    """How many leading points of `series` to drop, if the `dropped` ones are clearly too few.

    MSER-5 cuts the batch means of five points where the rest has the least squared standard
    error, within the first half. On a steady series it often cuts some noise, so its cut counts
    only if the extra points lie far from the rest and move the mean by half a percent. `errors` are
    the points' own standard errors: a rare event can stand out from a flat rest, and still be chance.
    """
    batches = Moments.of(series[: len(series) // 5 * 5].reshape(-1, 5).T).mean
    seen = np.flatnonzero(np.isfinite(batches))
    if len(seen) < 10:
        return None
    means = batches[seen]
    cut = int(np.argmin([means[d:].var() / (len(means) - d) for d in range(len(means) // 2 + 1)]))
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
    return points if gap > 4 * noise and shift > 0.005 * abs(rest.mean()) else None
