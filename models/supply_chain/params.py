"""The model's params, and the checks that need both them and the scenario."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from disco_core import Infeasible, InputError
from disco_core.findings import WarmupAdvice

from .history_checks import require_whole_replay, short_history, unused_later_lines

if TYPE_CHECKING:
    from disco_core.scenario import Scenario

MOST_SLOTS = 2**28  # 2 GiB of orders and goods on their way
DEFAULT_SERVICE_LEVEL = 0.95

Floats = NDArray[np.float64]


class Params(BaseModel):
    """The defaults are in model.yml."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    allocation: Literal["fair-share", "priority"]
    record: bool
    bullwhip: bool
    service_level: float | None = Field(gt=0, lt=1)
    demand_distribution: Literal["gamma", "normal", "history", "forecast"]
    history_block: int | None = Field(ge=1)
    random_lead_times: bool
    holding_rate: float = Field(ge=0)
    stockout_rate: float = Field(ge=0)
    periods_per_year: float = Field(gt=0)

    def holding_costs(self, rows: Any) -> Floats:
        """For a unit and a period, at each of the stages, or from the supplier of each of the arcs."""
        return given(rows["holding_cost"], rows["value"] * (self.holding_rate / self.periods_per_year))

    def stockout_costs(self, stages: Any) -> Floats:
        value_sold = stages["value"] * (stages["demand_distribution"] != "none")
        return given(stages["stockout_cost"], value_sold * (self.stockout_rate / self.periods_per_year))

    def demand_kinds(self, stages: Any) -> NDArray[Any]:
        """How each stage's demand comes about, as one of the kernel's `DEMAND_KINDS`."""
        kinds: NDArray[Any] = stages["demand_distribution"].astype(object)  # Fixed-width text would be cut.
        is_default = kinds == "default"
        kinds[is_default] = "gamma"
        if self.demand_distribution == "normal":
            kinds[is_default] = "normal"
        if self.demand_distribution == "history":
            kinds[kinds == "history"] = "resampled"
        return kinds

    def targets(self, stages: Any) -> Floats:
        """The fill rate that each stage is meant to give its outside demand; NaN where nothing says."""
        implied = np.where(np.isnan(stages["order_up_to_level"]), DEFAULT_SERVICE_LEVEL, np.nan)
        targets = self.service_level or given(column(stages, "service_level", np.nan), implied)
        return np.where(stages["demand_distribution"] != "none", targets, np.nan)


def given(values: Floats, otherwise: Floats | float) -> Floats:
    """The values, with `otherwise` for their blanks."""
    return np.where(np.isnan(values), otherwise, values)


def has_rules(stages: Any) -> bool:
    """Whether the chain of these stages uses any of the further rules."""
    return "sourcing" in stages


def is_outlook(stages: Any, warmup: float) -> bool:
    """Whether the run looks ahead from a given state: one with dates, or opening stock with no warm-up."""
    return "looks_ahead" in stages or ("is_drawn" in stages and warmup == 0)


def column(rows: Any, name: str, default: float) -> Floats:
    """A column that only some scenarios have, with the default for what is blank or absent."""
    if name in rows:
        return given(rows[name], default)
    return np.full(len(rows["holding_cost"]), float(default))


class Table(dict[str, NDArray[Any]]):
    """One of a scenario's tables, whose columns become arrays when they are asked for. A blank is NaN."""

    def __init__(self, scenario: "Scenario", name: str) -> None:
        self._table = scenario.tables[name]

    def __contains__(self, title: object) -> bool:
        return title in self._table.column_names

    def __missing__(self, title: str) -> NDArray[Any]:
        values = self._table[title].to_pylist()
        return self.setdefault(title, np.array(values, float if None in values else None))


def check(scenario: "Scenario", params: Mapping[str, Any], duration: float, warmup: float) -> list[str]:
    """Refuses impossible params and a run too large for memory. Returns the warnings."""
    try:
        settings = Params(**params)
    except ValidationError as error:
        raise InputError(
            *(
                f"The param {e['loc'][0]} is {e['input']!r}; {e['msg'].replace('Input', 'it')}."
                for e in error.errors()
            )
        ) from None

    stages = Table(scenario, "stages")
    sizes = ring_sizes(stages, duration)[1].sum(axis=1)
    if sizes.sum() > MOST_SLOTS:
        raise InputError(
            f"The orders and goods on their way would take {sizes.sum() * 8 / 2**30:,.1f} GiB, the most at "
            f'stage "{stages["key"][sizes.argmax()]}"; the limit is {MOST_SLOTS * 8 // 2**30} GiB. '
            "Shorten the lead times or the duration, or use longer periods."
        )

    if params["demand_distribution"] == "normal":
        _require_normal_means(stages)

    warnings = list(_falling_behind(stages))
    kinds = set(settings.demand_kinds(stages))
    if "history" in kinds and "past_rows" in stages:
        is_replayed = settings.demand_kinds(stages) == "history"
        demand, past = Table(scenario, "demand"), Table(scenario, "past")
        require_whole_replay(stages, demand, past, is_replayed, duration, warmup)
    if settings.demand_distribution == "history" and "past_rows" in stages:
        would_replay = stages["demand_distribution"] == "history"
        warnings += unused_later_lines(stages, Table(scenario, "demand"), would_replay)
    if "resampled" in kinds:
        warnings += short_history(stages)
    if "history" in kinds:
        warnings += _unreached_history(scenario, duration)
    warnings += _unused_draws(settings, kinds)
    last = stages["path_time"].argmax()
    longest = stages["path_time"][last]
    if warmup < longest and "looks_ahead" not in stages:
        advice = (
            f"The warm-up of {warmup:g} is shorter than the longest lead-time path, {longest:g} periods to "
            f'stage "{stages["key"][last]}". Pipelines start empty, so the metrics will be biased; '
            f"set warmup to {math.ceil(longest)} or more."
        )
        warnings.append(WarmupAdvice(advice))
    if params["service_level"] is not None and not np.isnan(stages["order_up_to_level"]).any():
        warnings.append("The param service_level has no effect: every stage has a policy of its own.")
    if not stages["flow_mean"].any():
        warnings.append('No stage has demand. Give one a demand_mean, or add the table "demand".')
    return [*warnings, *_missing_costs(stages, params)]


