"""The supply chain's rules in plain Python, written for clarity and sharing no code with the model.

Every shipment, order and batch of stock is an item in a list, and a position is summed afresh each time.
Amounts on a link are in the customer's units.
"""

import math
from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

ZERO = 1e-9


@dataclass
class Link:
    """An arc; or with no supplier, the way in from outside."""

    supplier: str | None
    customer: str
    row: dict
    orders: list = field(default_factory=list)  # [the period in which it reaches the supplier, amount]
    shipments: list = field(default_factory=list)  # [the period in which it is due, amount]
    placed: list = field(default_factory=list)
    promised: list = field(default_factory=list)  # Open orders: [the period in which it is due, amount]
    owed: float = 0
    set_aside: float = 0
    at_door: float = 0
    raw: float = 0

    @property
    def quantity(self):
        return self.row.get("quantity", 1)

    @property
    def unreached(self):
        return sum(amount for _, amount in self.orders)

    @property
    def in_transit(self):
        return sum(amount for _, amount in self.shipments)

    @property
    def pipeline(self):
        on_order = self.unreached + self.owed + self.set_aside + sum(amount for _, amount in self.promised)
        return on_order + self.in_transit + self.at_door + self.raw


@dataclass
class Stage:
    row: dict
    inbound: list
    outbound: list
    batches: list = field(default_factory=list)  # [the period in which it was made, amount]
    owed_outside: float = 0
    asked: list = field(default_factory=list)
    echelon_position: float = 0

    @property
    def on_hand(self):
        return sum(amount for _, amount in self.batches)

    @property
    def owed(self):
        return self.owed_outside + sum(link.owed * link.quantity for link in self.outbound)

    @property
    def sourcing(self):
        return self.row.get("sourcing", "assembly")

    @property
    def position(self):
        combine = min if self.sourcing == "assembly" else sum
        return self.on_hand - self.owed + combine(link.pipeline for link in self.inbound)

    @property
    def below(self):
        return [(link.quantity, link.customer, link.unreached) for link in self.outbound]


