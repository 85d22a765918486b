"""Warnings about tables that are valid, but are unlikely to say what their author meant."""

from collections.abc import Iterator

import numpy as np

from disco_core.scenario import Sheet

from ..arrays import Array
from ..chain import Chain, Columns
from .histories import History


def gaps(stages: Sheet, is_unused: Array, demand: History) -> Iterator[str]:
    """Warnings of stages and periods in which nothing happens."""
    if is_unused.any():
        yield (
            f"{stages.place}: these stages have no demand and no customers, so nothing flows through them: "
            f"{', '.join(stages['stage'][is_unused]):.300}. Is an arc missing, or the wrong way round?"
        )
    if demand.is_dated or not len(demand.rows["period"]):
        return
    first = demand.rows["period"].min()
    if first:
        yield (
            f"{demand.place} starts at period {first}. Periods count from 0, and those without a row have "
            "no demand, each time that the history repeats."
        )


def unused_cells(chain: Chain, stages: Sheet, number: Array, made: Columns) -> Iterator[str]:
    """A warning for each column with cells that have no effect.

    `number` has each row's place in the chain, and `made` is the engine's table of stages.
    """
    policy, has_cover = stages["policy"], ~np.isnan(stages["periods_of_cover"])
    sells = made["demand_distribution"][number] != "none"
    uses_forecast = has_cover | (made["demand_distribution"][number] == "forecast")
    for column, is_used, why in (
        ("batch_size", policy == "rQ", "only the policy rQ uses it. For a pack size, use order_multiple"),
        ("base_stock_level", ~np.isin(policy, ("sS", "rQ")), "the policies sS and rQ do not use it"),
        ("reorder_point", np.isin(policy, ("sS", "rQ")), "only the policies sS and rQ use it"),
        ("order_up_to_level", policy == "sS", "only the policy sS uses it"),
        ("demand_sd", stages["demand_distribution"] != "poisson", "the mean of Poisson demand sets it"),
        ("demand_sd", stages["demand_distribution"] != "history", "the demand is drawn from the history"),
        ("expedite_level", stages["sourcing"] == "dual_index", "only the sourcing dual_index uses it"),
        ("forecast_window", has_cover, "the stage has no periods_of_cover"),
        ("waste_cost", ~np.isnan(stages["shelf_life"]), "the stage has no shelf_life"),
        ("price", sells, "only outside demand earns it, and the stage has none"),
        ("initial_orders", stages["order_lead_time"] > 0, "with no order_lead_time, no order is on its way"),
        (
            "initial_shipments",
            made["longest_lead_time"][number] > 0,
            "with no lead time, nothing is on its way",
        ),
    ):
        if (rows := np.flatnonzero((np.abs(stages[column]) > 0) & ~is_used)).size:
            yield f"{place_of(stages, rows)}: {column} has no effect; {why}."
    if (rows := np.flatnonzero((chain.rows_of(chain.forecast)[number] > 0) & ~uses_forecast)).size:
        yield f"{place_of(stages, rows)}: the stage's forecast has no effect, as it has no periods_of_cover."


def unused_shares(chain: Chain, arcs: Sheet, arc_rows: Array) -> Iterator[str]:
    """`arc_rows` has the row that each of the chain's arcs came from."""
    is_split = chain.stages["sourcing"][chain.network.customer] == "split"
    if (rows := np.unique(arc_rows[~np.isnan(chain.arcs["share"]) & ~is_split])).size:
        yield f"{place_of(arcs, rows)}: share has no effect, unless the customer's sourcing is split."


def place_of(sheet: Sheet, rows: Array) -> str:
    """The first of the rows, and how many more there are."""
    if len(rows) > 1:
        return f"{sheet.where(rows[0])} and {len(rows) - 1:,} more"
    return sheet.where(rows[0])
