"""How short each stage may be, and what delays that makes for its customers. These need the whole network."""

import numpy as np

from ..arrays import Array
from ..chain import Chain, Columns
from ..params import DEFAULT_SERVICE_LEVEL

PASSED_ON = 0.25  # With 1, real chains missed a target of 0.85 by up to 0.05.
_SAFETY_DEVIATIONS = 2.3  # About what a supplier holds.


def allowances(chain: Chain, stages: Columns) -> Columns:
    """Columns for the stages: by the table's targets, and for each unit of a common target's shortfall."""
    sells, service_level = stages["demand_distribution"] != "none", chain.stages["service_level"]
    by_table = np.where(sells, 1 - DEFAULT_SERVICE_LEVEL, np.inf)
    by_table = np.where(np.isnan(service_level), by_table, 1 - service_level)
    shortfall, share = (
        _shortfalls(chain, sells, by_table),
        _shortfalls(chain, sells, np.where(sells, 1, np.inf)),
    )
    delay_chance, delay_periods = _delays(chain, stages, shortfall)
    return {
        "shortfall": shortfall,
        "shortfall_share": share,
        "delay_chance": delay_chance,
        "delay_share": _delays(chain, stages, share)[0],
        "delay_periods": delay_periods,
    }


def _shortfalls(chain: Chain, sells: Array, own: Array) -> Array:
    """The share of its demand that each stage may leave short.

    Any one missing part stops an assembly, so a stage divides what it is allowed among its suppliers.
    Their delays come on top of a seller's own shortfall, so a seller passes on only a part.
    """
    network = chain.network
    parts = np.where(chain.sourcing == "assembly", np.maximum(network.suppliers, 1), 1)
    share = np.where(sells, PASSED_ON, 1) / parts
    return np.asarray(np.minimum(network.upstream(own, np.minimum, share[network.customer]), 1))


def _delays(chain: Chain, stages: Columns, shortfall: Array) -> tuple[Array, Array]:
    """The chance that a stage's suppliers are late, and by how many periods they then are.

    A delay is taken to be exponential. So one that outlasts a supplier's safety stock goes on undiminished.
    """
    network = chain.network
    flow = stages.get("random_flow_mean", stages["flow_mean"])
    time = chain.slowest(stages["lead_time"]) + stages["order_lead_time"]
    time += np.nan_to_num(chain.stages["review_period"] - 1)
    relative_variance = stages["flow_variance"] / np.maximum(flow, 1e-100) ** 2
    deviation = np.sqrt(relative_variance * time + np.sqrt(stages["lead_time_variance"] / 3))  # In periods.
    own_chance = np.where(deviation * flow > 0, shortfall, 0)
    own_periods = np.minimum(0.35 * deviation + 0.7 * relative_variance, time / 2)

    def from_suppliers(own: Array, passing: Array) -> Array:
        sent = network.downstream(own, np.add, chain.shares * passing[network.customer])
        return np.bincount(network.customer, sent[network.supplier] * chain.shares, network.size).astype(
            float
        )

    passing = np.full(network.size, 0.5)
    for _ in range(3):
        chance = from_suppliers(own_chance, passing)
        periods = from_suppliers(own_chance * own_periods, passing) / np.maximum(chance, 1e-300)
        passing = np.exp(-_SAFETY_DEVIATIONS * deviation / np.maximum(periods, 1e-9))
    return chance, periods
