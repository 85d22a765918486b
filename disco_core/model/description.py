"""What a model's `describe` says of a scenario. It is plain data, so results can be judged without code."""

from __future__ import annotations

from msgspec import Struct


class Targets(Struct, frozen=True, forbid_unknown_fields=True):
    """What a metric is meant to be at each of `keys`, and the likely cause if it is `below` or `above` that.

    `below` and `above` hold a place in `causes` for each key. `noun` says what a key is, such as "stage".
    `expected` has the places of the causes that are no reason for a warning.
    """

    metric: str
    keys: list[str]
    values: list[float]
    causes: list[str]
    below: list[int]
    above: list[int]
    tolerance: float = 0.0
    noun: str = "key"
    expected: list[int] = []

    def __post_init__(self) -> None:
        if not len(self.keys) == len(self.values) == len(self.below) == len(self.above):
            raise ValueError("keys, values, below and above must be equally long")
        if not set(self.below + self.above) <= set(range(len(self.causes))):
            raise ValueError("below and above must hold places in causes")


class Outlook(Struct, frozen=True, forbid_unknown_fields=True):
    """The run looks ahead from a given state, and logs which keys run out.

    `dates` has the date of each period, if they are known. `receipts` has, by key and period, what is due.
    """

    dates: list[str] = []
    receipts: dict[str, dict[int, float]] = {}


class Description(Struct, frozen=True, forbid_unknown_fields=True):
    """`notes` say how the scenario was read. `warmup` is for an experiment that gives none."""

    notes: list[str] = []
    targets: list[Targets] = []
    outlook: Outlook | None = None
    warmup: float = 0
