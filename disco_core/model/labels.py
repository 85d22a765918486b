"""What `metrics` may say of a metric, in model.yml and in an experiment."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from disco_core.model.documents import Document


class MetricLabels(Document):
    """How a metric is shown, and how it counts in a report's headline. `percent` shows 0.95 as 95%.

    One that is not `main` never leads a report. A `cost` is what a variant pays for its gains. A metric is
    `flattered_by` those that make it look better as they get worse, as callers who hang up shorten the wait.
    """

    label: str | None = Field(None, min_length=1, max_length=80)
    unit: str | None = Field(None, max_length=30)
    better: Literal["higher", "lower"] | None = None
    percent: bool = False
    main: bool = True
    cost: bool = False
    flattered_by: tuple[str, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _label_alone(cls, given: Any) -> Any:
        if given is None:
            return {}
        if given in ("higher", "lower"):
            raise ValueError(f"write {{better: {given}}}")
        if isinstance(given, str):
            return {"label": given}
        return given

    @field_validator("flattered_by", mode="before")
    @classmethod
    def _one_needs_no_list(cls, given: Any) -> Any:
        if isinstance(given, str):
            return [given]
        return given


def by_name(given: Any) -> Any:
    """`metrics` as a mapping, though it may be written as a list of names, or left empty."""
    if given is None:
        return {}
    if isinstance(given, str):
        return {given: {}}
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        return {name: {} for name in given}
    return given
