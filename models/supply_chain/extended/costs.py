"""A period's closing state and its costs, as columns of the report."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..kernels import BACKORDERS, COST, DEMAND, FILLED, HOLDING, IN_TRANSIT, ON_HAND, STOCKOUT, Array, inlined
from .records import LOST, ORDERING, PROFIT, PURCHASES, REVENUE, WASTE


@inlined
def report_demand(stage: Any, report: Array, seller: int) -> None:
    """Call it before unserved demand is dropped. The oldest demand was served first."""
    report[DEMAND, seller] = stage.demand
    report[FILLED, seller] = max(0.0, stage.demand - stage.owed_outside)


@inlined
def report_costs(
    stage: Any,
    parts_cost: float,
    set_aside: float,
    sold: float,
    lost: float,
    waste: float,
    report: Array,
    index: int,
) -> None:
    holding = stage.holding_cost * (stage.on_hand + set_aside) + parts_cost
    stockout = stage.stockout_cost * (stage.owed + lost)
    in_transit = stage.transit_holding_cost * stage.in_transit
    ordering = stage.ordering_cost if stage.order else 0.0
    cost = holding + stockout + in_transit + ordering + stage.purchases + stage.waste_cost * waste
    report[COST, index] = cost
    report[ON_HAND, index] = stage.on_hand
    report[BACKORDERS, index] = stage.owed
    report[HOLDING, index] = holding
    report[STOCKOUT, index] = stockout
    report[IN_TRANSIT, index] = in_transit
    report[ORDERING, index] = ordering
    report[PURCHASES, index] = stage.purchases
    report[REVENUE, index] = stage.price * sold
    report[PROFIT, index] = stage.price * sold - cost
    report[LOST, index] = lost
    report[WASTE, index] = waste
