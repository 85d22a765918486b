"""The share of demand that a level leaves unfilled, by formula, and the level for a given share."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincc, ndtr

from ..arrays import Array

_HALVINGS = 20
_NEGLIGIBLE = 1e-5
# Gauss and Laguerre's three points for an exponential delay, as multiples of its mean, with their weights.
_DELAYS = ((0.4157746, 0.7110930), (2.2942804, 0.2785177), (6.2899451, 0.0103893))


class Stockpoints(NamedTuple):
    """Stages that order up to a level once in `review` periods, and wait `time` periods for the goods.

    `mean` and `variance` describe a period's demand, which is gamma unless it `is_poisson` or `is_normal`.
    With `delay_chance` the suppliers are short, and then take `delay_periods` longer on average. Where it is
    known, a row of `counts` has the chance that 0, 1, 2... periods' orders are in transit.
    """

    mean: Array
    variance: Array
    is_poisson: Array
    is_normal: Array
    review: Array
    time: Array
    time_variance: Array
    delay_chance: Array
    delay_periods: Array
    order_time: Array
    counts: Array

    def some(self, rows: Array) -> "Stockpoints":
        """These rows alone."""
        return Stockpoints(*(values[rows] for values in self))

    def levels(self, shortfall: Array) -> Array:
        """The smallest levels that leave no more than these shares of demand unfilled."""
        periods = self.time + self.review + 7 * self.delay_periods
        deviation = np.sqrt(self.variance * periods + self.mean**2 * self._crossing())
        low = np.zeros(len(self.mean))
        high = self.mean * periods + 10 * deviation + 30 * self.variance / self.mean
        needs_stock = self.unfilled(low) > shortfall
        for _ in range(_HALVINGS):
            level = (low + high) / 2
            is_enough = self.unfilled(level) <= shortfall
            low, high = np.where(is_enough, low, level), np.where(is_enough, level, high)
        return np.where(needs_stock, high, 0)

    def unfilled(self, level: Array) -> Array:
        """The share of demand that does not ship in its own period."""
        share = self.unfilled_if_on_time(level) * (1 - self.delay_chance)
        if self.delay_chance.any():
            for multiple, weight in _DELAYS:
                late = self._unfilled_after(level, self.time + multiple * self.delay_periods)
                share += self.delay_chance * weight * late
        return np.asarray(share)

    def unfilled_if_on_time(self, level: Array) -> Array:
        """The same, with suppliers that are never short. A time of 2.3 is 2 or 3 periods."""
        whole, fraction = np.divmod(self.time, 1)
        share = self._unfilled_after(level, whole) * (1 - fraction)
        if fraction.any():
            share += self._unfilled_after(level, whole + 1) * fraction
        stage, count = np.nonzero(self.counts > _NEGLIGIBLE)
        if len(stage):
            fixed = self._replace(time_variance=np.zeros(len(level)), counts=level).some(stage)
            by_count = fixed._unfilled_after(level[stage], fixed.order_time + count)
            share[stage] = np.bincount(stage, self.counts[stage, count] * by_count)[stage]
        return np.asarray(share)

    def _unfilled_after(self, level: Array, time: Array) -> Array:
        """From one delivery to the next, what goes short is the growth of the backorder."""
        before = self._backorder(level, time + self.review - 1)
        after = self._backorder(level, time - 1)
        return np.asarray((before - after) / (self.mean * self.review))

    def _crossing(self) -> Array:
        """The variance of the number of periods whose demand is on order, beyond that of rounding the time.

        Shipments that overtake each other even out, so it is less than the lead time's own. The bound is that
        of Bradley and Robinson (2005).
        """
        variance = self.time_variance
        bound = np.minimum.reduce([variance, self.time * self.review, np.sqrt(variance / 3) * self.review])
        return np.asarray(np.maximum(bound - rounding_variance(self.time), 0))

    def _backorder(self, level: Array, periods: Array) -> Array:
        """The mean excess over the level of the demand of so many periods."""
        mean = self.mean * np.maximum(periods, 1e-9)
        variance = self.variance * np.maximum(periods, 1e-9) + self.mean**2 * self._crossing()
        variance = np.maximum(variance, 1e-12 * mean**2)
        excess = np.zeros(len(mean))
        is_gamma = ~self.is_poisson & ~self.is_normal
        kinds = (is_gamma, gamma_excess), (self.is_poisson, _count_excess), (self.is_normal, _normal_excess)
        for rows, excess_of in kinds:
            excess[rows] = excess_of(level[rows], mean[rows], variance[rows])
        return np.where(periods > 0, excess, 0)


def rounding_variance(time: Array) -> Array:
    """The variance of a fixed time that is rounded at random to whole periods."""
    return np.asarray(time % 1 * (1 - time % 1))


def gamma_excess(level: Array | int, mean: Array, variance: Array) -> Array:
    """The mean amount by which a gamma variable exceeds the level."""
    scale = variance / mean
    shape, x = mean / scale, level / scale
    return np.asarray(mean * gammaincc(shape + 1, x) - level * gammaincc(shape, x))


def _normal_excess(level: Array, mean: Array, variance: Array) -> Array:
    deviation = np.sqrt(variance)
    z = (level - mean) / deviation
    return np.asarray(deviation * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)))


def _count_excess(level: Array, mean: Array, variance: Array) -> Array:
    """By the negative binomial, which is Poisson's distribution where the variance is the mean."""
    chance = np.maximum(1 - mean / variance, 1e-6)
    size, whole = mean * (1 - chance) / chance, np.floor(level)
    beyond = betainc(whole + 1, size, chance)
    mean_beyond = np.where(whole > 0, betainc(np.maximum(whole, 1), size + 1, chance), 1)
    return np.asarray(mean * mean_beyond - level * beyond)
