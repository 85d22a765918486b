"""A node's rows of rosters and of arrivals."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...laws import EXPONENTIAL
from ..calendars import Row
from ..distributions import BLANK
from ..metrics import UNLIMITED
from ..records import Records, records
from ..state import ARRIVALS, SHIFTS
from .parts import Draft, column_of, filled, stream_key


def lay_out_shifts(draft: Draft) -> None:
    """Sets `shifts`."""
    node, table = draft.node, draft.data.table("shifts")
    if not len(table):
        node.shifts = records(Row, 0)
        return
    node.shifts, opens = _periods(draft, table)
    node.shifts["place"] = np.searchsorted(np.array(node.pool_names, object), table["pool"])
    node.shifts["size"] = filled(table["servers"], UNLIMITED)
    node.pools["is_measured"][node.shifts["place"][node.shifts["size"] == UNLIMITED]] = False
    draft.entries.fill(SHIFTS, node.shifts["entry"], opens, np.ones(len(table)))


def lay_out_sources(draft: Draft, keys: list[str]) -> None:
    """Sets `sources` and `supplies`. `keys` are those of the slots' streams."""
    node, laws, table = draft.node, draft.laws, draft.data.table("sources")
    sources, opens = _periods(draft, table)
    rate, is_supply = table["rate"].astype(float), table["is_supply"].astype(bool)
    sources["place"][:] = table["slot"]
    sources["patience"][:] = column_of(table, "patience", np.nan)
    sources["step"][:] = column_of(table, "step", BLANK)
    for field, column in (("size", "batch"), ("service", "service"), ("gap", "interarrival")):
        sources[field][:] = laws.of_cells(table, column)
    poisson = laws.simple(EXPONENTIAL, 1 / np.where(rate > 0, rate, np.nan))
    sources["gap"][:] = np.maximum(sources["gap"], poisson)
    sources["is_open"][:] = sources["gap"] == BLANK
    first_due = np.where(is_supply | (rate == 0), np.inf, opens)
    draft.entries.fill(ARRIVALS, sources["entry"], first_due, np.arange(len(table)))

    # With a stream for each row, a change in one hour's rate leaves the other hours' arrivals alone.
    flowing, earlier, row_keys = np.flatnonzero(~sources["is_open"] | (rate == 0)), Counter[int](), []
    for slot in sources["place"][flowing].tolist():
        if earlier[slot]:
            row_keys.append(stream_key(keys[slot], "row", earlier[slot]))
        else:
            row_keys.append(keys[slot])
        earlier[slot] += 1
    sources["stream"][flowing] = np.arange(len(flowing))
    node.sources, node.supplies = sources, np.flatnonzero(is_supply)
    has_services = (sources["service"] != BLANK).any() or (node.steps["service"] != BLANK).any()
    draft.add_streams("gaps", "arrivals", row_keys, is_used=True)
    draft.add_streams("batches", "batch", keys, is_used=bool((sources["size"] != BLANK).any()))
    draft.add_streams("own_services", "own service", keys, is_used=bool(has_services))


def _periods(draft: Draft, table: Any) -> tuple[Records[Row], NDArray[Any]]:
    """The rows, and when each first opens. A period that wraps round is under way at epoch 0."""
    begin, end, every = table["begin"], filled(table["end"], np.inf), filled(table["every"], 0)
    end = np.where((every > 0) & (end >= every), 0, end)
    wraps = (every > 0) & (end <= begin)
    is_under_way = wraps & (end > 0)
    entry = draft.entries.add(len(table))
    rows = records(Row, len(table), begin=begin, end=end, every=every, wraps=wraps, entry=entry)
    rows["turn"][is_under_way] = -1
    return rows, np.where(is_under_way, 0, begin)
