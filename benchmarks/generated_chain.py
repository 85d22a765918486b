"""A supply chain of any size, for the benchmarks of scale."""

import numpy as np
import pyarrow as pa
from pyarrow import csv

# From the customers up: a tier's name, its share of the stages, and the suppliers of each stage.
TIERS = [("shop", 0.5, 1), ("depot", 0.15, 1), ("plant", 0.1, 6), ("part", 0.25, 0)]


def write_chain(folder, stages):
    """Writes a scenario for models/supply_chain with that many stages (20 or more) and returns the folder.

    Stages buy from those near them in the tier above, as they would within a region or a family of
    products. Demand and most lead times are random, and all levels are left to be derived.
    """
    rng = np.random.default_rng(0)
    ends = np.round(np.cumsum([share for _, share, _ in TIERS]) * stages).astype(int)
    tiers = np.split(np.arange(stages), ends[:-1])
    names = np.array([f"{name}_{n}" for (name, _, _), tier in zip(TIERS, tiers, strict=True) for n in tier])
    arcs = []
    for (_, _, suppliers), tier, above in zip(TIERS, tiers, tiers[1:], strict=False):
        nearest = np.arange(len(tier)) * len(above) // len(tier)
        for number in range(suppliers):
            # The first three are neighbours, so that no part goes unused.
            offset = number if number < 3 else rng.integers(3, 50, len(tier))
            arcs.append(np.column_stack([above[(nearest + offset) % len(above)], tier]))
    supplier, customer = np.unique(np.concatenate(arcs), axis=0).T

    inner = np.arange(stages) >= ends[0]
    lead_time, demand = rng.integers(1, 8, stages), rng.uniform(1, 50, stages).round(1)
    tables = {
        "stages": {
            "stage": names,
            "lead_time": lead_time,
            "lead_time_sd": lead_time * rng.choice([0, 0.125, 0.25], stages),
            "added_cost": rng.uniform(1, 20, stages).round(2),
            "demand_mean": pa.array(demand, mask=inner),
            "demand_sd": pa.array((demand * rng.uniform(0.3, 2, stages)).round(1), mask=inner),
        },
        "arcs": {"supplier": names[supplier], "customer": names[customer]},
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in tables.items():
        csv.write_csv(pa.table(columns), folder / f"{name}.csv")
    return folder
