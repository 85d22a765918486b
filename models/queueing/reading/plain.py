"""The engine's tables for a plain network, where each station is a node of its own."""

from typing import Any

import numpy as np

from ..traffic import Traffic
from .refusals import ROUNDING
from .tables import Tables


def plain_tables(tables: Tables) -> dict[str, Any]:
    stations, routes = tables.stations, tables.routes
    origin, target = (routes.lookup(end, stations, "station") for end in ("source", "target"))
    # Summed in the order of the names, so that nothing depends on the order of the rows.
    keys, share = stations["station"], routes["probability"].astype(float)
    used = np.argsort(routes["target"], kind="stable")
    used = used[share[used] > 0]
    origin, target, share = origin[used], target[used], share[used]
    remainder = 1 - np.bincount(origin, share, len(keys))
    exit_share = np.where(remainder > ROUNDING, remainder, 0)
    rates = Traffic(exit_share, origin, target, share).offered_rates(stations["arrival_rate"])
    law = np.where(stations["service_distribution"] == "", "exponential", stations["service_distribution"])
    capacity = np.where(np.isfinite(stations["capacity"]), stations["capacity"], np.nan)
    as_given = ("servers", "service_mean", "service_sd", "arrival_rate", "initial_jobs")
    return {
        "vertices": {
            "key": keys,
            "node_type": ["station"] * len(keys),
            "load": np.minimum(rates, stations["servers"] / stations["service_mean"]),
        },
        "edges": {
            "simproc": ["jobs"] * len(share),
            "source_key": keys[origin].tolist(),
            "target_key": keys[target].tolist(),
            "weight": share,
            # A job is sent on when it arrives, so a fixed service time lets workers share a cycle.
            "min_delay": np.where(law == "deterministic", stations["service_mean"], 0)[origin],
        },
        "stations": {name: stations[name] for name in as_given}
        | {
            "key": keys,
            "service_distribution": law,
            "capacity": capacity,
            "exit_share": exit_share,
            "number": np.argsort(np.argsort(keys)),
            "station_count": np.full(len(keys), len(keys)),
            "logs_loss_share": np.full(len(keys), np.isfinite(capacity).any()),
        },
    }
