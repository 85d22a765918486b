"""Base-stock levels for the stages that have no policy."""

import numpy as np
from scipy.special import gammainccinv

from .kernels import Array


def base_stock_levels(
    mean: Array, variance: Array, time: Array, time_variance: Array, shortfall: Array
) -> Array:
    """The levels at which at most the share `shortfall` of demand, and of periods, goes short.

    `mean` and `variance` describe a period's demand, `time` and `time_variance` the periods from an
    order to its delivery. What is on order is taken to follow a gamma distribution.
    """
    levels = np.zeros(len(mean))
    stocked = mean * time > 0
    mean, variance, time, time_variance, shortfall = (
        values[stocked] for values in (mean, variance, time, time_variance, shortfall)
    )
    # Shipments that overtake each other even out, so the number of open orders varies less than the
    # lead time does. The bound is that of Bradley and Robinson (2005).
    open_orders_variance = np.minimum.reduce([time_variance, time, np.sqrt(time_variance / 3)])
    on_order = mean * time
    scale = np.maximum((variance * time + mean**2 * open_orders_variance) / on_order, 1e-12 * on_order)
    shape = on_order / scale
    shortfall = np.clip(shortfall, 1e-12, 1)
    quantile = gammainccinv(shape, shortfall)

    # Lumpy demand goes short in few periods, but in the large ones. A unit is filled if the level covers
    # the demand ahead of it. On average that is all but half a period of what is on order, plus part of
    # the unit's own lump, which in units of the scale has a mean of 1/2 and a variance of 5/12.
    last = np.minimum(time, 1)
    earlier = shape - mean * last / (2 * scale)
    ahead, spread = earlier + 1 / 2, earlier + 5 / 12
    fill_level = spread / ahead * gammainccinv(ahead**2 / spread, np.minimum(shortfall / last, 1))
    levels[stocked] = scale * np.maximum(quantile, fill_level)
    return levels


def rounding_variance(time: Array) -> Array:
    """The variance of a fixed time that is rounded at random to whole periods."""
    return np.asarray(time % 1 * (1 - time % 1))
