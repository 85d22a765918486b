"""What `auto` means for the columns of a policy."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from disco_core.scenario import Scenario

from ..params import column, given
from .stock import Stock

_DEVIATIONS = 8  # Above the demand of the whole path, which a stage covers if none before it holds stock.
_STEPS_A_SPREAD = 30
_COLUMNS = ("basestocklevel", "reorderpoint", "orderuptolevel", "batchsize")


def propose_ranges(scenario: Scenario, params: Mapping[str, Any], paths: Sequence[str]) -> dict[str, Any]:
    """A range for each cell of a policy; None for a cell that its stage's policy does not use."""
    stock = Stock(scenario, params)
    flow, levels = stock["flow_mean"], stock.levels
    waits = column(stock, "review_period", 1) + column(stock, "customers_wait", 0)
    own_time = stock["lead_time"] + stock["order_lead_time"] + waits - 1
    path_time = stock.network.downstream(own_time, np.maximum, np.ones(len(stock.network.row)))
    is_echelon = column(stock, "is_echelon", 0) > 0
    path_time = np.where(is_echelon, path_time.max(), path_time)
    covering = flow * (path_time + 1) + _DEVIATIONS * stock.spread(path_time)
    holding = np.maximum(stock.params.holding_costs(stock), 1e-12)
    economic = np.sqrt(2 * column(stock, "ordering_cost", 0) * flow / holding)
    lots = np.maximum(3 * np.minimum(economic, 365 * flow), flow * (own_time + 1))

    reorder_point, batch = given(stock["reorder_point"], levels), stock["batch_size"]
    in_batches, up_to = batch > 0, reorder_point < levels
    is_base_stock = ~in_batches & ~up_to & np.isnan(column(stock, "periods_of_cover", np.nan))
    columns = {
        "basestocklevel": (is_base_stock, levels, covering),
        "reorderpoint": (in_batches | up_to, reorder_point, covering),
        "orderuptolevel": (up_to, levels, covering + lots),
        "batchsize": (in_batches, batch, lots),
    }
    spreads = stock.spread(own_time)
    proposals: dict[str, Any] = {}
    for path in paths:
        number, title = stock.cell(path)
        if number is None or title not in _COLUMNS:
            continue
        is_used, start, top = (values[number].item() for values in columns[title])
        step = 1.0 if stock.is_whole[number] else _step(spreads[number])
        low = step if title == "batchsize" else min(math.floor(2 * start), 0)
        proposals[path] = None
        if is_used:
            proposals[path] = {
                "min": low,
                "max": max(math.ceil(max(top, 1.25 * start)), low + 1),
                "step": step,
                "start": start,
                "guided": title == "basestocklevel" and not is_echelon[number],
            }
    return proposals


def _step(spread: float) -> float:
    """Whole units, unless those would be coarse."""
    return min(10.0 ** math.floor(math.log10(spread / _STEPS_A_SPREAD)), 1.0) if spread else 1.0
