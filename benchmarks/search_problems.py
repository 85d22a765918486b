"""Five noisy problems, each with a way to know a setting's true value. Less is better in all.

The first two are written from the descriptions of SAN-1 and PARAMESTI-1 in SimOpt, the field's testbed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import digamma, gammaln

from tests.support.inventory_costs import ordering_shop_cost


class Problem(NamedTuple):
    """`model` is one replication. A range is a pair, of whole numbers or not; a choice is a list."""

    model: Callable
    truth: Callable
    vary: dict
    start: dict


TASKS = [
    (1, 2),
    (1, 3),
    (2, 3),
    (2, 4),
    (2, 6),
    (3, 6),
    (4, 5),
    (4, 7),
    (5, 6),
    (5, 8),
    (6, 9),
    (7, 8),
    (8, 9),
]
MEANS = [f"task_{a}{b}" for a, b in TASKS]


def project_cost(rng, n, means):
    """The longest path through tasks of exponential length, and a price for each that is short."""
    reached = np.zeros((10, n))
    for (a, b), name in zip(TASKS, MEANS, strict=True):
        reached[b] = np.maximum(reached[b], reached[a] + rng.exponential(means[name], n))
    return reached[9].mean() + sum(1 / means[name] for name in MEANS)


def activity_network(rng, **means):
    return {"cost": project_cost(rng, 1, means)}


def misfit(first, second, y1, y2, log_y1):
    """Minus the log-likelihood: y2 is gamma with shape `second`, and y1 with shape `first` times y2."""
    return (
        y1
        + y2
        - (first * y2 - 1) * log_y1
        - (second - 1) * np.log(y2)
        + gammaln(first * y2)
        + gammaln(second)
    )


def estimation(rng, first, second):
    y2 = rng.gamma(5)
    y1 = rng.gamma(2 * y2)
    return {"cost": misfit(first, second, y1, y2, math.log(y1))}


def estimation_truth(first, second):
    y2 = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 5)
    return misfit(first, second, 2 * y2, y2, digamma(2 * y2)).mean()


def ordering(rng, reorder_point, gap):
    """A shop under an (s, S) policy, for 100 periods."""
    level = position = reorder_point + gap
    cost = 0
    for period, demand in enumerate(rng.poisson(21, 120).tolist()):
        position -= demand
        orders = position <= reorder_point
        cost += (period >= 20) * (max(position, -9 * position) + 64 * orders)
        position = level if orders else position
    return {"cost": cost / 100}


DEMANDS, SHORTAGE_COSTS = np.array([5, 8, 12, 16, 20, 25]), np.array([9, 2, 4, 6, 3, 12])
STOCKS = [f"stock_{k}" for k in range(6)]


def newsvendors(rng, **stocks):
    left = np.array([stocks[name] for name in STOCKS]) - rng.exponential(DEMANDS, (5, 6))
    return {"cost": np.maximum(left, -SHORTAGE_COSTS * left).sum() / 5}


def newsvendors_truth(**stocks):
    stock = np.array([stocks[name] for name in STOCKS])
    return np.sum(stock - DEMANDS + (1 + SHORTAGE_COSTS) * DEMANDS * np.exp(-stock / DEMANDS))


FUELS = {"coal": (6, 3), "gas": (0, 6.5), "oil": (3, 5), "wood": (4, 8)}


def plant_truth(speed, heat, crew, fuel):
    """Each fuel has its own price and its own best speed."""
    price, best_speed = FUELS[fuel]
    return 20 + price + (speed - best_speed) ** 2 + (heat - speed / 2) ** 2 / 2 + (crew - 17) ** 2 / 8


def plant(rng, speed, heat, crew, fuel):
    """Its noise is new for each setting, so common random numbers are of no help."""
    noise = rng.normal(size=101)[int(1e4 * (speed + heat) + crew) % 101]
    return {"cost": plant_truth(speed, heat, crew, fuel) + 2 * noise}


PROBLEMS = {
    "Activity network (SimOpt), 13 numbers": Problem(
        activity_network,
        lambda **means: project_cost(np.random.default_rng(0), 50_000, means),
        dict.fromkeys(MEANS, (0.01, 10.0)),
        dict.fromkeys(MEANS, 8.0),
    ),
    "Gamma likelihood (SimOpt), 2 numbers": Problem(
        estimation,
        estimation_truth,
        {"first": (0.1, 10.0), "second": (0.1, 10.0)},
        {"first": 1.0, "second": 1.0},
    ),
    "(s, S) policy, 2 whole numbers": Problem(
        ordering,
        lambda reorder_point, gap: ordering_shop_cost(reorder_point, reorder_point + gap),
        {"reorder_point": (0, 80), "gap": (1, 200)},
        {"reorder_point": 30, "gap": 100},
    ),
    "Six newsvendors, 6 numbers": Problem(
        newsvendors, newsvendors_truth, dict.fromkeys(STOCKS, (0.0, 100.0)), dict.fromkeys(STOCKS, 50.0)
    ),
    "A plant: 2 numbers, a whole number and a choice": Problem(
        plant,
        plant_truth,
        {"speed": (0.0, 10.0), "heat": (0.0, 10.0), "crew": (1, 30), "fuel": list(FUELS)},
        {"speed": 1.0, "heat": 9.0, "crew": 3, "fuel": "coal"},
    ),
}
