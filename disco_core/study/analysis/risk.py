"""Which keys will run out in a run that looks ahead, when, and what their stock will be until then."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from msgspec import Struct

from disco_core.model.description import Outlook
from disco_core.study.analysis.by_key import VertexEstimates, estimate_vertices
from disco_core.study.analysis.intervals import Floats
from disco_core.study.analysis.statistics import plain, quantiles
from disco_core.study.analysis.stored import StoredRounds
from disco_core.tables.arrays import to_numpy

METRICS = ("ran_out", "first_shortage", "units_short", "first_order")
TABLE = "stock_ahead"
MAX_PATHS = 200
"""A fan is drawn from so many first replications."""


class Risk(Struct, frozen=True):
    """A key's `chance` of running out, which lies from `low` to `high` with 95% confidence.

    If it does, `period` is the median of the first period with a shortage, and `date` the day on which that
    begins. `units_short` is a mean over all replications, and `order_now` the median of the first order.
    """

    variant: str
    key: str
    chance: float
    low: float | None
    high: float | None
    period: int | None
    date: str | None
    units_short: float
    order_now: float


class Fan(NamedTuple):
    """For each period from 0: the median of a key's stock, and the range of 90% of the replications."""

    low: Floats
    median: Floats
    high: Floats


def outlook_of(results: StoredRounds, variant: str) -> Outlook | None:
    """None unless the model says that the variant looks ahead."""
    description = results.plan.descriptions.get(variant)
    if description is None:
        return None
    return description.outlook


def risks_of(results: StoredRounds, variant: str) -> list[Risk]:
    """The likeliest first, and of those that are as likely, the one with the most units short."""
    outlook = outlook_of(results, variant)
    if outlook is None:
        return []
    stored = (results.stored(each) for each in results.replications.of_variant(variant))
    estimates = estimate_vertices(filter(None, stored), results.is_random(variant), METRICS)
    if "ran_out" not in estimates:
        return []
    ran_out = estimates["ran_out"]
    keys = ran_out.keys
    periods = _of(keys, estimates.get("first_shortage"), "p50")
    units = _of(keys, estimates.get("units_short"), "mean")
    orders = _of(keys, estimates.get("first_order"), "p50")
    risks = []
    for at in np.lexsort((-units, -ran_out.mean)).tolist():
        period = date = None
        if np.isfinite(periods[at]):
            period = int(periods[at])
        if period is not None and period < len(outlook.dates):
            date = outlook.dates[period]
        low, high = plain(np.clip(ran_out.low[at], 0, 1)), plain(np.clip(ran_out.high[at], 0, 1))
        figures = float(ran_out.mean[at]), low, high, period, date, float(units[at]), float(orders[at])
        risks.append(Risk(variant, keys[at], *figures))
    return risks


def fans_of(results: StoredRounds, variant: str, keys: Iterable[str], most: int) -> dict[str, Fan]:
    """For the first `most` of the keys whose stock was recorded."""
    replications = [each for each in results.replications.of_variant(variant) if TABLE in each.tables]
    pieces = [rows for each in replications[:MAX_PATHS] for rows in results.rows(each, TABLE)]
    if not pieces:
        return {}
    table = pa.concat_tables(piece.select(["repno", "period", "stage", "stock"]) for piece in pieces)
    names = table["stage"].combine_chunks().dictionary_encode()
    codes = {key: code for code, key in enumerate(names.dictionary.to_pylist())}
    stage = to_numpy(names.indices)
    repno, period, stock = (to_numpy(table[name].combine_chunks()) for name in ("repno", "period", "stock"))
    fans = {}
    for key in [key for key in keys if key in codes][:most]:
        rows = stage == codes[key]
        paths = np.full((repno.max() + 1, period.max() + 1), np.nan)
        paths[repno[rows], period[rows]] = stock[rows]
        fans[key] = Fan(*quantiles(paths))
    return fans


def _of(keys: list[str], estimates: VertexEstimates | None, figure: str) -> Floats:
    """One of a metric's figures in the order of these keys, with NaN where it has none."""
    if estimates is None:
        return np.full(len(keys), np.nan)
    by_key = dict(zip(estimates.keys, getattr(estimates, figure).tolist(), strict=True))
    return np.array([by_key.get(key, np.nan) for key in keys])
