"""Models with known answers, as whole arrays, for the methods behind sensitivity and calibration."""

from types import SimpleNamespace

import numpy as np

G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])


def ishigami(shares):
    x, y, z = (2 * np.pi * shares - np.pi).T
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


def ishigami_indices():
    """The first-order and the total indices, and the variance."""
    of_x, of_y, of_both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = of_x + of_y + of_both
    return (
        np.array([of_x, of_y, 0]) / variance,
        np.array([of_x + of_both, of_y, of_both]) / variance,
        variance,
    )


def g_function(shares):
    return ((np.abs(4 * shares - 2) + G_WEIGHTS) / (1 + G_WEIGHTS)).prod(axis=1)


def g_indices():
    parts = 1 / (3 * (1 + G_WEIGHTS) ** 2)
    variance = (1 + parts).prod() - 1
    return parts / variance, parts * (1 + parts).prod() / (1 + parts) / variance, variance


class Budgeted:
    def __init__(self, budget, seed):
        self.budget, self.spent, self.rng = budget, 0, np.random.default_rng([seed, 77])

    def allowance(self, share):
        return max(int(share * self.budget) - self.spent, 0)


class NoisyFunction(Budgeted):
    """Unless `is_shared`, any change of an input brings other noise, as in many simulations."""

    def __init__(self, function, sd, budget, seed, is_shared=True):
        super().__init__(budget, seed)
        self.function, self.sd, self.is_random, self.is_shared = function, sd, sd > 0, is_shared

    def run(self, shares, sharing):
        self.spent += len(shares)
        if not self.is_shared:
            sharing = 1
        noise = np.repeat(self.rng.normal(size=len(shares) // sharing), sharing)
        return (self.function(shares) + self.sd * noise)[:, np.newaxis]


class Simulator(Budgeted):
    """`function(shares, rng)` gives, for each observed figure or curve, its values in each run."""

    def __init__(self, function, budget, seed, is_random=True):
        super().__init__(budget, seed)
        self.function, self.is_random = function, is_random

    def run(self, shares):
        self.spent += len(shares)
        columns = [np.reshape(each, (len(shares), -1)) for each in self.function(shares, self.rng)]
        return [np.stack([each, np.ones(each.shape)], axis=2) for each in columns]


def gauge(values, over=1, sd=0.0):
    values = np.ravel(values).astype(float)
    times = np.arange(1.0, len(values) + 1)
    sds = np.full(len(values), sd)
    return SimpleNamespace(values=values, sds=sds, over=over, times=times, is_curve=len(values) > 1)
