"""The state that the kernel steps, and the messages between nodes."""

from typing import Any

import numpy as np

ZERO = 1e-9
"""Amounts this close to zero, or to a multiple, count as equal to it."""

DEMAND_KINDS = ("none", "normal", "poisson", "gamma", "history", "resampled", "forecast")
NO_DEMAND, NORMAL, POISSON, GAMMA, REPLAYED, RESAMPLED, FORECAST = range(len(DEMAND_KINDS))

SOURCING = ("assembly", "split", "backup", "dual_index")
ASSEMBLY, SPLIT, BACKUP, DUAL_INDEX = range(len(SOURCING))

DISRUPTIONS = ("order_pause", "shipment_pause", "transit_pause", "receipt_pause", "shutdown")
ORDER_PAUSE, SHIPMENT_PAUSE, TRANSIT_PAUSE, RECEIPT_PAUSE, SHUTDOWN = (1 << bit for bit in range(5))

OUTSIDE = 2**32 - 1
"""The place of an inlet from the outside supplier, who serves each order in full."""
OWN_LEAD_TIME = 2**32 - 1
"""An inlet with this lead time takes the one that its stage draws."""
NEVER = 2**62
"""The first shortage of a stage that has had none."""


def record(*fields: tuple[str, str]) -> np.dtype[Any]:
    """A type whose fields are attributes, in compiled code and in plain Python alike."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


# Records keep the arguments of a kernel few: numba charges for each one on every call.
_STAGE_FIELDS = (
    ("reorder_point", "f8"),
    ("order_up_to_level", "f8"),
    ("batch_size", "f8"),  # 0 where the stage orders up to its level
    ("holding_cost", "f8"),
    ("stockout_cost", "f8"),
    ("transit_holding_cost", "f8"),
    ("unit_value", "f8"),
    ("demand_mean", "f8"),
    ("demand_sd", "f8"),
    ("lead_time", "f8"),
    ("lead_time_sd", "f8"),
    ("position", "f8"),
    ("on_hand", "f8"),
    ("in_transit", "f8"),
    ("owed", "f8"),  # to all customers
    ("owed_outside", "f8"),
    ("demand", "f8"),  # this period's, from outside
    ("asked", "f8"),  # this period's demand, of other stages too
    ("order", "f8"),
    ("order_due", "f8"),  # the order that reaches the suppliers in this period
    ("first_shortage", "i8"),
    ("history_periods", "i8"),  # after so many, its rows of the history repeat
    ("delay", "u4"),  # the lead time of what the suppliers ship in this period
    ("now", "u4"),  # the slot of the goods that are due
    ("demand_kind", "u4"),
    # Each pair is a start and a length.
    ("history", "u4"),
    ("history_rows", "u4"),
    ("times", "u4"),
    ("times_rows", "u4"),
    ("inlet", "u4"),
    ("inlets", "u4"),
    ("outlet", "u4"),
    ("outlets", "u4"),
    ("order_ring", "u4"),
    ("order_slots", "u4"),
    ("goods_ring", "u4"),  # a slot holds one number for each inlet
    ("goods_slots", "u4"),
    ("delivery_ring", "u4"),
    ("delivery_slots", "u4"),
)
STAGE = record(*_STAGE_FIELDS)
# The plain fields come last. Were they first, numba would take this for a subtype, and warn of that.
STAGE_WITH_RULES = record(
    ("order_minimum", "f8"),
    ("order_multiple", "f8"),  # 0 for none
    ("order_capacity", "f8"),  # already cut to a multiple
    ("production_capacity", "f8"),
    ("ordering_cost", "f8"),
    ("purchase_cost", "f8"),  # under assembly, with that of the arcs
    ("price", "f8"),
    ("waste_cost", "f8"),
    ("expedite_level", "f8"),
    ("periods_of_cover", "f8"),
    ("purchases", "f8"),  # the cost of this period's orders
    ("unreached", "f8"),  # ordered, and not yet with the suppliers
    ("echelon_position", "f8"),  # after ordering
    ("window_total", "f8"),
    ("shelf_total", "f8"),
    ("forecast_periods", "u8"),
    ("has_ordered", "u4"),  # in this period
    ("disrupted", "u4"),  # a bit for each kind that is in force
    ("was_disrupted", "u4"),
    ("review_period", "u4"),
    ("sourcing", "u4"),
    ("loses_demand", "u4"),
    ("is_echelon", "u4"),
    ("has_instant_inlet", "u4"),  # an arc with a lead time of 0
    ("has_own_inlet", "u4"),  # one that takes `delay`
    # Each pair is a start and a length.
    ("forecast", "u4"),
    ("forecast_rows", "u4"),
    ("window_ring", "u4"),
    ("window_slots", "u4"),
    ("shelf_ring", "u4"),
    ("shelf_slots", "u4"),
    ("slow_ring", "u4"),
    ("slow_slots", "u4"),
    ("choice_ring", "u4"),  # of a stage that chooses among suppliers: a ring of orders for each inlet
    ("choice_slots", "u4"),
    *_STAGE_FIELDS,
)

# An arc at its customer and at its supplier. `goods` and `order` are its places in the messages.
INLET = record(("goods", "u4"), ("lead_time", "u4"), ("holding_cost", "f8"), ("raw", "f8"))
_OUTLET_FIELDS = (("goods", "u4"), ("order", "u4"), ("quantity", "f8"), ("owed", "f8"))
OUTLET = record(*_OUTLET_FIELDS)
OUTLET_WITH_RULES = record(("set_aside", "f8"), *_OUTLET_FIELDS)
# The rest of an inlet, which only a choice of suppliers or a pause touches. Apart, it stays out of the cache.
SOURCE = record(
    ("share", "f8"),
    ("purchase_cost", "f8"),
    ("order", "f8"),
    ("owed", "f8"),
    ("set_aside", "f8"),
    ("at_door", "f8"),
)
# In force from `first` to `last`. If `start_chance` is above 0, another spell is drawn when that one is over.
DISRUPTION = record(
    ("stage", "u4"),
    ("kind", "u4"),
    ("first", "i8"),
    ("last", "i8"),
    ("start_chance", "f8"),
    ("end_chance", "f8"),
)
# What an open order brings to one inlet. Placing it adds `gain` to the position, and costs `cost`.
OPEN_ORDER = record(
    ("stage", "u4"),
    ("inlet", "u4"),
    ("placed", "i8"),
    ("due", "i8"),
    ("kits", "f8"),
    ("gain", "f8"),
    ("cost", "f8"),
)

# The columns of a message of orders. A plain chain has two, and only one with an echelon stage the last two.
ORDER, DELAY, ARRIVING, ECHELON, OPENING_ECHELON = range(5)
SET_ASIDE = -1.0
"""The delay of goods that their supplier is to keep for now."""

# The rows of a report, which has a column for each stage; DEMAND and FILLED, for each with outside demand.
PLAIN_ROWS, ALL_ROWS = 9, 15
COST, ON_HAND, BACKORDERS, VALUE, DEMAND, FILLED, HOLDING, STOCKOUT, IN_TRANSIT = range(PLAIN_ROWS)
ORDERING, PURCHASES, REVENUE, PROFIT, LOST, WASTE = range(PLAIN_ROWS, ALL_ROWS)
