"""The experiment file's `expect`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, PrivateAttr, model_validator

from disco_core.errors import suggestion
from disco_core.model.documents import Document
from disco_core.study.plan.definition import Bounds, Change, Experiment


def _share(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    if isinstance(value, str):
        return re.sub(r"(?<=\d)\s*%$", "e-2", value)
    return value


def _change(value: object) -> Change:
    text = str(value).strip()
    try:
        amount = float(text.removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not math.isfinite(amount):
        raise ValueError(
            "it must be a share of the earlier mean, such as 5%, or a number in the metric's unit"
        )
    if text.endswith("%"):
        return Change(amount / 100, relative=True)
    return Change(amount, relative=False)


_Bound = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_share)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class Range(Document):
    """A `min`, a `max` or both."""

    min: _Bound | None = None
    max: _Bound | None = None

    @model_validator(mode="after")
    def _leave_room(self) -> Range:
        if not self._is_bounded():
            raise ValueError("it needs a min, a max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("its min must not lie above its max")
        return self

    def _is_bounded(self) -> bool:
        return self.min is not None or self.max is not None


class Expected(Range):
    """One entry of `expect`."""

    min_change: Annotated[Any, PlainValidator(_change)] = None
    max_change: Annotated[Any, PlainValidator(_change)] = None
    variants: Annotated[Names, Field(min_length=1)] | None = None
    every: Annotated[float, Field(gt=0)] | None = None
    _signed: dict[str, str] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _note_signs(cls, given: Any, check: Any) -> Any:
        checked = check(given)
        for side in ("min", "max") if isinstance(given, Mapping) else ():
            text = str(given.get(side)).strip()
            if re.fullmatch(r"[+-].*%", text):
                checked._signed[side] = text
        low, high = checked.min_change, checked.max_change
        if low and high and low.relative == high.relative and low.amount > high.amount:
            raise ValueError("its min-change must not lie above its max-change")
        if checked.every and (low or high):
            raise ValueError("every goes with a min or a max, and not with a change")
        return checked

    def _is_bounded(self) -> bool:
        return bool(super()._is_bounded() or self.min_change or self.max_change)

    @property
    def bounds(self) -> Bounds:
        variants = tuple(self.variants or ())
        return Bounds(self.min, self.max, self.min_change, self.max_change, variants, self.every)

    def remarks(self, metric: str) -> Iterator[str]:
        """What reads like a change, but is none. Beside `against` that is refused, and else a warning."""
        for side, text in self._signed.items():
            yield (
                f"Under expect, {side}: {text} bounds {metric} itself; if that is meant, write "
                f"{side}: {getattr(self, side):g}. To bound its change since the archive under against, "
                f"write {side}-change: {text}."
            )


def expectation_problems(experiment: Experiment) -> Iterator[str]:
    """What makes `expect` and `against` bad input."""
    names = [variant.name for variant in experiment.variants]
    if experiment.against and experiment.remarks:
        yield from experiment.remarks
    elif experiment.against and not any(bounds.limits_change for bounds in experiment.expect.values()):
        yield "against guards nothing, as expect has no max-change or min-change. Add one, or remove against."
    for metric, bounds in experiment.expect.items():
        if bounds.limits_change and not experiment.against:
            yield f"expect bounds the change of {metric}, so it needs against, the archive to compare with."
        for name in bounds.variants:
            if not any(Bounds(variants=(name,)).covers(variant) for variant in names):
                hint = suggestion(name, names)
                yield f'expect names the variant "{name}" for {metric}, but there is none.{hint}'
