"""What makes a row wrong, beyond a cell of the wrong kind."""

import numpy as np

from disco_core.scenario import Sheet, Source

from ..arrays import Array
from ..chain import Chain, Columns
from ..kernel.records import ZERO
from ..normal import raises_the_mean, why_not_normal
from ..rules import whole_packs
from .columns import POLICY_NUMBERS, cells
from .histories import History


def named(stages: Sheet, rows: Array) -> Array:
    """Whether each stage is among the rows."""
    return np.isin(np.arange(len(stages)), rows)


def draws_around_forecast(stages: Sheet, forecast: History) -> Array:
    """Whether each stage says so, or has a forecast and a deviation but no mean."""
    distribution = stages["demand_distribution"]
    is_implied = (distribution == "") & np.isnan(stages["demand_mean"]) & (stages["demand_sd"] > 0)
    return np.asarray((distribution == "forecast") | (is_implied & named(stages, forecast.stages)))


def check_policies(stages: Sheet) -> None:
    policy, has_cover = stages["policy"], ~np.isnan(stages["periods_of_cover"])
    for name, numbers in POLICY_NUMBERS.items():
        for column in numbers:
            is_missing = (policy == name) & np.isnan(stages[column]) & (~has_cover | (column == "batch_size"))
            stages.reject(is_missing, column, f"the policy {name} needs it")
    for column in ("reorder_point", "order_up_to_level"):
        stages.reject(
            (policy == "") & ~np.isnan(stages[column]), "policy", f"{column} needs the policy sS or rQ"
        )
    low, high = (
        np.where(has_cover, np.nan_to_num(stages[name]), stages[name]) for name in POLICY_NUMBERS["sS"]
    )
    stages.reject((policy == "sS") & (high < low), "order_up_to_level", "it cannot be below reorder_point")
    stages.reject((policy == "rQ") & (stages["batch_size"] == 0), "batch_size", "it must be above 0")
    stages.reject(np.isin(stages["service_level"], (0, 1)), "service_level", "it must be above 0 and below 1")


def check_capacities(stages: Sheet) -> None:
    for column in ("order_capacity", "production_capacity"):
        stages.reject(stages[column] == 0, column, "it must be above 0, or blank for no limit")
    minimum, multiple = np.nan_to_num(stages["order_minimum"]), np.nan_to_num(stages["order_multiple"])
    packs = np.maximum(np.ceil((minimum - ZERO) / np.where(multiple, multiple, 1)), 1)
    smallest = np.where(multiple, packs * multiple, minimum)
    stages.reject(
        whole_packs(cells(stages, "order_capacity"), multiple) < smallest - ZERO,
        "order_capacity",
        lambda row: f"the smallest order that order_minimum and order_multiple allow is {smallest[row]:g}",
    )


def check_demand(stages: Sheet, demand: History, forecast: History) -> None:
    distribution, mean, sd = stages["demand_distribution"], stages["demand_mean"], stages["demand_sd"]
    has_history, follows_forecast = named(stages, demand.stages), draws_around_forecast(stages, forecast)
    is_resampled = distribution == "history"
    needs_mean = ((distribution != "") | (sd > 0)) & ~is_resampled & ~follows_forecast
    stages.reject(np.isnan(mean) & needs_mean, "demand_mean", "random demand needs it")
    stages.reject(is_resampled & ~has_history, "demand_distribution", 'it needs rows in the table "demand"')
    lacks_rows = follows_forecast & ~named(stages, forecast.stages)
    stages.reject(lacks_rows, "demand_distribution", 'it needs rows in the table "forecast"')
    stages.reject(follows_forecast & np.isnan(sd), "demand_sd", "demand around a forecast needs it")
    stages.reject(follows_forecast & (mean > 0), "demand_mean", "the forecast gives the mean. Keep one")
    needs_sd = (distribution == "normal") | (distribution == "gamma")
    stages.reject(needs_sd & np.isnan(sd), "demand_sd", "normal and gamma demand need it")
    is_inflated = (distribution == "normal") & raises_the_mean(mean, sd)
    stages.reject(is_inflated, "demand_distribution", lambda row: why_not_normal(mean[row], sd[row]))
    stages.reject(
        has_history & (mean > 0),
        "demand_mean",
        f"the stage also has rows in {demand.place}. Keep one",
    )