class Oracle:
    """Takes the tables as lists of dicts without their blanks. Only scheduled disruptions are known to it.

    `lead_times` has, by period and stage, the draws of the stages whose lead time is random.
    """

    def __init__(
        self,
        stages,
        arcs,
        demand,
        forecast=(),
        disruptions=(),
        open_orders=(),
        lead_times=None,
        *,
        allocation,
    ):
        self.open_orders = open_orders
        self.allocation, self.disruptions, self.drawn = allocation, disruptions, lead_times or {}
        self.demand, self.forecast = _repeating(demand), _repeating(forecast)
        self.stages = {row["stage"]: Stage(row, [], []) for row in stages}
        for row in arcs:
            link = Link(row["supplier"], row["customer"], row)
            self.stages[link.supplier].outbound.append(link)
            self.stages[link.customer].inbound.append(link)
        suppliers = {name: [link.supplier for link in stage.inbound] for name, stage in self.stages.items()}
        self.top_down = list(TopologicalSorter(suppliers).static_order())
        for name in reversed(self.top_down):
            self._open(name, self.stages[name])

    def run(self, periods):
        """The rows of the table `periods`, with more columns: all that the metrics need."""
        rows = []
        for self.t in range(periods):
            now = {name: {"period": self.t, "stage": name} for name in self.stages}
            for name in reversed(self.top_down):
                now[name] |= self._order(name, self.stages[name])
            for name in self.top_down:
                now[name] |= self._move_goods(name, self.stages[name])
            for name, stage in self.stages.items():
                self._delay_transit(name, stage)
                rows.append(now[name] | self._costs(stage, now[name]))
        return rows

    def _open(self, name, stage):
        row = stage.row
        stage.inbound = stage.inbound or [Link(None, name, {})]
        for link in stage.inbound:
            time = math.ceil(link.row.get("lead_time", row.get("lead_time")))
            link.shipments = [[t, row.get("initial_shipments", 0)] for t in range(time)]
            link.orders = [[t, row.get("initial_orders", 0)] for t in range(row.get("order_lead_time", 0))]
        self._promise(name, stage, lambda placed: placed < 0)
        opening = row.get("initial_inventory")
        if opening is None and row["policy"] == "echelon_base_stock":
            opening = max(0, row.get("base_stock_level", 0) - stage.position - self._echelon_below(stage))
        elif opening is None:
            amount = {"base_stock": "base_stock_level", "sS": "order_up_to_level", "rQ": "batch_size"}
            is_below = row.get("reorder_point", row.get("base_stock_level", 0)) < 0
            opening = 0 if is_below else row.get(amount[row["policy"]], 0)
        stage.batches, stage.owed_outside = [[0, max(opening, 0)]], max(-opening, 0)
        stage.echelon_position = stage.position + self._echelon_below(stage)

    def _promise(self, name, stage, is_now):
        """Places open orders. Returns what each one costs."""
        costs = []
        for order in self.open_orders:
            if order["stage"] != name or not is_now(order.get("placed", -1)):
                continue
            links = stage.inbound if stage.sourcing == "assembly" else stage.inbound[:1]
            if "supplier" in order:
                links = [link for link in stage.inbound if link.supplier == order["supplier"]]
            before, cost = stage.position, 0
            for link in links:
                kits = order["quantity"] / link.quantity if "supplier" in order else order["quantity"]
                link.promised.append([max(order["due"], 0), kits])
                cost += link.row.get("purchase_cost", 0) * link.quantity * kits
            costs.append(cost + stage.row.get("purchase_cost", 0) * (stage.position - before))
        return costs

    def _echelon_below(self, stage):
        return sum(units * (self.stages[name].echelon_position - late) for units, name, late in stage.below)

    def _is_under(self, name, kind):
        return any(
            (row["stage"], row["kind"]) == (name, kind) and row["from_period"] <= self.t <= row["to_period"]
            for row in self.disruptions
        )

    def _lead_time(self, link):
        own = self.drawn.get((self.t, link.customer), self.stages[link.customer].row.get("lead_time"))
        return link.row.get("lead_time", own)

    def _order(self, name, stage):
        row, demand = stage.row, self.demand(self.t, name)
        open_costs = self._promise(name, stage, lambda placed: placed == self.t)
        stage.owed_outside += demand
        stage.asked.append(demand + sum(self._reach(link) * link.quantity for link in stage.outbound))
        position = stage.position
        if row.get("unmet_demand") == "lost" or "shelf_life" in row:
            foreseen = self._move_goods(name, deepcopy(stage), is_rehearsal=True)
            is_instant = any(self._lead_time(link) == 0 for link in stage.inbound)
            position += foreseen["lost_sales"] * (not is_instant) - foreseen["waste"]
        echelon_position = position + self._echelon_below(stage)
        if row["policy"] == "echelon_base_stock":
            position = echelon_position

        parts = [0] * len(stage.inbound)
        if self.t % row.get("review_period", 1) == 0 and not self._is_under(name, "order_pause"):
            parts = self._place(stage, position, self._rise(name, stage))
        order = parts[0] if stage.sourcing == "assembly" else sum(parts)
        stage.echelon_position = echelon_position + order
        cost = row.get("purchase_cost", 0) * order + sum(open_costs)
        for link, part in zip(stage.inbound, parts, strict=True):
            link.placed.append(part)
            link.orders.append([self.t + row.get("order_lead_time", 0), part])
            cost += link.row.get("purchase_cost", 0) * link.quantity * part
        figures = {"demand": demand, "asked": stage.asked[-1], "order_quantity": order, "purchase_cost": cost}
        return figures | {"has_ordered": order > 0 or bool(open_costs)}

    def _reach(self, link):
        amount = _take_due(link.orders, self.t)
        link.owed += amount
        return amount

    def _rise(self, name, stage):
        cover = stage.row.get("periods_of_cover", 0)
        if "forecast_window" in stage.row:
            recent = stage.asked[-stage.row["forecast_window"] :]
            return cover * sum(recent) / len(recent)
        return sum(min(1, cover - k) * self.forecast(self.t + 1 + k, name) for k in range(math.ceil(cover)))

    def _place(self, stage, position, rise):
        """What each inbound link gets."""
        row, links = stage.row, stage.inbound
        if stage.sourcing == "dual_index":
            fast, slow = sorted(links, key=self._lead_time)
            recent = self._lead_time(slow) - self._lead_time(fast) - 1
            too_late = sum(slow.placed[-recent:]) if recent else 0
            hurried = _above_zero(row.get("expedite_level", 0) + rise - (position - too_late))
            rest = _above_zero(row.get("base_stock_level", 0) + rise - position - hurried)
            return [hurried if link is fast else rest for link in links]
        order = _in_lots(row, _by_policy(row, position, rise))
        if stage.sourcing == "split":
            weights = [link.row.get("share", 1) for link in links]
            return [order * weight / sum(weights) for weight in weights]
        if stage.sourcing == "backup":
            chosen = next((link for link in links if link.owed <= ZERO), links[0])
            return [order if link is chosen else 0 for link in links]
        return [order] * len(links)

    def _move_goods(self, name, stage, is_rehearsal=False):
        """A rehearsal is on a copy of the stage, and has only the goods that were shipped before."""
        row, is_shut = stage.row, self._is_under(name, "shutdown")
        for link in stage.inbound:
            if link.supplier is None and not is_rehearsal:
                self._ship(link, self._reach(link))
            link.at_door += _take_due(link.shipments, self.t) + _take_due(link.promised, self.t)
            if not self._is_under(name, "receipt_pause"):
                link.raw, link.at_door = link.raw + link.at_door, 0
        stage.batches.append([self.t, 0 if is_shut else _make(stage)])

        claims = [link.owed * link.quantity for link in stage.outbound] + [stage.owed_outside]
        *served, sold = _allocate(0 if is_shut else stage.on_hand, claims, self.allocation)
        taken = sum(served) + sold
        for batch in stage.batches:
            batch[1], taken = max(0, batch[1] - taken), max(0, taken - batch[1])
        for link, units in zip(stage.outbound, served, strict=True):
            self._ship(link, units / link.quantity)
        stage.owed_outside -= sold
        filled, lost = max(0, self.demand(self.t, name) - stage.owed_outside), 0
        if row.get("unmet_demand") == "lost":
            lost, stage.owed_outside = stage.owed_outside, 0
        expired = self.t + 1 - row.get("shelf_life", math.inf)
        waste = sum(amount for made, amount in stage.batches if made <= expired)
        stage.batches = [batch for batch in stage.batches if batch[0] > expired and batch[1]]
        return {"filled": filled, "lost_sales": lost, "waste": waste, "revenue": row.get("price", 0) * sold}

    def _ship(self, link, amount):
        link.owed -= amount
        link.set_aside += amount
        if not self._is_under(link.customer, "shipment_pause"):
            link.shipments.append([self.t + self._lead_time(link), link.set_aside])
            link.set_aside = 0

    def _delay_transit(self, name, stage):
        for link in stage.inbound if self._is_under(name, "transit_pause") else ():
            for shipment in link.shipments + link.promised:
                shipment[0] += 1

    def _costs(self, stage, now):
        row, holding = stage.row, stage.row["holding_cost"]
        set_aside = sum(link.set_aside * link.quantity for link in stage.outbound)
        in_transit = sum(link.in_transit * link.quantity for link in stage.outbound)
        parts = sum(
            self.stages[link.supplier].row["holding_cost"] * (link.raw + link.at_door) * link.quantity
            for link in stage.inbound
            if link.supplier
        )
        costs = {
            "holding_cost": holding * (stage.on_hand + set_aside) + parts,
            "stockout_cost": row["stockout_cost"] * (stage.owed + now["lost_sales"]),
            "in_transit_holding_cost": row.get("transit_holding_cost", holding) * in_transit,
            "ordering_cost": row.get("ordering_cost", 0) * now["has_ordered"],
        }
        total = sum(costs.values()) + now["purchase_cost"] + row.get("waste_cost", 0) * now["waste"]
        state = {"on_hand": stage.on_hand, "backorders": stage.owed, "total_cost": total}
        return costs | state | {"inventory_level": stage.on_hand - stage.owed}


