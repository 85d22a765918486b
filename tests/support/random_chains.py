"""Random supply chains. Their numbers are small and whole, so that stages run short and land on ties."""

import math

from disco_core.kernel.streams import Stream

KINDS = ("order_pause", "shipment_pause", "transit_pause", "receipt_pause", "shutdown")


def plain_chain(rng, size, periods=25):
    """The tables, as lists of dicts without their blanks."""
    names = rng.sample([f"s{number}" for number in range(size)], size)
    stages = []
    for name in names:
        low = rng.randint(-3, 25)
        policies = [
            {"policy": "base_stock", "base_stock_level": low},
            {"policy": "sS", "reorder_point": low, "order_up_to_level": low + rng.randint(0, 20)},
            {"policy": "rQ", "reorder_point": low, "batch_size": rng.randint(1, 30)},
        ]
        stage = {
            "stage": name,
            "lead_time": rng.choice([0, 1, 1, 1, 2, 2, 4, 4, 30]),
            "order_lead_time": rng.choice([0, 0, 1, 3]),
            "holding_cost": rng.randint(0, 12) / 4,
            "stockout_cost": rng.randint(0, 20),
            "initial_inventory": rng.randint(-8, 40),
        }
        stages.append(stage | rng.choice(policies))
    # In a large chain suppliers come from the first half, which makes tiers wide enough to be split.
    ends = [
        (rng.randrange(min(k, size // 2 + 1)), k) for k in range(1, size) for _ in range(rng.randint(0, 3))
    ]
    rng.shuffle(ends)
    arcs = [
        {"supplier": names[above], "customer": names[below], "quantity": rng.choice([1, 1, 2, 0.5, 3])}
        for above, below in dict.fromkeys(ends or [(0, 1)])
    ]
    sellers = [name for name in names if rng.random() < 0.6] or names
    demand = [
        {"period": t, "stage": s, "quantity": rng.randint(0, 9)} for t in range(periods) for s in sellers
    ]
    return {"stages": stages, "arcs": arcs, "demand": demand}


def extended_chain(rng, size, periods):
    """The same, with every other rule at some of its stages."""
    tables = plain_chain(rng, size, periods - 7) | {"forecast": [], "disruptions": []}
    for arc in tables["arcs"]:
        _sometimes(rng, arc, lead_time=rng.choice([0, 1, 3, 5]), purchase_cost=rng.randint(1, 8) / 4)
    for stage in tables["stages"]:
        _add_rules(rng, stage)
        _add_sourcing(rng, stage, [arc for arc in tables["arcs"] if arc["customer"] == stage["stage"]])
        if rng.random() < 0.3:
            tables["forecast"] += _add_cover(rng, stage)
        tables["disruptions"] += [_disruption(rng, stage, periods) for _ in range(rng.choice([0, 1, 2, 4]))]
    _add_echelons(rng, tables["stages"], tables["arcs"])
    tables["open_orders"] = [_open_order(rng, tables, periods) for _ in range(rng.randint(0, 2 * size))]
    _draw_some_demand(rng, tables)
    return tables


def _sometimes(rng, row, **cells):
    row |= {name: value for name, value in cells.items() if rng.random() < 0.3}


def _add_rules(rng, stage):
    for name in ("ordering_cost", "purchase_cost", "price", "transit_holding_cost", "waste_cost"):
        _sometimes(rng, stage, **{name: rng.randint(0, 20) / 2})
    _sometimes(
        rng,
        stage,
        lead_time=rng.choice([0.5, 1.25, 2.5]),
        unmet_demand="lost",
        shelf_life=rng.choice([1, 2, 3, 6, 500]),
        review_period=rng.randint(2, 4),
        order_minimum=rng.randint(1, 9),
        order_multiple=rng.choice([0.1, 2, 5, 6]),
        order_capacity=rng.randint(12, 25),
        production_capacity=rng.randint(3, 20),
        initial_shipments=rng.randint(1, 6),
        initial_orders=rng.randint(1, 6),
    )
    if rng.random() < 0.4:
        del stage["initial_inventory"]


def _add_sourcing(rng, stage, arcs):
    sourcing = rng.choice(["assembly", "split", "backup", *["dual_index"] * 2 * (len(arcs) == 2)])
    if len(arcs) > 1:
        stage["sourcing"] = sourcing
    for arc in arcs if sourcing == "split" else ():
        _sometimes(rng, arc, share=rng.randint(1, 5))
    if sourcing == "dual_index":
        arcs[0]["lead_time"], arcs[1]["lead_time"] = rng.sample(range(6), 2)
        _use_level(rng, stage, "base_stock")
        stage["expedite_level"] = rng.randint(0, 15)
        for name in ("order_minimum", "order_multiple", "order_capacity"):
            stage.pop(name, None)


def _use_level(rng, stage, policy):
    for name in ("reorder_point", "order_up_to_level", "batch_size"):
        stage.pop(name, None)
    stage |= {"policy": policy, "base_stock_level": rng.randint(5, 30 if policy == "base_stock" else 120)}


def _add_cover(rng, stage):
    """Returns the stage's rows of the forecast."""
    stage["periods_of_cover"] = rng.choice([1, 2.5, 4, 23.25])
    if rng.random() < 0.3:
        stage.pop("base_stock_level", None)
    if rng.random() < 0.5:
        stage["forecast_window"] = rng.choice([1, 3, 7, 500])
        return []
    return [
        {"period": t, "stage": stage["stage"], "quantity": rng.randint(0, 9)}
        for t in rng.sample(range(11), 7)
    ]


def _disruption(rng, stage, periods):
    row, first = {"stage": stage["stage"], "kind": rng.choice(KINDS)}, rng.randrange(periods)
    if rng.random() < 0.3:
        return row | {"mean_gap": rng.choice([1, 4, 10]), "mean_duration": rng.choice([1, 2.5])}
    return row | {"from_period": first, "to_period": first + rng.randint(0, 5)}


def _open_order(rng, tables, periods):
    stage, due = rng.choice(tables["stages"])["stage"], rng.randint(-2, periods + 2)
    order = {"stage": stage, "quantity": rng.randint(1, 20), "due": due}
    _sometimes(rng, order, placed=rng.randint(-3, max(due, 0)))
    suppliers = [arc["supplier"] for arc in tables["arcs"] if arc["customer"] == stage]
    if suppliers and rng.random() < 0.6:
        order["supplier"] = rng.choice(suppliers)
    return order


def _draw_some_demand(rng, tables):
    """From the history, or around the forecast."""
    sellers, forecast = ({row["stage"] for row in tables[name]} for name in ("demand", "forecast"))
    for stage in tables["stages"]:
        name = stage["stage"]
        if name in forecast and sellers - {name} and rng.random() < 0.5:
            stage |= {"demand_distribution": "forecast", "demand_sd": rng.choice([0, 1, 3])}
            tables["demand"] = [row for row in tables["demand"] if row["stage"] != name]
            sellers.discard(name)
        elif name in sellers:
            _sometimes(rng, stage, demand_distribution="history")


def _drawn_demand(tables, periods):
    def lookup(rows):
        length = max((row["period"] for row in rows), default=0) + 1
        return length, {(row["period"], row["stage"]): row["quantity"] for row in rows}

    (length, history), (horizon, forecast) = lookup(tables["demand"]), lookup(tables.get("forecast", ()))
    dates, rows = Stream(0, 0, "history", "dates"), []
    drawn = [period + dates.integers(length) for period in range(periods)]
    for stage in tables["stages"]:
        name, kind, sd = stage["stage"], stage.get("demand_distribution"), stage.get("demand_sd")
        stream = Stream(0, 0, "demand", name)
        for period in range(periods):
            quantity = history.get(((drawn[period] if kind == "history" else period) % length, name), 0)
            if kind == "forecast":
                quantity = mean = forecast.get((period % horizon, name), 0)
                if mean and sd:
                    quantity = stream.gamma(mean / (sd * sd / mean), sd * sd / mean)
            rows.append({"period": period, "stage": name, "quantity": quantity})
    return rows


def _add_echelons(rng, stages, arcs):
    barred, wave = (
        set(),
        {stage["stage"] for stage in stages if stage.get("sourcing", "assembly") != "assembly"},
    )
    while wave := {arc["supplier"] for arc in arcs if arc["customer"] in wave}:
        barred |= wave
    for stage in stages:
        if stage["stage"] not in barred and stage.get("sourcing") != "dual_index" and rng.random() < 0.35:
            _use_level(rng, stage, "echelon_base_stock")


def with_its_draws(tables, periods):
    """The tables for the oracle, which takes chance as given: that of replication 0 with the seed 0."""
    lead_times, spells, seen = {}, [], []
    for stage in tables["stages"]:
        stream, time = Stream(0, 0, "lead_time", stage["stage"]), stage["lead_time"]
        for period in range(periods if time % 1 else 0):
            lead_times[period, stage["stage"]] = math.floor(time) + (stream.random() < time % 1)
    for row in tables.get("disruptions", ()):
        if "from_period" in row:
            spells.append(row)
            continue
        seen.append(name := f"{row['stage']}/{row['kind']}")
        stream, is_off_from = Stream(0, 0, "disruption", f"{name}/{seen.count(name)}"), -1
        while is_off_from < periods:
            first = is_off_from + stream.geometric(1 / row["mean_gap"])
            is_off_from = first + stream.geometric(1 / row["mean_duration"])
            spells.append(row | {"from_period": first, "to_period": is_off_from - 1})
    return tables | {
        "disruptions": spells,
        "lead_times": lead_times,
        "demand": _drawn_demand(tables, periods),
    }