def check_cover(stages: Sheet, forecast: History) -> None:
    has_cover, has_window = ~np.isnan(stages["periods_of_cover"]), ~np.isnan(stages["forecast_window"])
    has_rows = named(stages, forecast.rows["stage"])
    stages.reject(
        has_cover & ~has_window & ~has_rows,
        "periods_of_cover",
        'it needs a forecast: a forecast_window, or rows in the table "forecast"',
    )
    stages.reject(
        has_cover & has_window & has_rows,
        "periods_of_cover",
        f"the stage has both a forecast_window and rows in {forecast.place}. Keep one",
    )


def check_lead_times(source: Source, stages: Sheet, times: Sheet, rows: Array, is_needed: Array) -> None:
    """`rows` has the stage of each row of `times`. A stage needs no lead time if all its arcs have one."""
    listed, mean, sd = named(stages, rows), stages["lead_time"], stages["lead_time_sd"]
    if "lead_time" in stages:
        stages.reject(
            np.isnan(mean) & ~listed & is_needed, "lead_time", "it needs a number of periods, such as 0 or 14"
        )
    elif (~listed & is_needed).any():
        source.problems.append(f'{stages.place}: the column "lead_time" is missing.')
    for column, given in (("lead_time", ~np.isnan(mean)), ("lead_time_sd", sd > 0)):
        stages.reject(listed & given, column, f"the stage also has rows in {times.place}. Keep one")
    is_zero = (mean == 0) | (np.isnan(mean) & ~is_needed)
    stages.reject(is_zero & (sd > 0), "lead_time_sd", "a lead time with a mean of 0 cannot vary")
    total = np.bincount(rows + 1, times["probability"])[rows + 1]
    times.reject(
        (rows >= 0) & (np.abs(total - 1) > 0.002),
        "probability",
        lambda row: f"those of its stage add up to {total[row]:g}, not to 1",
    )


def check_disruptions(disruptions: Sheet, cells: Columns) -> None:
    """`cells` has the table's columns, with periods for any dates."""
    pairs = ("from_period", "to_period"), ("mean_gap", "mean_duration")
    is_scheduled, is_random = (~np.isnan([cells[name] for name in pair]).all(axis=0) for pair in pairs)
    either = "a disruption has either from_period and to_period, or mean_gap and mean_duration"
    disruptions.reject(is_scheduled == is_random, "from_period", either)
    for pair, is_used in zip(pairs, (is_scheduled & ~is_random, is_random & ~is_scheduled), strict=True):
        for column in pair:
            disruptions.reject(is_used & np.isnan(cells[column]), column, either)
    ends_early = cells["to_period"] < cells["from_period"]
    disruptions.reject(ends_early, "to_period", "it cannot be before from_period")


def check_sourcing(chain: Chain, stages: Sheet, number: Array) -> None:
    """`number` has each row's place in the chain."""
    network, is_dual = chain.network, stages["sourcing"] == "dual_index"
    own = chain.stages["lead_time"]
    is_fixed = (own % 1 == 0) & (chain.stages["lead_time_sd"] == 0)
    times = chain.on_arcs(np.where(is_fixed, own, np.nan))
    total, squares = (np.bincount(network.customer, times**power, network.size) for power in (1, 2))
    differ = (network.suppliers == 2) & (2 * squares > total**2)
    why = "it needs exactly two arcs into the stage, with lead times that are fixed, whole and different"
    stages.reject(is_dual & ~differ[number], "sourcing", why)
    why = "the sourcing dual_index works only with base_stock"
    stages.reject(is_dual & ~np.isin(stages["policy"], ("", "base_stock")), "policy", why)
    for column in ("order_minimum", "order_multiple", "order_capacity"):
        stages.reject(is_dual & (cells(stages, column) > 0), column, "the sourcing dual_index allows none")
    is_missing = np.isnan(stages["expedite_level"]) & np.isnan(stages["periods_of_cover"])
    stages.reject(is_dual & is_missing, "expedite_level", "the sourcing dual_index needs it")

    weights = np.bincount(network.customer, np.nan_to_num(chain.arcs["share"], nan=1), network.size)
    no_share = (chain.sourcing == "split") & (weights == 0)
    stages.reject(no_share[number], "sourcing", "every arc into the stage has a share of 0")

    chooser = np.where(chain.sourcing != "assembly", np.arange(network.size) + 1, 0)
    below = network.upstream(chooser, np.maximum, np.ones(len(network.row)))
    chooser_below = np.zeros(network.size, np.int64)
    np.maximum.at(chooser_below, network.supplier, below[network.customer].astype(np.int64))
    name = chain.stages["stage"][chooser_below[number] - 1]
    stages.reject(
        (stages["policy"] == "echelon_base_stock") & (chooser_below[number] > 0),
        "policy",
        lambda row: f'it has no echelon, being upstream of "{name[row]}", which chooses among suppliers',
    )
