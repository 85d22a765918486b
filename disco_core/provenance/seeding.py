"""The record of a seed that a model chose for itself."""

from __future__ import annotations

from typing import NamedTuple


class Seeding(NamedTuple):
    """A seed that the model gave to a generator. Two replications have the same record for a constant."""

    place: str
    """The model's file and line."""
    is_global: bool
    """Whether the generator is one that the whole process shares."""
    digest: str
    """A hash of the seeds that this line gave."""
