"""Makes the engine's tables from a valid chain.

A node sees only its own rows, so all that needs the whole network goes into columns here. Variants
share a scenario, so nothing here depends on a param.
"""

import numpy as np
from scipy.special import gammainccinv

from disco_core import InputError

from .arrays import Array
from .chain import Chain, Columns
from .levels.allowances import allowances
from .levels.deriving import prepared_levels
from .levels.fill import rounding_variance
from .looking_ahead import add_outlook
from .normal import cut_normal
from .resampling import WEEK
from .rules import add_rules, uses_rules

TAIL_CUT = 1e-4  # A random lead time is capped where that takes less than this share off its mean.
LONGEST_REPLAY = 100_000  # A longer history counts by its mean and variance alone.


def engine_tables(chain: Chain) -> dict[str, Columns]:
    network, given = chain.network, chain.stages
    keys, supplier, customer = given["stage"], network.supplier, network.customer
    times = dict(chain.lead_times)
    times["probability"] = (
        times["probability"] / np.bincount(times["stage"], times["probability"])[times["stage"]]
    )
    stages = {name: given[name] for name in ("holding_cost", "stockout_cost", "order_lead_time")}
    stages |= _policies(given) | _lead_times(chain, times)
    with np.errstate(over="ignore", invalid="ignore"):
        stages |= _demand(chain, stages)
        stages["value"] = network.downstream(given["added_cost"], np.add, chain.usual_use)
    for name in ("flow_mean", "flow_variance", "value"):
        if not (bounded := stages[name] < 1e100).all():
            raise InputError(
                f'The quantities on the arcs multiply beyond 1e100 at stage "{keys[~bounded][0]}".'
            )
    stages |= allowances(chain, stages) | _unit_values(chain, stages["value"])
    stages |= {"key": keys, "number": np.arange(network.size), "service_level": given["service_level"]}
    stages |= {"inlets": np.maximum(network.suppliers, 1), "outlets": network.customers}

    group = network.groups()
    # Padding makes the nodes' names sort as their numbers do.
    labels = np.char.add("g", np.char.zfill(group.astype(str), len(str(group.max()))))
    above, below = keys[supplier], keys[customer]
    tables = {
        "vertices": {
            "key": keys,
            "node_type": np.full(network.size, "stages", object),
            "group": labels.astype(object),
            "load": network.load(),
        },
        "edges": {
            "simproc": np.repeat(np.array(["order", "supply"], object), len(above)),
            "source_key": np.concatenate([below, above]),
            "target_key": np.concatenate([above, below]),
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
        "demand": chain.keyed(chain.demand),
        "lead_times": {
            "key": keys[times["stage"]],
            "lead_time": times["lead_time"],
            # The sums of the earlier stages are 1 each.
            "cumulative": np.cumsum(times["probability"]) - np.unique(times["stage"], return_inverse=True)[1],
        },
    }
    if uses_rules(chain):
        add_rules(chain, tables)
    if len(chain.past["stage"]) and not chain.draws_only_the_past:
        past = chain.wrapped(chain.past)
        tables["past"] = chain.keyed(past)
        stages["past_rows"] = chain.rows_of(past)
        stages["past_periods"] = np.full(network.size, past["period"].max() + 1)
    stages |= _weeks(chain)
    add_outlook(chain, tables)
    stages |= prepared_levels(chain, tables)
    return tables


def _weeks(chain: Chain) -> Columns:
    """How a daily history is cut into weeks. No column if they begin in period 0 and end with its rows."""
    size = chain.network.size
    if not chain.is_daily or not len(chain.demand["stage"]):
        return {}
    if len(chain.past["stage"]):
        first, last = chain.span(chain.past)
        begins = (last + 1) % WEEK
        if begins and last - first + 1 >= WEEK:
            return {"week_begins": np.full(size, begins)}
        return {}
    closed = chain.span(chain.demand)[1] - chain.demand["period"].max()
    if closed:
        return {"closed_days": np.full(size, closed)}
    return {}


def _policies(given: Columns) -> Columns:
    """Every policy as a reorder point, and a level or a batch. A level to be derived stays blank."""
    in_batches, up_to = given["policy"] == "rQ", given["policy"] == "sS"
    reorder_point = np.where(in_batches | up_to, given["reorder_point"], given["base_stock_level"])
    level = np.where(up_to, given["order_up_to_level"], reorder_point)
    follows_forecast = ~np.isnan(given["periods_of_cover"])
    reorder_point, level = (np.where(follows_forecast, np.nan_to_num(x), x) for x in (reorder_point, level))
    batch = np.where(in_batches, given["batch_size"], 0)
    first_order = np.where(reorder_point < 0, 0, np.where(in_batches, batch, level))
    opening = np.where(np.isnan(given["initial_inventory"]), first_order, given["initial_inventory"])
    return {
        "reorder_point": reorder_point,
        "order_up_to_level": level,
        "batch_size": batch,
        "initial_inventory": opening,
    }


def _lead_times(chain: Chain, times: Columns) -> Columns:
    network, given = chain.network, chain.stages
    time, chance, sd = times["lead_time"], times["probability"], given["lead_time_sd"]
    rows = chain.rows_of(times)
    mean = np.where(rows, np.bincount(times["stage"], chance * time, network.size), given["lead_time"])
    mean = np.nan_to_num(mean)  # It may be blank where each arc has its own.
    squares = (time - mean[times["stage"]]) ** 2 + rounding_variance(time)
    # Rounding adds 1/6 on average to the variance of a time that is spread over several periods.
    variance = sd**2 + np.maximum(rounding_variance(mean), np.minimum(sd, 1 / 6))
    variance = np.where(rows, np.bincount(times["stage"], chance * squares, network.size), variance)

    longest, varies = mean.copy(), sd > 1e-9 * mean
    scale = sd[varies] ** 2 / mean[varies]
    longest[varies] = scale * gammainccinv(mean[varies] / scale + 1, TAIL_CUT)
    np.maximum.at(longest, times["stage"], time)
    longest, delivery = chain.slowest(np.ceil(longest)), np.zeros(network.size)
    np.maximum.at(delivery, network.supplier, longest[network.customer])
    empty_for = np.where(given["initial_shipments"] > 0, 0, chain.slowest(mean))
    empty_for += np.where(given["initial_orders"] > 0, 0, given["order_lead_time"])
    return {
        "lead_time": mean,
        "lead_time_sd": sd,
        "lead_time_variance": variance,
        "times_rows": rows,
        "longest_lead_time": longest,
        "longest_delivery": delivery,
        "path_time": network.downstream(empty_for, np.maximum, np.ones(len(network.row))),
    }


def _demand(chain: Chain, policies: Columns) -> Columns:
    """Each stage's outside demand, and the mean and variance of all that flows through it in a period."""
    network, given, history = chain.network, chain.stages, chain.demand
    mean, sd, name = np.nan_to_num(given["demand_mean"]), given["demand_sd"], given["demand_distribution"]
    name = np.where(name != "", name, np.where(np.isnan(sd), "poisson", "default"))
    sd = np.where(name == "poisson", np.sqrt(mean), sd)
    is_resampled, follows_forecast = (name == "history") | chain.draws_only_the_past, name == "forecast"
    name[(mean == 0) & ((name != "normal") | (sd == 0))] = "none"
    rows = chain.rows_of(history)
    name[rows > 0] = "history"
    name[(rows > 0) & is_resampled] = "resampled"
    name[follows_forecast] = "forecast"
    periods = int(history["period"].max(initial=0)) + 1

    own_mean, own_variance = mean.copy(), np.where((name == "none") | (rows > 0), 0, sd**2)
    cut = (name == "normal") & (sd > 0)
    own_mean[cut], own_variance[cut] = cut_normal(mean[cut], sd[cut])
    forecast_mean, forecast_variance = _moments(chain.forecast, network.size)
    own_mean += forecast_mean * follows_forecast
    own_variance += forecast_variance * follows_forecast
    past_mean, past_variance = _moments(history, network.size)
    flows = {"outside_mean": own_mean + past_mean, "outside_variance": own_variance + past_variance}
    flows["flow_mean"] = network.upstream(flows["outside_mean"], np.add, chain.possible_use)
    needed = np.isnan(policies["order_up_to_level"]).any()
    if needed and rows.any() and periods <= LONGEST_REPLAY:
        flow = flows["random_flow_mean"] = network.upstream(own_mean, np.add, chain.possible_use)
    else:
        flow = flows["flow_mean"]
        own_variance += past_variance

    # A stage that orders in lots passes on lumpier demand than it sees: at worst, lots at random times.
    lumps = flow * chain.lots(policies)
    third_moment = 2 * own_variance**2 / np.maximum(flows["outside_mean"], 1e-100)  # As of a gamma.
    return flows | {
        "flow_third_moment": network.variance(third_moment * needed, chain.possible_use, power=3),
        "demand_distribution": name,
        "demand_mean": mean,
        "demand_sd": np.nan_to_num(sd),
        "history_rows": rows,
        "history_periods": np.full(network.size, periods),
        "flow_variance": network.variance((own_variance + lumps) * needed, chain.possible_use),
    }


def _moments(history: Columns, size: int) -> tuple[Array, Array]:
    """The mean and the variance of each stage's quantity in a period."""
    periods = history["period"].max(initial=0) + 1
    mean = np.bincount(history["stage"], history["quantity"], size) / periods
    square = np.bincount(history["stage"], history["quantity"] ** 2, size) / periods
    return mean, np.maximum(square - mean**2, 0)


def _unit_values(chain: Chain, value: Array) -> Columns:
    """What a unit in stock is worth: its value, or else what the stage pays. No column if nothing says."""
    network = chain.network
    to_suppliers = np.nan_to_num(chain.arcs["purchase_cost"]) * chain.usual_use
    paid = np.nan_to_num(chain.stages["purchase_cost"]) + np.bincount(
        network.customer, to_suppliers, network.size
    )
    worth = np.where(value > 0, value, paid)
    if not worth.any():
        return {}
    return {"unit_value": worth}
