"""What a run that starts from today adds to the engine's tables: open orders, and which stock to draw."""

import numpy as np

from .arrays import Array, starts
from .chain import Chain, Columns, is_filled
from .drift import block_totals, chance_of_staying
from .resampling import WEEK

MOST_DRAWN = 100
"""The stock of so many stages is recorded period by period."""


def add_outlook(chain: Chain, tables: dict[str, Columns]) -> None:
    """Marks a chain that starts as it does on purpose, and gives it its dates."""
    stages, everywhere = tables["stages"], np.ones(chain.network.size, np.int64)
    if chain.calendar:
        stages["first_day"] = everywhere * chain.calendar.start.astype(np.int64)
        stages["period_length"] = np.full(chain.network.size, chain.calendar.step, object)
    if chain.is_daily:
        stages["is_daily"] = everywhere

    has_orders, has_stock = (
        len(chain.open_orders["stage"]) > 0,
        is_filled(chain.stages["initial_inventory"]).any(),
    )
    if has_orders or chain.draws_only_the_past or (chain.has_start and has_stock):
        stages["looks_ahead"] = everywhere
    if "looks_ahead" in stages or has_stock:
        stages["is_drawn"] = _least_covered(chain, stages).astype(np.int64)
    if "looks_ahead" in stages and len(chain.past["stage"]):
        stages |= _drift(chain)
    if has_orders:
        tables["open_orders"] = _deliveries(chain, stages)
        stages["has_open_orders"] = chain.rows_of(chain.open_orders) > 0


def _drift(chain: Chain) -> Columns:
    """No column unless the level of the sales before the start has drifted."""
    block = 1
    if chain.is_daily:
        block = WEEK
    chance = chance_of_staying(block_totals(chain.past, chain.network.size, chain.span(chain.past), block))
    if not chance:
        return {}
    return {"chance_of_staying": np.full(chain.network.size, chance)}


def _least_covered(chain: Chain, stages: Columns) -> Array:
    """The sellers whose stock and early open orders cover the least of their lead time."""
    orders, size = chain.open_orders, chain.network.size
    time = np.maximum(chain.slowest(stages["lead_time"]) + stages["order_lead_time"], 1)
    is_early = orders["due"] < time[orders["stage"]] / 2
    stock = stages["initial_inventory"] + np.bincount(orders["stage"], orders["quantity"] * is_early, size)
    sellers = np.flatnonzero(stages["outside_mean"] > 0)
    cover = stock[sellers] / (stages["outside_mean"] * time)[sellers]
    return np.isin(np.arange(size), sellers[np.argsort(cover, kind="stable")[:MOST_DRAWN]])


def _deliveries(chain: Chain, stages: Columns) -> Columns:
    """A row for each inlet that an open order brings goods to. `part` counts among its stage's inlets."""
    network, orders = chain.network, chain.open_orders
    is_assembly = chain.sourcing == "assembly"
    turn = np.where(is_assembly[network.customer], network.supplier, network.row)
    by_inlet, first = np.lexsort((turn, network.customer)), starts(network.suppliers)
    opening = np.ceil(chain.on_arcs(stages["lead_time"]))
    opening *= np.nan_to_num(chain.stages["initial_shipments"])[network.customer]
    arc_costs = np.nan_to_num(chain.arcs["purchase_cost"]) * network.quantity
    own_costs = np.nan_to_num(chain.stages["purchase_cost"])
    placed = np.where(orders["placed"] >= 0, orders["placed"], -1)

    rows, on_order = [], dict[int, Array]()
    for at in np.argsort(placed, kind="stable"):
        stage, supplier = orders["stage"][at], orders["supplier"][at]
        arcs = by_inlet[first[stage] : first[stage] + network.suppliers[stage]]
        kits = np.zeros(max(len(arcs), 1))
        if supplier >= 0:
            is_its = network.supplier[arcs] == supplier
            kits[is_its] = orders["quantity"][at] / network.quantity[arcs][is_its]
        elif is_assembly[stage]:
            kits[:] = orders["quantity"][at]
        else:
            kits[0] = orders["quantity"][at]
        # An assembly's position is that of the part with the least on order.
        gain = kits.sum()
        if is_assembly[stage] and len(arcs) > 1:
            before = on_order.get(stage, opening[arcs])
            on_order[stage] = before + kits
            gain = on_order[stage].min() - before.min()
        cost = own_costs[stage] * gain + kits[: len(arcs)] @ arc_costs[arcs]
        for part in np.flatnonzero(kits):
            rows.append((stage, part, placed[at], max(orders["due"][at], 0), kits[part], gain, cost))
            gain = cost = 0.0

    titles = ("number", "part", "placed", "due", "kits", "gain", "cost")
    table = dict(zip(titles, np.array(rows, float).reshape(-1, len(titles)).T, strict=True))
    table |= {title: table[title].astype(np.int64) for title in titles[:4]}
    return {"key": chain.stages["stage"][table["number"]]} | table
