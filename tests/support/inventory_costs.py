"""The exact costs of serial base-stock systems and of (s, S) policies, and those systems as tables."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.signal import fftconvolve


class Serial(NamedTuple):
    """Lists start at the stage that faces the customer. With no `sd`, demand is Poisson."""

    mean: float
    sd: float | None
    lead_times: list[int]
    holding_costs: list[float]
    stockout_cost: float
    best_levels: list[float]

    def tables(self, levels):
        names, nothing = [f"s{k}" for k in range(len(levels))], [None] * (len(levels) - 1)
        stages = {
            "stage": names,
            "lead_time": self.lead_times,
            "holding_cost": self.holding_costs,
            "stockout_cost": [self.stockout_cost] + [0] * len(nothing),
            "base_stock_level": levels,
            "demand_mean": [self.mean, *nothing],
        }
        if self.sd:
            stages |= {"demand_sd": [self.sd, *nothing], "demand_distribution": ["normal", *nothing]}
        arcs = {"arcs": {"supplier": names[1:], "customer": names[:-1]}} if nothing else {}
        return {"stages": stages, **arcs}

    def cost(self, levels):
        """By convolution, from the first stage down: a stage has out its demand and what it is owed."""
        unit = 0.005 if self.sd else 1
        amounts = np.arange(0, 120, unit)
        owed, cost = np.ones(1), self.mean * np.dot(self.holding_costs[1:], self.lead_times[:-1])
        for level, time, holding in reversed(
            list(zip(levels, self.lead_times, self.holding_costs, strict=True))
        ):
            if self.sd:
                demand = stats.norm.pdf(amounts, self.mean * time, self.sd * time**0.5) * unit
            else:
                demand = stats.poisson.pmf(amounts, self.mean * time)
            out, covered = fftconvolve(owed, demand)[: len(amounts)], round(level / unit)
            cost += holding * out @ (level - amounts).clip(0)
            owed = np.append(out[: covered + 1].sum(), out[covered + 1 :])
        return cost + self.stockout_cost * owed @ amounts[: len(owed)]


# By their least costs.
SERIAL = {
    47.660: Serial(5, 1, [1, 1, 2], [7, 4, 2], 37.12, [6.49, 5.53, 10.69]),
    12.688: Serial(4, None, [1, 1, 1, 1], [1, 0.75, 0.5, 0.25], 9, [8, 5, 5, 4]),
    53.008: Serial(4, None, [1, 1, 1, 1], [5.5, 5.25, 2.75, 0.25], 9, [9, 1, 3, 6]),
    7.123: Serial(5, None, [3], [1], 9, [20]),
}
LEAST_ORDERING_COST = 50.40602


def ordering_shop(reorder_point, level):
    """The best policy is (15, 65)."""
    costs = {"holding_cost": 1, "stockout_cost": 9, "ordering_cost": 64}
    policy = {"policy": "sS", "reorder_point": reorder_point, "order_up_to_level": level}
    row = {"stage": "shop", "lead_time": 1, "demand_mean": 21} | costs | policy
    return {"stages": {name: [value] for name, value in row.items()}}


def ordering_shop_cost(reorder_point, level):
    """By renewal: `visits[j]` is how often, between two orders, the position is j below the level."""
    amounts = np.arange(400)
    chances, visits = stats.poisson.pmf(amounts, 21), np.zeros(max(level - reorder_point, 1))
    for j in range(len(visits)):
        visits[j] = ((j == 0) + chances[1 : j + 1] @ visits[:j][::-1]) / (1 - chances[0])
    net = (level - np.arange(len(visits)))[:, None] - amounts
    return (64 + visits @ np.maximum(net, -9 * net) @ chances) / visits.sum()
