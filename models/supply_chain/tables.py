"""Makes the engine's tables from a valid chain.

A node sees only its own rows, so all that needs the whole network goes into columns here. Variants
share a scenario, so nothing here depends on a param.
"""

from typing import Any

import numpy as np
from scipy.special import gammainccinv, ndtr

from disco_core import InputError

from .kernels import Array
from .levels import rounding_variance
from .network import Network

DEFAULT_SERVICE_LEVEL = 0.95
PASSED_ON = 0.25  # With 1, real chains missed a target of 0.85 by up to 0.05.
TAIL_CUT = 1e-4  # A random lead time is capped where that takes less than this share off its mean.

Columns = dict[str, Array]


def engine_tables(network: Network, given: Columns, history: Columns, times: Columns) -> dict[str, Any]:
    """`given` has the stages in key order, and the other tables name a stage by its number in that."""
    keys, supplier, customer = given["stage"], network.supplier, network.customer
    history, times = _sorted(history, "period"), _sorted(times, "lead_time")
    times["probability"] = (
        times["probability"] / np.bincount(times["stage"], times["probability"])[times["stage"]]
    )
    stages = {name: given[name] for name in ("holding_cost", "stockout_cost", "order_lead_time")}
    stages |= _policies(given) | _lead_times(network, given, times)
    with np.errstate(over="ignore", invalid="ignore"):
        stages |= _demand(network, given, history, stages)
        stages["value"] = network.downstream(given["added_cost"], np.add, network.quantity)
    for name in ("flow_mean", "flow_variance", "value"):
        if not (bounded := stages[name] < 1e100).all():
            raise InputError(
                f'The quantities on the arcs multiply beyond 1e100 at stage "{keys[~bounded][0]}".'
            )
    stages |= _shortfalls(network, given["service_level"], stages["demand_distribution"] != "none")
    stages |= {"key": keys, "number": np.arange(network.size)}
    stages |= {"inlets": np.maximum(network.suppliers, 1), "outlets": network.customers}

    group = network.groups()
    # Padding makes the nodes' names sort as their numbers do.
    labels = np.char.add("g", np.char.zfill(group.astype(str), len(str(group.max()))))
    above, below = keys[supplier].tolist(), keys[customer].tolist()
    return {
        "vertices": {"key": keys, "group": labels.tolist(), "load": network.load()},
        "edges": {
            "simproc": ["order"] * len(above) + ["supply"] * len(above),
            "source_key": below + above,
            "target_key": above + below,
        },
        "stages": stages,
        "arcs": {
            "source_key": above,
            "target_key": below,
            "supplier": supplier,
            "customer": customer,
            "supplier_group": group[supplier],
            "customer_group": group[customer],
            "quantity": network.quantity,
            "priority": network.row,
            "holding_cost": stages["holding_cost"][supplier],
            "value": stages["value"][supplier],
        },
        "demand": {"key": keys[history.pop("stage")].tolist(), **history},
        "lead_times": {
            "key": keys[times["stage"]].tolist(),
            "lead_time": times["lead_time"],
            # The sums of the earlier stages are 1 each.
            "cumulative": np.cumsum(times["probability"]) - np.unique(times["stage"], return_inverse=True)[1],
        },
    }


def _policies(given: Columns) -> Columns:
    """Every policy as a reorder point, and a level or a batch. A level to be derived stays blank."""
    in_batches, up_to = given["policy"] == "rQ", given["policy"] == "sS"
    reorder_point = np.where(in_batches | up_to, given["reorder_point"], given["base_stock_level"])
    level = np.where(up_to, given["order_up_to_level"], reorder_point)
    batch = np.where(in_batches, given["batch_size"], 0)
    first_order = np.where(reorder_point < 0, 0, np.where(in_batches, batch, level))
    opening = np.where(np.isnan(given["initial_inventory"]), first_order, given["initial_inventory"])
    return {
        "reorder_point": reorder_point,
        "order_up_to_level": level,
        "batch_size": batch,
        "initial_inventory": opening,
    }


