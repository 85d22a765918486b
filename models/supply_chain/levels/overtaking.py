"""How many periods' orders are on their way to a stage whose lead times are random."""

from typing import Any

import numpy as np

from ..arrays import Array
from .fill import gamma_excess

LONGEST = 80
"""With a longer lead time, the mean and the variance of that number say enough."""


def open_order_counts(stages: Any, times: Any, chosen: Array) -> Array:
    """For each stage, the chance of each count from 0 up. A row is all 0 unless the stage is chosen.

    What was shipped k periods ago is on its way if its lead time is above k, whatever the other shipments do.
    """
    is_listed = stages["times_rows"] > 0
    is_gamma = stages["lead_time_sd"] > 1e-9 * stages["lead_time"]
    chosen = chosen & (is_listed | is_gamma) & (stages["longest_lead_time"] <= LONGEST)
    is_gamma &= chosen
    mean, variance = stages["lead_time"][is_gamma], stages["lead_time_sd"][is_gamma] ** 2
    listed_stage = np.repeat(np.arange(len(chosen)), stages["times_rows"])
    is_first = np.diff(listed_stage, prepend=-1) > 0
    probability = np.where(is_first, times["cumulative"], np.diff(times["cumulative"], prepend=0))

    longest = int(stages["longest_lead_time"][chosen].max(initial=0))
    counts = np.zeros((len(chosen), longest + 1))
    counts[chosen, 0] = 1
    for age in range(longest):
        is_later = np.clip(times["lead_time"] - age, 0, 1)
        on_its_way = np.bincount(listed_stage, probability * is_later, len(chosen)).astype(float)
        on_its_way[is_gamma] = gamma_excess(age, mean, variance) - gamma_excess(age + 1, mean, variance)
        on_its_way *= age < stages["longest_lead_time"]
        moved = counts[:, :-1] * on_its_way[:, None]
        counts[:, :-1] -= moved
        counts[:, 1:] += moved
    return counts