def _unused_draws(params: Params, kinds: set[str]) -> Iterator[str]:
    if params.demand_distribution == "forecast" and "forecast" not in kinds:
        raise InputError(
            'The param demand_distribution is forecast, but no stage has both rows in the table "forecast" '
            "and a demand_sd in place of a demand_mean."
        )
    if params.demand_distribution == "history" and "resampled" not in kinds:
        raise InputError(
            'The param demand_distribution is history, but no stage has rows in the table "demand".'
        )
    if params.history_block and "resampled" not in kinds:
        yield "The param history_block has no effect: no stage has the demand_distribution history."


def _falling_behind(stages: Table) -> Iterator[str]:
    keys = stages["key"][column(stages, "falls_behind", 0) > 0]
    if keys.size:
        yield Infeasible(
            "Backorders grow for as long as the run lasts, since these stages cannot supply their mean "
            f"demand: {', '.join(keys):.300}."
        )


def _unreached_history(scenario: "Scenario", duration: float) -> Iterator[str]:
    """One that the run does not reach at all has had a warning from the reader."""
    import pyarrow.compute as pc

    span = pc.min_max(scenario.tables["demand"]["period"]).as_py()
    if span["min"] is None or not span["min"] < duration <= span["max"]:
        return
    periods = int(span["max"]) + 1
    yield (
        f"The run ends at {duration:,.7g}, before {periods - math.ceil(duration):,} of the {periods:,} "
        "periods of the table demand, so those are left out."
    )


def _require_normal_means(stages: Table) -> None:
    from .normal import raises_the_mean, why_not_normal  # Workers need no SciPy.

    mean, sd = stages["demand_mean"], stages["demand_sd"]
    rows = np.flatnonzero((stages["demand_distribution"] == "default") & raises_the_mean(mean, sd))
    if rows.size:
        raise InputError(
            f"The param demand_distribution is normal, but at {rows.size:,} of the stages, such as "
            f'"{stages["key"][rows[0]]}", {why_not_normal(mean[rows[0]], sd[rows[0]])}.'
        )


def _missing_costs(stages: Any, params: Mapping[str, Any]) -> Iterator[str]:
    if stages["value"].any():
        return
    if np.isnan(stages["holding_cost"]).all() and np.isnan(stages["stockout_cost"]).all():
        yield (
            "No stage has a holding_cost, a stockout_cost or an added_cost, so stock and shortages cost "
            "nothing in cost_per_period."
        )
    elif params["stockout_rate"]:
        yield "The param stockout_rate has no effect: it is a share of value, and no stage has an added_cost."


def ring_sizes(stages: Any, duration: float) -> tuple[dict[str, NDArray[np.int64]], NDArray[np.int64]]:
    """By kind of ring, each stage's slots; and the numbers in them, with a column for each kind.

    No ring is longer than the run: what is due after its end need only not arrive.
    """
    periods, inlets = np.ceil(duration), stages["inlets"]
    rings = {
        "order": (np.minimum(stages["order_lead_time"], periods) + 1, 1),
        "goods": (np.minimum(stages["longest_lead_time"], periods) + 1, inlets),
    }
    if not has_rules(stages):
        rings["delivery"] = np.minimum(stages["longest_delivery"], periods) + 1, 1
    else:
        life = column(stages, "shelf_life", 0)
        rings |= {
            "choice": (rings["order"][0], inlets * (stages["sourcing"] != "assembly")),
            "shelf": (np.where(life > periods, 0, life), 1),
            "window": (np.minimum(column(stages, "forecast_window", 0), periods), 1),
            "slow": (np.minimum(stages["lead_time_gap"], periods), 1),
        }
    slots = {name: count.astype(np.int64) for name, (count, _) in rings.items()}
    return slots, np.column_stack([slots[name] * width for name, (_, width) in rings.items()])
