"""A planner's tables, once they are known to be valid."""

from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .network import Network

Columns = dict[str, Array]


class Chain:
    """`stages` is in the order of the keys, and `arcs` in that of the network. A blank number is NaN.

    The other tables name a stage by its number in that order.
    """

    def __init__(self, network: Network, stages: Columns, arcs: Columns, **others: Columns) -> None:
        self.network, self.stages, self.arcs = network, stages, arcs
        self.demand, self.forecast = (
            _sorted(others["demand"], "period"),
            _sorted(others["forecast"], "period"),
        )
        self.lead_times = _sorted(others["lead_times"], "lead_time")
        self.disruptions = _sorted(others["disruptions"], "stage")

    @cached_property
    def sourcing(self) -> Array:
        """With fewer than two suppliers there is nothing to choose, and that is assembly too."""
        chooses = (self.stages["sourcing"] != "") & (self.network.suppliers > 1)
        return np.where(chooses, self.stages["sourcing"], "assembly")

    @cached_property
    def shares(self) -> Array:
        """The part of its customer's orders that each arc gets when all goes well."""
        network, size = self.network, self.network.size
        customer, sourcing = network.customer, self.sourcing[network.customer]
        weight = np.where((sourcing != "split") | np.isnan(self.arcs["share"]), 1, self.arcs["share"])
        first, slowest = np.full(size, len(customer)), np.zeros(size)
        np.minimum.at(first, customer, network.row)
        time = self.on_arcs(np.nan_to_num(self.stages["lead_time"]))
        np.maximum.at(slowest, customer, time)
        shares: Array = np.select(
            [sourcing == "split", sourcing == "backup", sourcing == "dual_index"],
            [
                weight / np.bincount(customer, weight, size)[customer],
                network.row == first[customer],
                time == slowest[customer],
            ],
            1.0,
        )
        return shares

    @cached_property
    def usual_use(self) -> Array:
        """The supplier's units that go into one of the customer's, when all goes well."""
        return np.asarray(self.network.quantity * self.shares)

    @cached_property
    def possible_use(self) -> Array:
        """The same, for a supplier that is to be ready to take over from the others."""
        is_split = self.sourcing[self.network.customer] == "split"
        return np.where(is_split, self.usual_use, self.network.quantity)

    def on_arcs(self, lead_times: Array) -> Array:
        """Each arc's own lead time, or else its customer's among these."""
        own = self.arcs["lead_time"]
        return np.where(np.isnan(own), lead_times[self.network.customer], own)

    def slowest(self, lead_times: Array) -> Array:
        """For each stage, the longest lead time of its inlets, given the stages' own."""
        slowest = np.where(self.network.suppliers, 0, lead_times).astype(float)
        np.maximum.at(slowest, self.network.customer, self.on_arcs(lead_times))
        return slowest

    def lots(self, policies: Columns) -> Array:
        """The most by which each stage's order can differ from the demand since its last one."""
        span = np.nan_to_num(policies["order_up_to_level"] - policies["reorder_point"])
        packs = np.nan_to_num(self.stages["order_minimum"]) + np.nan_to_num(self.stages["order_multiple"])
        return np.asarray(policies["batch_size"] + span + packs)

    @cached_property
    def customers_wait(self) -> Array:
        """For how many periods demand can gather below each stage, waiting for reviews."""
        waits = np.nan_to_num(self.stages["review_period"] - 1)
        return self.network.from_below(waits, np.maximum, np.ones(len(self.network.row)))

    def keyed(self, table: Columns, title: str = "key") -> Columns:
        """One of the other tables, with its stages by name."""
        return {title: self.stages["stage"][table["stage"]]} | {
            n: c for n, c in table.items() if n != "stage"
        }

    def rows_of(self, table: Columns) -> Array:
        """How many rows each stage has in one of the other tables."""
        return np.bincount(table["stage"], minlength=self.network.size)


def is_filled(cells: Array) -> Any:
    return cells != "" if cells.dtype == object else ~np.isnan(cells)


def _sorted(table: Columns, within_stage: str) -> Columns:
    order = np.lexsort((table[within_stage], table["stage"]))
    return {name: column[order] for name, column in table.items()}
