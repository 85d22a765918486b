"""The part of each derived level that is there for demand with a history."""

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..chain import Chain, Columns

DEVIATIONS = 2  # A supplier's stock covers a lead time of its mean and this many deviations.
# Stages with random lead times are replayed for this long: each of them at most, and all together.
OWN_PERIODS, ALL_PERIODS = 200_000, 20_000_000


def history_levels(chain: Chain, tables: dict[str, Columns]) -> Columns:
    """Columns for the stages. One at the end of the chain is replayed; one above it covers its peak.

    Suppliers that are never short leave each end free to use up all that its target allows. `past_level` has
    the peaks for a run that draws from the demand before period 0 instead.
    """
    from .replay import Replays

    stages = tables["stages"]
    derived = np.isnan(stages["order_up_to_level"])
    is_replayed = derived & (stages["history_rows"] > 0) & (chain.network.customers == 0)
    columns = {"replay_periods": is_replayed * min(ALL_PERIODS // max(is_replayed.sum(), 1), OWN_PERIODS)}
    peaks = _peaks(chain, stages, chain.demand)
    if "past" in tables:
        columns["past_level"] = _peaks(chain, stages, chain.wrapped(chain.past))
        if (stages["demand_distribution"] == "resampled").any():
            peaks = np.fmax(peaks, columns["past_level"])
    replays = Replays(stages | columns, tables["arcs"], tables["lead_times"], True)
    ends = replays.levels("demand", tables["demand"], stages["shortfall"], is_replayed)
    return columns | {"history_level": np.where(is_replayed, ends, peaks)}


def _peaks(chain: Chain, stages: Columns, history: Columns) -> Array:
    """The most of a history that each supplier with no policy may have on order. 0 for other stages."""
    from .replay import largest_sum

    network, peaks = chain.network, np.zeros(chain.network.size)
    suppliers = np.flatnonzero(np.isnan(stages["order_up_to_level"]) & (network.customers > 0))
    if not suppliers.size:
        return peaks
    late = np.ceil(stages["lead_time"] + DEVIATIONS * np.sqrt(stages["lead_time_variance"]))
    periods = np.minimum(chain.slowest(late), stages["longest_lead_time"]) + stages["order_lead_time"]
    periods += np.nan_to_num(chain.stages["review_period"] - 1)
    periods += (periods > 0) * chain.customers_wait
    # A stage's own lots only raise its position, but its customers' lots can all be ordered at once.
    lots = network.from_below(chain.lots(stages), np.add, chain.possible_use) * (periods > 0)
    flows = _flows(chain, history)
    for stage in suppliers[np.diff(flows.indptr)[suppliers] > 0]:
        peaks[stage] = largest_sum(flows[[stage]].toarray()[0], int(periods[stage])) + lots[stage]
    return peaks


def _flows(chain: Chain, history: Columns) -> csr_array:
    """By stage and period of the history, the demand that gets there if each stage orders what it sells."""
    network, order_time = chain.network, chain.stages["order_lead_time"]
    periods = int(history["period"].max()) + 1
    shape = (network.size, periods)
    supplies = network.needs(chain.possible_use).T
    flows = wave = csr_array((history["quantity"], (history["stage"], history["period"])), shape=shape)
    while wave.nnz:
        orders = wave.tocoo()
        reached: Array = (orders.col + order_time[orders.row]) % periods
        wave = csr_array(supplies @ csr_array((orders.data, (orders.row, reached)), shape=shape))
        flows = flows + wave
    return flows
