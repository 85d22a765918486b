"""The `optimize` section of an experiment: what to seek, within which limits, by varying what."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

from msgspec import Struct
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from disco_core.errors import suggestion
from disco_core.model.documents import Document
from disco_core.storage.passwords import conceal
from disco_core.study.plan.quantities import seconds

AUTO = "auto"
DEFAULT_BUDGET_S = 60.0
LEAST_BUDGET = 20
_MOST_STEPS = 1e15  # From zero. Beyond that, a float cannot tell one step from the next.


class Limit(Struct, frozen=True):
    """Where a mean must lie, over the network or at `each` key. A bound in text is the path of cells.

    With `every`, it must lie there in each period of that length.
    """

    min: float | str | None = None
    max: float | str | None = None
    each: bool = False
    every: float | None = None


class Range(Struct, frozen=True):
    """The numbers from `min` to `max`: all of them, or those a whole number of steps above `min`."""

    min: float
    max: float
    step: float | None = None
    is_step_given: bool = True
    """False if the step is 1 only because both bounds are whole."""


class Goal(Struct, frozen=True):
    """The objective is the sum of the `terms`, each times its weight. One of the budgets is set."""

    terms: dict[str, float]
    maximize: bool
    limits: dict[str, Limit]
    vary: dict[str, Range | list[Any] | str]
    budget_s: float | None
    budget_replications: int | None
    assumed: tuple[str, ...] = ()
    """The params whose values in the experiment are not the user's, but were taken from `vary`."""


def read_number(value: object, name: str) -> float:
    """A number, or a percentage. Raises ValueError, in which `name` stands for the value."""
    share = isinstance(value, str) and re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*%\s*", value)
    if share:
        return float(f"{share[1]}e-2")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise ValueError(f"{name} must be a number, and not {value!s:.40}")
    return float(value)


def require_keys(given: Mapping[str, Any], known: tuple[str, ...]) -> None:
    """Raises ValueError for the first key that is not known."""
    unknown = next((key for key in given if key not in known), None)
    if unknown:
        raise ValueError(f'"{unknown}" is not one of {", ".join(known)}.{suggestion(str(unknown), known)}')


def _terms(value: object) -> dict[str, float]:
    if isinstance(value, str) and value.strip():
        return {value.strip(): 1.0}
    if not isinstance(value, Mapping) or not value:
        raise ValueError("it must name a metric, or give weights, such as {wait: 30, stations.*.servers: 25}")
    return {str(name): read_number(weight, f"the weight of {name}") for name, weight in value.items()}


def _bound(value: object, name: str) -> float | str | None:
    is_path = isinstance(value, str) and value.count(".") > 1
    if value is None:
        return None
    if is_path:
        return str(value)
    return read_number(value, name)


def _limit(value: object) -> Limit:
    if not isinstance(value, Mapping):
        raise ValueError("it must give a min, a max or both, such as {max: 10}")
    require_keys(value, ("min", "max", "each", "every"))
    low, high = _bound(value.get("min"), "min"), _bound(value.get("max"), "max")
    if low is None and high is None:
        raise ValueError("it needs a min, a max or both")
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise ValueError("its min must not lie above its max")
    each = value.get("each", False)
    if not isinstance(each, bool):
        raise ValueError("each must be true or false")
    if value.get("every") is None:
        return Limit(low, high, each)
    if each:
        raise ValueError("periods are kept only for the whole network, so give each or every, and not both")
    return Limit(low, high, every=read_number(value["every"], "every"))


def _variation(value: object) -> Range | list[Any] | str:
    if value == AUTO:
        return AUTO
    if isinstance(value, list) and value:
        return list({repr(choice): choice for choice in value}.values())
    if not isinstance(value, Mapping):
        raise ValueError("it must be a range such as {min: 1, max: 12}, a list of choices, or auto")
    require_keys(value, ("min", "max", "step"))
    if not {"min", "max"} <= value.keys():
        raise ValueError("a range needs both a min and a max")
    low, high = read_number(value["min"], "min"), read_number(value["max"], "max")
    if low > high:
        raise ValueError("its min must not lie above its max")
    if value.get("step") is None:
        if not (isinstance(value["min"], int) and isinstance(value["max"], int)):
            return Range(low, high)
        _require_countable(low, high, 1.0, "Narrow it, give a step, or write its min with a decimal point")
        return Range(low, high, 1.0, is_step_given=False)
    step = read_number(value["step"], "step")
    if step <= 0 or low < high < low + step * (1 - 1e-9):
        raise ValueError("its step must be above zero, and fit between its min and its max")
    _require_countable(low, high, step, "Narrow it, or give a larger step or none")
    return Range(low, high, step)


def _require_countable(low: float, high: float, step: float, remedy: str) -> None:
    farthest = max(abs(low), abs(high))
    if farthest > _MOST_STEPS * step:
        raise ValueError(f"steps of {step:g} are too fine for a range that reaches {farthest:g}. {remedy}")


def read_budget(value: object) -> tuple[float | None, int | None]:
    """As (seconds, replications)."""
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    if isinstance(value, str):
        return seconds(value), None
    if not isinstance(value, int | float) or not LEAST_BUDGET <= value < math.inf or value % 1:
        raise ValueError(f"it must be a time such as 5m, or a number of replications from {LEAST_BUDGET} up")
    return None, int(value)


_Terms = Annotated[Any, PlainValidator(_terms)]


class GoalSection(Document):
    """As a file holds it."""

    minimize: _Terms = None
    maximize: _Terms = None
    subject_to: Annotated[
        dict[str, Annotated[Any, PlainValidator(_limit)]], BeforeValidator(lambda given: given or {})
    ] = Field(default_factory=dict)
    vary: dict[str, Annotated[Any, PlainValidator(_variation)]] = Field(min_length=1)
    budget: Annotated[Any, PlainValidator(read_budget)] = (DEFAULT_BUDGET_S, None)

    @model_validator(mode="after")
    def _has_one_objective(self) -> GoalSection:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("it needs either minimize or maximize")
        return self

    @property
    def goal(self) -> Goal:
        terms = self.minimize or self.maximize
        return Goal(terms, self.minimize is None, self.subject_to, conceal(self.vary), *self.budget)
