"""Which percentiles a tally has, and what they are called."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

Percentiles = Mapping[str, tuple[float, ...]]
"""The ranks that are asked for, from 0 to 100, by tally."""


def family_of(metric: str) -> str:
    """A metric such as `wait[urgent]` is of the family `wait`. Any other is its own family."""
    if metric.endswith("]"):
        return metric.partition("[")[0]
    return metric


def ranks_of(metric: str, percentiles: Percentiles) -> list[float]:
    """In rising order. What is asked of a family is asked of each of its members."""
    return sorted({*percentiles.get(metric, ()), *percentiles.get(family_of(metric), ())})


@lru_cache(1024)
def percentile_name(tally: str, rank: float) -> str:
    """Such as `wait.p95` or `wait.p99.9`."""
    return f"{tally}.p{rank:.12g}"


def split_percentile(metric: str) -> tuple[str, str] | None:
    """The tally and the rank, if the name has the form of a percentile's."""
    match = re.fullmatch(r"(.+)\.p(\d+(?:\.\d+)?)", metric)
    if match is None:
        return None
    return match[1], match[2]
