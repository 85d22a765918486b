"""A whole replication of a plain chain, a stage at a time, and its derivatives by every level at once.

Orders do not depend on base-stock levels, so they are drawn first. What a stage has `out`, on order and not
yet made, then follows from what its suppliers `owe`, and its net stock is its level less that. The way back
gives the derivatives along that sample path (Glasserman and Tayur, Management Science 41(2), 1995).

A series has a row for each stage or link, and a column for each period. A stage's links are its arcs, in the
order in which it serves them, and last its outside demand.
"""

# mypy: disable-error-code="untyped-decorator"

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..kernel.compiling import kernel
from ..kernel.draws import draw_demand, draw_lead_time
from ..kernel.records import NO_DEMAND


class Links(NamedTuple):
    """`first` is each stage's first link. `row` has a link's orders, and `inward` sorts by customer."""

    first: Array
    row: Array
    quantity: Array
    holding_cost: Array
    inward: Array
    first_inward: Array


class Series(NamedTuple):
    """What is shipped to a stage in a period arrives in period `due`. It waits longest for link `latest`."""

    orders: Array
    demand: Array
    due: Array
    out_if_on_time: Array
    out: Array
    latest: Array
    owed: Array
    by_owed: Array


@kernel
def draw(
    rng: Any, upward: Array, stages: Array, links: Links, history: Array, times: Array, s: Series
) -> None:
    """Demand, orders and lead times."""
    periods = s.demand.shape[1]
    for i in upward:
        stage, demand, orders = stages[i], s.demand[i], s.orders[i]
        if stage.demand_kind != NO_DEMAND:
            outside = s.orders[links.row[links.first[i + 1] - 1]]
            for t in range(periods):
                outside[t] = draw_demand(stage, history, t, t, rng)
        demand.fill(0)
        for k in range(links.first[i], links.first[i + 1]):
            asked, quantity = s.orders[links.row[k]], links.quantity[k]
            for t in range(periods):
                demand[t] += quantity * asked[t]

        orders.fill(0)
        arriving, wait = np.zeros(periods + 1), np.int64(stage.order_slots) - 1
        position, out = stage.position, stage.order_up_to_level - stage.position
        for t in range(periods):
            position -= demand[t]
            if position <= stage.reorder_point:
                order = stage.batch_size or stage.order_up_to_level - position
                position += order
                if t + wait < periods:
                    orders[t + wait] = order
            s.due[i, t] = due = min(t + draw_lead_time(stage, times, rng), periods)
            arriving[due] += orders[t]
            out += demand[t] - arriving[t]
            s.out_if_on_time[i, t] = out


@kernel
def forward(
    downward: Array, links: Links, by_priority: bool, warmup: int, levels: Array, anchors: Array, s: Series
) -> None:
    """Moves the goods.

    A row of `anchors` is a mean of `out`, and a range. Unless that mean is NaN, the stage's level first moves
    within the range by as much as its mean has.
    """
    periods = s.demand.shape[1]
    late, change, left = np.zeros(periods), np.zeros(periods + 1), np.zeros(periods)
    for i in downward:
        out, due, demand, latest = s.out[i], s.due[i], s.demand[i], s.latest[i]
        late.fill(-np.inf if links.first_inward[i] < links.first_inward[i + 1] else 0.0)
        for k in links.inward[links.first_inward[i] : links.first_inward[i + 1]]:
            change.fill(0)
            owed, before, missing = s.owed[k], 0.0, 0.0
            for t in range(periods):
                change[np.uint32(due[t])] += owed[t] - before
                before = np.float64(owed[t])
                missing += change[t]
                latest[t] = k if missing > late[t] else latest[t]
                late[t] = max(late[t], missing)
        total = 0.0
        for t in range(periods):
            out[t] = s.out_if_on_time[i, t] + late[t]
            total += out[t] if t >= warmup else 0.0
        if not np.isnan(anchors[i, 0]):
            moved = levels[i] + total / (periods - warmup) - anchors[i, 0]
            levels[i] = min(max(moved, anchors[i, 1]), anchors[i, 2])

        # By priority, `left` is the stock still to give. By fair shares, it is the part of a claim left open.
        before = 0.0
        for t in range(periods):
            short, claims = max(out[t] - levels[i], 0.0), before + demand[t]
            if by_priority:
                left[t] = max(claims - short, 0.0) if short > 0 else np.inf
            else:
                left[t] = short / max(claims, short) if short > 0 else 0.0
            before = short
        for k in range(links.first[i], links.first[i + 1]):
            asked, quantity, owed, claim = s.orders[links.row[k]], links.quantity[k], s.owed[k], 0.0
            for t in range(periods):
                claim += asked[t]
                if by_priority:
                    kits = min(claim, left[t] / quantity)
                    left[t] = max(left[t] - kits * quantity, 0.0)
                    claim -= kits
                else:
                    claim *= left[t]
                owed[t] = claim


