"""A few numbers that stand for a curve, so that curves can be compared and regressed on."""

from __future__ import annotations

import numpy as np

from disco_core.study.analysis.intervals import Floats

_MOST_COMPONENTS = 8
_RUNS_A_COMPONENT = 50
_MOST_DECOMPOSED = 1000


def summaries_of(curves: Floats, times: Floats, sds: Floats) -> Floats:
    """For each row its main components and, if it is of counts, its size, height, middle, width and lean.

    The latter do not change much when chance only delays a curve, as it does an outbreak.
    """
    means = np.nan_to_num(np.nansum(curves, axis=0) / np.maximum(np.isfinite(curves).sum(axis=0), 1))
    curves = np.where(np.isfinite(curves), curves, means)
    scaled = curves
    if sds.all():
        scaled = curves / sds
    elif curves.min() >= 0:  # The noise of a count goes with its root.
        scaled = np.sqrt(curves)
    count = min(max(len(curves) // _RUNS_A_COMPONENT, 2), _MOST_COMPONENTS)
    if len(times) <= count + 2:
        return scaled
    centred = scaled - scaled.mean(axis=0)
    components = centred @ np.linalg.svd(centred[-_MOST_DECOMPOSED:], full_matrices=False)[2][:count].T
    if (curves < -6 * sds).any():
        return np.asarray(components)
    return np.hstack([components, _shapes(np.maximum(curves, 0), times)])


def _shapes(curves: Floats, times: Floats) -> Floats:
    least = 1e-6 * curves.max() + 1e-300
    size = curves.sum(axis=1) + least
    places = (times - times[0]) / (times[-1] - times[0])
    weights = curves / size[:, np.newaxis]
    middle = weights @ places
    offsets = places - middle[:, np.newaxis]
    width = np.sqrt((weights * offsets**2).sum(axis=1)) + 0.1 / len(times)
    lean = (weights * offsets**3).sum(axis=1) / width**3
    height = (weights * curves).sum(axis=1) + least
    return np.transpose([np.log(size), np.log(height), middle, np.log(width), np.arcsinh(lean)])