def _repeating(rows):
    amounts = defaultdict(float, {(row["period"], row["stage"]): row["quantity"] for row in rows})
    length = max((row["period"] for row in rows), default=0) + 1
    return lambda period, stage: amounts[period % length, stage]


def _take_due(items, period):
    due = sum(amount for when, amount in items if when == period)
    items[:] = [item for item in items if item[0] != period]
    return due


def _above_zero(amount):
    return amount if amount > ZERO else 0


def _by_policy(row, position, rise):
    if row["policy"].endswith("base_stock"):
        return _above_zero(row.get("base_stock_level", 0) + rise - position)
    if position > row.get("reorder_point", 0) + rise + ZERO:
        return 0
    if row["policy"] == "rQ":
        return row["batch_size"]
    return _above_zero(row.get("order_up_to_level", 0) + rise - position)


def _in_lots(row, order):
    if not order:
        return 0
    order, pack = max(order, row.get("order_minimum", 0)), row.get("order_multiple")
    capacity = row.get("order_capacity", math.inf)
    if not pack:
        return min(order, capacity)
    packs = math.ceil((order - ZERO) / pack)
    while packs * pack > capacity + ZERO:
        packs -= 1
    return packs * pack


def _make(stage):
    raw = [link.raw for link in stage.inbound]
    is_assembly = stage.sourcing == "assembly"
    made = left = min(min(raw) if is_assembly else sum(raw), stage.row.get("production_capacity", math.inf))
    for link in stage.inbound:
        taken = made if is_assembly else min(link.raw, left)
        link.raw, left = link.raw - taken, left - taken
    return made


def _allocate(available, claims, allocation):
    total = sum(claims)
    if available >= total:
        return claims
    if allocation == "fair-share":
        return [available * claim / total for claim in claims]
    served = []
    for claim in claims:
        served.append(min(available, claim))
        available -= served[-1]
    return served