@kernel
def backward(
    upward: Array,
    links: Links,
    by_priority: bool,
    warmup: int,
    levels: Array,
    costs: Array,
    follows: Array,
    s: Series,
    gradient: Array,
) -> None:
    """The derivative by each level of the mean cost, plus the outside links' `owed` times their `by_owed`.

    A row of `costs` is for a unit held and a unit short. A level that `follows` is taken to keep its mean net
    stock when one before it moves. `by_x` is the derivative by x.
    """
    periods = s.demand.shape[1]
    each = 1 / (periods - warmup)
    short, left, by_left = np.zeros(periods + 1), np.zeros(periods), np.zeros(periods)
    by_out, by_change = np.zeros(periods), np.zeros(periods + 1)
    for i in upward:
        out, due, demand, latest = s.out[i], s.due[i], s.demand[i], s.latest[i]
        for t in range(periods):
            short[t + 1] = now = max(out[t] - levels[i], 0.0)
            left[t] = now / max(short[t] + demand[t], now) if now > 0 else 0.0
        by_left.fill(0)
        for k in range(links.first[i + 1] - 1, links.first[i] - 1, -1):
            asked, quantity, by_claim = s.orders[links.row[k]], links.quantity[k], 0.0
            owed, by_owed = s.owed[k], s.by_owed[k]
            for t in range(periods - 1, -1, -1):
                by_claim += by_owed[t]
                if not by_priority:
                    by_left[t] += by_claim * (asked[t] + (owed[t - 1] if t else 0.0))
                    by_claim *= left[t]
                elif owed[t] > 0:
                    by_left[t] = -by_claim / quantity
                else:
                    by_claim = -by_left[t] * quantity

        total, by_short = 0.0, 0.0
        for t in range(periods - 1, -1, -1):
            counted, by_claims = each if t >= warmup else 0.0, 0.0
            if short[t + 1] <= 0:
                by_out[t] = -counted * costs[i, 0] if out[t] < levels[i] else 0.0
            elif by_priority:
                by_claims = by_left[t]
                by_out[t] = counted * costs[i, 1] + by_short - by_claims
            else:
                by_share = by_left[t] / max(short[t] + demand[t], short[t + 1])
                by_claims = -by_share * left[t]
                by_out[t] = counted * costs[i, 1] + by_short + by_share
            by_short = by_claims
            total += by_out[t]
        gradient[i] = -total

        # Each part waits for the latest, and is held meanwhile.
        inward = links.inward[links.first_inward[i] : links.first_inward[i + 1]]
        extra = -total if follows[i] else 0.0
        for k in inward:
            extra += links.holding_cost[k]
        for t in range(warmup, periods):
            by_out[t] += extra * each
        for k in inward:
            held, total, by_owed = links.holding_cost[k] * each, 0.0, s.by_owed[k]
            after = 0.0
            for t in range(periods - 1, -1, -1):
                total += (by_out[t] if latest[t] == k else 0.0) - (held if t >= warmup else 0.0)
                by_change[t] = total
                now = by_change[np.uint32(due[t])]
                by_owed[t], after = now - after, now
