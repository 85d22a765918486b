"""Finds where a cloud of points falls apart, as it does when values far from each other fit alike."""

from __future__ import annotations

import numpy as np

from disco_core.study.analysis.inputs.regression import Indices
from disco_core.study.analysis.intervals import Floats

_NEIGHBOURS = 10
"""In one cloud, a gap is wider than so many on each side of it together once in a million."""


def regions_of(points: Floats) -> list[Indices]:
    """The rows of each part that a clear gap divides from the rest, along an input or a principal axis."""
    least = _NEIGHBOURS + 2 * points.shape[1]
    if len(points) < 2 * least:
        return [np.arange(len(points))]
    axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))[1]
    along = np.hstack([points, points @ axes])
    ordered = np.sort(along, axis=0)
    cuts = np.arange(least, len(points) - least + 1)
    gaps = ordered[cuts] - ordered[cuts - 1]
    around = ordered[cuts + _NEIGHBOURS] - ordered[cuts - 1 - _NEIGHBOURS] - gaps
    clearness = gaps / np.maximum(around, 1e-300)
    cut, axis = np.unravel_index(clearness.argmax(), clearness.shape)
    if clearness[cut, axis] <= 1:
        return [np.arange(len(points))]
    is_below = along[:, axis] < ordered[cuts[cut], axis]
    sides = np.flatnonzero(is_below), np.flatnonzero(~is_below)
    return [side[rows] for side in sides for rows in regions_of(points[side])]
