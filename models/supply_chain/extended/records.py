"""The state that the extended kernels step, and the messages between their nodes."""

from .. import kernels
from ..kernels import record

ZERO = 1e-9
"""Amounts this close to zero, or to a multiple, count as equal to it."""

SOURCING = ("assembly", "split", "backup", "dual_index")
ASSEMBLY, SPLIT, BACKUP, DUAL_INDEX = range(len(SOURCING))

DISRUPTIONS = ("order_pause", "shipment_pause", "transit_pause", "receipt_pause", "shutdown")
ORDER_PAUSE, SHIPMENT_PAUSE, TRANSIT_PAUSE, RECEIPT_PAUSE, SHUTDOWN = (1 << bit for bit in range(5))

OWN_LEAD_TIME = 2**32 - 1
"""An inlet with this lead time takes the one that its stage draws."""

STAGE = record(
    *kernels.STAGE_FIELDS,
    ("order_minimum", "f8"),
    ("order_multiple", "f8"),  # 0 for none
    ("order_capacity", "f8"),  # already cut to a multiple
    ("production_capacity", "f8"),
    ("transit_holding_cost", "f8"),
    ("ordering_cost", "f8"),
    ("purchase_cost", "f8"),  # under assembly, with that of the arcs
    ("price", "f8"),
    ("waste_cost", "f8"),
    ("expedite_level", "f8"),
    ("periods_of_cover", "f8"),
    ("asked", "f8"),  # this period's demand, of other stages too
    ("foreseen", "f8"),  # what this period's lost sales and waste will do to the position
    ("rise", "f8"),  # of the levels, by the forecast
    ("purchases", "f8"),  # the cost of this period's order
    ("unreached", "f8"),  # ordered, and not yet with the suppliers
    ("echelon_position", "f8"),  # after ordering
    ("window_total", "f8"),
    ("shelf_total", "f8"),
    ("disrupted", "u4"),  # a bit for each kind that is in force
    ("was_disrupted", "u4"),
    ("now", "u4"),  # the slot of the goods that are due
    ("review_period", "u4"),
    ("sourcing", "u4"),
    ("loses_demand", "u4"),
    ("is_echelon", "u4"),
    ("has_instant_inlet", "u4"),  # an arc with a lead time of 0
    ("has_own_inlet", "u4"),  # one that takes `delay`
    ("forecast_periods", "u8"),
    # Each pair is a start and a length.
    ("forecast", "u4"),
    ("forecast_rows", "u4"),
    ("window_ring", "u4"),
    ("window_slots", "u4"),
    ("shelf_ring", "u4"),
    ("shelf_slots", "u4"),
    ("slow_ring", "u4"),
    ("slow_slots", "u4"),
)
# An arc at its customer and at its supplier. `place` is its row in the messages, both ways.
INLET = record(("place", "u4"), ("lead_time", "u4"), ("holding_cost", "f8"), ("raw", "f8"))
OUTLET = record(("place", "u4"), ("route", "u4"), ("quantity", "f8"), ("owed", "f8"), ("set_aside", "f8"))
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

# The columns of a message of orders. The last two are there only if the chain has an echelon stage.
ORDER, ARRIVING, ROUTE, ECHELON, OPENING_ECHELON = range(5)
# What becomes of the goods that a supplier serves in this period.
TRAVEL, ARRIVE_AT_ONCE, SET_ASIDE = range(3)

# The rows of a report, after those of the plain one.
REPORT_ROWS = kernels.REPORT_ROWS + 6
ORDERING, PURCHASES, REVENUE, PROFIT, LOST, WASTE = range(kernels.REPORT_ROWS, REPORT_ROWS)
