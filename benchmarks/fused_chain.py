"""The peer for the supply-chain model: one numba loop over a whole chain, with no engine.

It does only what chain 38 needs: base stock, fair shares, gamma demand and gamma lead times. It draws
from the model's streams and keeps the same five metrics for each stage, so the two can be compared.
"""

import numpy as np
from numba import njit

METRICS = ("cost_per_period", "on_hand", "backorders", "demand_per_period", "fill_rate")


def fused_chain(run, scenario):
    """Takes the chain from a TestRun that has not begun. Returns its keys, and `simulate(periods)`."""
    nodes = [run.nodes[name] for name in sorted(run.nodes)]  # Customers come before their suppliers.
    keys = [key for node in nodes for key in node.keys]
    stages = np.concatenate([node.stages for node in nodes])
    number = {key: index for index, key in enumerate(keys)}
    arcs = scenario.tables["arcs"]
    supplier, customer = (
        np.array([number[key] for key in arcs[end].to_pylist()]) for end in ("source_key", "target_key")
    )
    first = np.concatenate([[0], np.cumsum(np.bincount(customer, minlength=len(keys)))]).astype(np.uint32)
    supplier = supplier[np.argsort(customer, kind="stable")].astype(np.uint32)
    names = ("order_up_to_level", "holding_cost", "demand_mean", "demand_sd", "lead_time", "lead_time_sd")
    columns = [stages[name].copy() for name in names] + [stages["goods_slots"].astype(int)]
    streams = [nodes[0].stream(name, keys) for name in ("demand", "lead_time")]
    return keys, lambda periods: _simulate(periods, first, supplier, *columns, *streams)


@njit
def _simulate(periods, first, supplier, level, holding, mean, sd, time, time_sd, slots, demands, times):
    n = len(level)
    rings = np.zeros(n + 1, np.uint32)
    for s in range(n):
        rings[s + 1] = rings[s] + slots[s] * max(1, np.int64(first[s + 1] - first[s]))
    pipeline, owed, raw = np.zeros(rings[n]), np.zeros(len(supplier)), np.zeros(len(supplier))
    stock, totals = level.copy(), np.zeros((n, 5))
    demand, order, owed_outside, owed_in_all, share, in_transit = np.zeros((6, n))
    for t in range(periods):
        order[:] = 0.0
        for s in range(n):
            demand[s] = _gamma(mean[s], sd[s], demands[s])
            ordered = order[s] = order[s] + demand[s]
            owed_outside[s] += demand[s]
            owed_in_all[s] += ordered
            for arc in range(first[s], first[s + 1]):
                order[supplier[arc]] += ordered

        for s in range(n - 1, -1, -1):
            drawn = min(_gamma(time[s], time_sd[s], times[s]), slots[s] - 1)
            delay = int(drawn)
            if drawn > delay and times[s].random() < drawn - delay:
                delay += 1
            parts = max(1, np.int64(first[s + 1] - first[s]))
            now, due = rings[s] + t % slots[s] * parts, rings[s] + (t + delay) % slots[s] * parts
            made, cost = np.inf, 0.0
            if first[s] == first[s + 1]:
                pipeline[due] += order[s]
                made, pipeline[now] = pipeline[now], 0.0
            for arc in range(first[s], first[s + 1]):
                asked = owed[arc] + order[s]
                shipped = asked * share[supplier[arc]]
                owed[arc] = asked - shipped
                pipeline[due] += shipped
                arrived, pipeline[now] = pipeline[now], 0.0
                in_transit[supplier[arc]] += shipped - arrived
                raw[arc] += arrived
                made = min(made, raw[arc])
                now, due = now + 1, due + 1
            for arc in range(first[s], first[s + 1]):
                raw[arc] -= made
                cost += holding[supplier[arc]] * raw[arc]

            available = stock[s] + made
            share[s] = available / owed_in_all[s] if available < owed_in_all[s] else 1.0
            stock[s] = max(0.0, available - owed_in_all[s])
            owed_in_all[s] = max(0.0, owed_in_all[s] - available)
            owed_outside[s] -= owed_outside[s] * share[s]
            totals[s, 0] += cost + holding[s] * stock[s]
            totals[s, 1] += stock[s]
            totals[s, 2] += owed_in_all[s]
            totals[s, 3] += demand[s]
            totals[s, 4] += max(0.0, demand[s] - owed_outside[s])
        for s in range(n):
            totals[s, 0] += holding[s] * in_transit[s]
    return totals


@njit(forceinline=True)
def _gamma(mean, sd, stream):
    if sd == 0:
        return mean
    scale = sd * sd / mean
    return stream.gamma(mean / scale, scale)
