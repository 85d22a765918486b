"""The supply chain's rules in plain Python, written for clarity and sharing no code with the model."""

from collections import defaultdict
from graphlib import TopologicalSorter

OUTSIDE = None


def simulate(stages, arcs, demand, periods, allocation):
    """Returns the rows of the table `periods`, and for each period the outside demand filled at once.

    `stages` maps a name to its row, `arcs` (supplier, customer) to a quantity, and `demand`
    (period, stage) to a quantity. Amounts on an arc are in the supplier's units.
    """
    suppliers = {name: [s for s, c in arcs if c == name] for name in stages}
    customers = {name: [c for s, c in arcs if s == name] + [OUTSIDE] for name in stages}
    top_down = list(TopologicalSorter(suppliers).static_order())
    needs = {name: {s: arcs[s, name] for s in suppliers[name]} or {OUTSIDE: 1} for name in stages}
    level = {name: stage["initial_inventory"] for name, stage in stages.items()}
    on_order, raw, backorder, in_transit, orders_due, goods_due = (defaultdict(float) for _ in range(6))
    for name in stages:
        backorder[name, OUTSIDE] = max(0, -level[name])

    rows, filled = [], [0] * periods
    for t in range(periods):
        asked, ordered = {}, {}
        for name in reversed(top_down):
            stage = stages[name]
            orders_due[t, name, OUTSIDE] = demand.get((t, name), 0)
            asked[name] = sum(orders_due[t, name, c] for c in customers[name])
            kits = min((raw[s, name] + on_order[s, name]) / units for s, units in needs[name].items())
            ordered[name] = _order(stage, level[name] + kits - asked[name])
            for s, units in needs[name].items():
                on_order[s, name] += ordered[name] * units
                if s is OUTSIDE:
                    goods_due[t + stage["order_lead_time"] + stage["lead_time"], s, name] += ordered[name]
                else:
                    orders_due[t + stage["order_lead_time"], s, name] += ordered[name] * units

        for name in top_down:
            for s in needs[name]:
                on_order[s, name] -= goods_due[t, s, name]
                in_transit[s] -= goods_due[t, s, name]
                raw[s, name] += goods_due[t, s, name]
            made = min(raw[s, name] / units for s, units in needs[name].items())
            for s, units in needs[name].items():
                raw[s, name] -= made * units
            owed = {c: backorder[name, c] + orders_due[t, name, c] for c in customers[name]}
            for c, shipped in _allocate(max(0, level[name]) + made, owed, allocation).items():
                if c is OUTSIDE:
                    filled[t] += max(0, shipped - backorder[name, c])
                else:
                    goods_due[t + stages[c]["lead_time"], name, c] += shipped
                    in_transit[name] += shipped
                backorder[name, c] = owed[c] - shipped
            level[name] += made - asked[name]

        for name, stage in stages.items():
            parts = sum(stages[s]["holding_cost"] * raw[s, name] for s in suppliers[name])
            costs = {
                "holding_cost": stage["holding_cost"] * max(0, level[name]) + parts,
                "stockout_cost": stage["stockout_cost"] * max(0, -level[name]),
                "in_transit_holding_cost": stage["holding_cost"] * in_transit[name],
            }
            state = {
                "period": t,
                "stage": name,
                "inventory_level": level[name],
                "order_quantity": ordered[name],
            }
            rows.append(state | costs | {"total_cost": sum(costs.values())})
    return rows, filled


def _order(stage, position):
    if stage["policy"] == "base_stock":
        return max(0, stage["base_stock_level"] - position)
    # Shares of a shortage leave rounding errors in the position, which must not break a tie.
    if position > stage["reorder_point"] + 1e-9:
        return 0
    return stage["batch_size"] if stage["policy"] == "rQ" else stage["order_up_to_level"] - position


def _allocate(available, owed, allocation):
    total = sum(owed.values())
    if available >= total:
        return owed
    if allocation == "fair-share":
        return {customer: available * amount / total for customer, amount in owed.items()}
    shipped = {}
    for customer, amount in owed.items():
        shipped[customer] = min(available, amount)
        available -= shipped[customer]
    return shipped
