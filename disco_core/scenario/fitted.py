"""What a model's `scenario-fitter` makes of a log."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import ArrayLike


class FittedInput(NamedTuple):
    """One input of the model in words, and the data beside the fit at each `x`, if there is a picture of it.

    `ticks` label places along `x`, whose `x_label` may be "time". With `is_stepped`, a value holds from its
    `x` until the next. With `is_share`, the values are shown as percentages.
    """

    title: str
    text: str
    x: ArrayLike = ()
    data: ArrayLike = ()
    fit: ArrayLike = ()
    x_label: str = ""
    y_label: str = ""
    ticks: Sequence[tuple[float, str]] = ()
    is_stepped: bool = False
    is_share: bool = False


class Course(NamedTuple):
    """What the log shows of a metric in each `span` of time from epoch 0; NaN where it shows nothing.

    If a run is longer than these spans together, they repeat, as the hours of a day do. `ticks` label epochs.
    """

    metric: str
    span: float
    values: ArrayLike
    ticks: Sequence[tuple[float, str]] = ()


@dataclass
class Fitted:
    """The `tables` of a scenario, by name, and the keys of the `experiment` that runs them.

    Those keys are as in an experiment file, with `observed` and `uncertain` but without `model` and
    `scenario`. `doubts` are laid over `uncertain` if the model then disagrees with the log. `replay_tables`
    and `replay` are the same for the log itself, and `what_if` is a setting to try on it. `inputs` and
    `courses` are for the report. `summary` has its opening sentences, each with a topic. `replication` says
    in words what one replication is, and `size` about how many visits it has.
    """

    tables: Mapping[str, Any]
    experiment: Mapping[str, Any]
    doubts: Mapping[str, Any] = field(default_factory=dict)
    replay_tables: Mapping[str, Any] = field(default_factory=dict)
    replay: Mapping[str, Any] = field(default_factory=dict)
    what_if: str = ""
    inputs: Sequence[FittedInput] = ()
    courses: Sequence[Course] = ()
    replication: str = ""
    summary: Sequence[tuple[str, str]] = ()
    size: float = 0