def _lead_times(network: Network, given: Columns, times: Columns) -> Columns:
    time, chance, sd = times["lead_time"], times["probability"], given["lead_time_sd"]
    rows = np.bincount(times["stage"], minlength=network.size)
    mean = np.where(rows, np.bincount(times["stage"], chance * time, network.size), given["lead_time"])
    squares = (time - mean[times["stage"]]) ** 2 + rounding_variance(time)
    # Rounding adds 1/6 on average to the variance of a time that is spread over several periods.
    variance = sd**2 + np.maximum(rounding_variance(mean), np.minimum(sd, 1 / 6))
    variance = np.where(rows, np.bincount(times["stage"], chance * squares, network.size), variance)

    longest, varies = mean.copy(), sd > 1e-9 * mean
    scale = sd[varies] ** 2 / mean[varies]
    longest[varies] = scale * gammainccinv(mean[varies] / scale + 1, TAIL_CUT)
    np.maximum.at(longest, times["stage"], time)
    longest, delivery = np.ceil(longest), np.zeros(network.size)
    np.maximum.at(delivery, network.supplier, longest[network.customer])
    return {
        "lead_time": mean,
        "lead_time_sd": sd,
        "lead_time_variance": variance,
        "times_rows": rows,
        "longest_lead_time": longest,
        "longest_delivery": delivery,
        "path_time": network.downstream(
            mean + given["order_lead_time"], np.maximum, np.ones(len(network.row))
        ),
    }


def _demand(network: Network, given: Columns, history: Columns, policies: Columns) -> Columns:
    """Each stage's outside demand, and the mean and variance of all that flows through it in a period."""
    mean, sd, name = np.nan_to_num(given["demand_mean"]), given["demand_sd"], given["demand_distribution"]
    name = np.where(name != "", name, np.where(np.isnan(sd), "poisson", "default"))
    sd = np.where(name == "poisson", np.sqrt(mean), sd)
    name[(mean == 0) & ((name != "normal") | (sd == 0))] = "none"
    rows = np.bincount(history["stage"], minlength=network.size)
    name[rows > 0] = "history"
    periods = int(history["period"].max(initial=0)) + 1

    own_mean, own_variance = mean.copy(), np.where((name == "none") | (rows > 0), 0, sd**2)
    cut = (name == "normal") & (sd > 0)
    own_mean[cut], own_variance[cut] = _cut_normal(mean[cut], sd[cut])
    past_mean = np.bincount(history["stage"], history["quantity"], network.size) / periods
    past_square = np.bincount(history["stage"], history["quantity"] ** 2, network.size) / periods
    own_mean += past_mean
    own_variance += np.maximum(past_square - past_mean**2, 0)

    flow_mean = network.upstream(own_mean, np.add, network.quantity)
    # A stage that orders in lots passes on lumpier demand than it sees: at worst, lots at random times.
    lot = policies["batch_size"] + np.nan_to_num(policies["order_up_to_level"] - policies["reorder_point"])
    needed = np.isnan(policies["order_up_to_level"]).any()
    return {
        "demand_distribution": name,
        "demand_mean": mean,
        "demand_sd": np.nan_to_num(sd),
        "history_rows": rows,
        "history_periods": np.full(network.size, periods),
        "flow_mean": flow_mean,
        "flow_variance": network.variance((own_variance + flow_mean * lot) * needed),
    }


def _cut_normal(mean: Array, sd: Array) -> tuple[Array, Array]:
    """The mean and variance of max(0, N(mean, sd))."""
    z = np.minimum(mean / sd, 40)
    density, below = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), ndtr(-z)
    gain = density - z * below
    return mean + sd * gain, sd**2 * (1 - below - gain * (z + gain))


def _shortfalls(network: Network, service_level: Array, sells: Array) -> Columns:
    """The share of its demand that each stage may leave short: by the table, and per unit of a common target.

    Any one missing part stops an assembly, so a stage divides what it is allowed among its suppliers.
    Their delays come on top of a seller's own shortfall, so a seller passes on only a part.
    """
    by_table = np.where(sells, 1 - DEFAULT_SERVICE_LEVEL, np.inf)
    by_table = np.where(np.isnan(service_level), by_table, 1 - service_level)
    share = (np.where(sells, PASSED_ON, 1) / np.maximum(network.suppliers, 1))[network.customer]
    return {
        "shortfall": np.minimum(network.upstream(by_table, np.minimum, share), 1),
        "shortfall_share": np.minimum(network.upstream(np.where(sells, 1, np.inf), np.minimum, share), 1),
    }


def _sorted(table: Columns, within_stage: str) -> Columns:
    order = np.lexsort((table[within_stage], table["stage"]))
    return {name: column[order] for name, column in table.items()}
