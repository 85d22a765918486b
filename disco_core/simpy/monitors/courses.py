"""A metric that a function has measured over its own time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.output.spans import horizon_of, span_edges

Floats = NDArray[np.float64]


class Course(NamedTuple):
    """Each array has a row of numerators and one of denominators. A level's denominator is a length of time.

    `by_key` counts from the warm-up on. `by_span` is over `spans_until(end)`.
    """

    kind: str
    keys: list[str]
    by_key: Floats
    by_span: Floats
    end: float


def spans_until(end: float) -> Floats:
    """The edges of the round spans of a curve that ends then."""
    return span_edges(end, horizon_of(end))
