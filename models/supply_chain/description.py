"""What the model tells of a scenario: how it read the suppliers, and each stage's target."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Array
from .calendar import Calendar
from .levels.deriving import is_rare
from .params import Params, Table, column, has_rules, is_outlook

if TYPE_CHECKING:
    from disco_core.scenario import Scenario

TOLERANCE = 0.01
MOST_DATES = 4000

_MEANINGS = {
    "assembly": "a unit needs parts from all of them. For a choice of sources, set sourcing",
    "split": "each gets its share of every order",
    "backup": "an order goes to the first that has no backorder",
    "dual_index": "the faster one gets only what is urgent",
}


_FROM_TODAY = "the run starts from a given stock, and the target is for the long run"
_INSTANT = "with no lead time, every order arrives at once"
_SUPPLIES = "the stage also holds stock for the stages that it supplies"
_RARE = "its demand comes in rare lumps, so its level allows for bad luck"
_EXPECTED = (_FROM_TODAY, _INSTANT, _SUPPLIES, _RARE)
"""The causes that are no fault of a level, and draw no warning."""


def describe(
    scenario: "Scenario", params: Mapping[str, Any], duration: float, warmup: float
) -> dict[str, Any]:
    """The model's `describe`."""
    stages, settings = Table(scenario, "stages"), Params(**params)
    targets = settings.targets(stages)
    aims = np.flatnonzero(~np.isnan(targets))
    description: dict[str, Any] = {"notes": list(_sourcing_notes(stages))}
    if is_outlook(stages, warmup):
        description["outlook"] = _outlook(scenario, stages, duration)
    elif _needs_warmup(stages, settings, duration):
        description["warmup"] = math.ceil(stages["path_time"].max())
    if aims.size:
        below, above = _likely_causes(stages, Table(scenario, "arcs"), settings, duration - warmup)
        causes = [*below, *above]
        description["targets"] = [
            {
                "metric": "fill_rate",
                "noun": "stage",
                "tolerance": TOLERANCE,
                "keys": stages["key"][aims].tolist(),
                "values": targets[aims].tolist(),
                "causes": causes,
                "expected": [at for at, cause in enumerate(causes) if cause in _EXPECTED],
                "below": np.argmax([*below.values()], axis=0)[aims].tolist(),
                "above": (len(below) + np.argmax([*above.values()], axis=0))[aims].tolist(),
            }
        ]
    return description


def _needs_warmup(stages: Table, params: Params, duration: float) -> bool:
    """Whether the run is for the long run: nothing in it has a date. Half of it must be left to measure."""
    has_dates = "is_watched" in stages or np.isin(params.demand_kinds(stages), ("history", "forecast")).any()
    return bool(not has_dates and 0 < stages["path_time"].max() <= duration / 2)


def _outlook(scenario: "Scenario", stages: Table, duration: float) -> dict[str, Any]:
    """The date of each period, and the open orders of the stages whose stock is recorded."""
    outlook: dict[str, Any] = {"receipts": defaultdict(dict)}
    if "first_day" in stages:
        calendar = Calendar(np.datetime64(int(stages["first_day"][0]), "D"), stages["period_length"][0])
        outlook["dates"] = calendar.days(np.arange(min(math.ceil(duration), MOST_DATES))).astype(str).tolist()
    if "has_open_orders" in stages:
        orders = Table(scenario, "open_orders")
        is_shown = (stages["is_drawn"][orders["number"]] > 0) & (orders["due"] < duration)
        by_inlet = defaultdict[tuple[str, int, int], float](float)
        for key, due, part, kits in zip(
            *(orders[name][is_shown].tolist() for name in ("key", "due", "part", "kits")), strict=True
        ):
            by_inlet[key, due, part] += kits
        for (key, due, _), kits in by_inlet.items():
            outlook["receipts"][key][due] = max(outlook["receipts"][key].get(due, 0), kits)
    return outlook


def _sourcing_notes(stages: Table) -> Iterator[str]:
    for name, meaning in _MEANINGS.items():
        has_it = name == "assembly"
        if has_rules(stages):
            has_it = stages["sourcing"] == name
        if (keys := stages["key"][(stages["inlets"] > 1) & has_it]).size:
            some = ", ".join(keys[:5]) + (f" and {len(keys) - 5:,} more" if keys[5:].size else "")
            yield f"Several suppliers mean {name} at {some}: {meaning}."


def _likely_causes(
    stages: Table, arcs: Table, params: Params, span: float
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Of falling below a target and of exceeding it: the stages that each cause fits, likeliest first."""
    numbers, supplier, customer = stages["number"], arcs["supplier"].astype(int), arcs["customer"].astype(int)

    def here_or_above(holds: Array) -> Array:
        holds = holds.copy()
        while (reached := customer[holds[supplier] & ~holds[customer]]).size:
            holds[reached] = True
        return holds

    def has(*names: str) -> Array:
        return np.asarray(np.any([column(stages, name, 0) > 0 for name in names], axis=0))

    is_given, has_history = ~np.isnan(stages["order_up_to_level"]), stages["history_rows"] > 0
    kinds, from_today = params.demand_kinds(stages), has("looks_ahead")
    is_partial = (kinds == "history") & (span % stages["history_periods"] != 0)
    own_policy = "the stage's policy is given, and not derived from the target"
    part = "the measured periods are not a whole number of replays of the history"
    always, is_disrupted = np.ones(len(numbers), bool), here_or_above(has("is_disrupted"))
    is_limited = here_or_above(has("order_capacity", "production_capacity"))
    is_instant = stages["longest_lead_time"] + stages["order_lead_time"] == 0
    below = {
        _FROM_TODAY: from_today,
        "a disruption at the stage or upstream, for which no level allows": is_disrupted,
        "a capacity at the stage or upstream holds supply back": is_limited,
        own_policy: is_given,
        "a supplier's own policy holds too little": here_or_above(is_given),
        "stock expires at the stage or upstream": here_or_above(has("shelf_life")),
        part: is_partial,
        "the level is derived for the history as it was, and the run draws from it": kinds == "resampled",
        "its suppliers' delays are longer than the derived levels allow for": np.isin(numbers, customer),
        "the formula for the level fits this demand and lead time only roughly": always,
    }
    above = {
        _FROM_TODAY: from_today,
        own_policy: is_given,
        _INSTANT: is_instant,
        _SUPPLIES: stages["outlets"] > 0,
        part: is_partial,
        "a lower level, in whole units, would miss the target in some replay of the history": has_history,
        _RARE: is_rare(stages, 1 - params.targets(stages)),
        "minimum orders and whole packs add stock": has("order_minimum", "order_multiple"),
        "its suppliers' delays are shorter than the derived level allows for": np.isin(numbers, customer),
        "the formula for the level fits this demand and lead time only roughly": always,
    }
    return below, above
