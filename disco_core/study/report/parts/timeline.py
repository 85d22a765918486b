"""A metric over simulated time: a line for each variant, and a band for those in colour."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.measures import Measure
from disco_core.study.report.parts.axes import Axis

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
MAX_LINES = 40
MAX_POINTS = 400
BOX_X, BOX_Y = (62, 456), (186, 8)
"""Where the axes start and end, in a picture of 470 by 208."""


class Curve(NamedTuple):
    """`line` and `band` are SVG point lists."""

    variant: str
    line: str
    band: str


class Timeline(NamedTuple):
    """A chart over simulated time, ready for its template."""

    measure: Measure
    x: Axis
    y: Axis
    curves: list[Curve]
    rate: str
    """For a count, such as "per unit of time"."""


def colour_variants(results: Analysis, leaders: list[str]) -> dict[str, str]:
    """All variants if there are colours enough; otherwise the baseline and the leaders."""
    variants = list(dict.fromkeys(estimate.variant for estimate in results.estimates))
    if len(variants) > len(COLOURS):
        variants = list(dict.fromkeys([variants[0], *leaders]))
    return dict(zip(variants, COLOURS, strict=False))


def timeline_of(
    results: Analysis,
    measure: Measure,
    colours: dict[str, str],
    lines: dict[str, tuple[str, str]] | None = None,
) -> Timeline:
    """The chart of a metric. `lines` has each line's variant and metric; by default, one for each variant."""
    if not lines:
        variants = [*colours, *(name for name in results.plan.jobs if name not in colours)][:MAX_LINES]
        lines = {name: (name, measure.name) for name in variants}
    series = {}
    for variant, line in reversed(lines.items()):
        start, epochs, mean, _, _, low, high = results.curve(*line)
        if not results.points.is_sampled:
            epochs = (start + epochs) / 2  # The middle of each time bucket.
        shown = _outline(mean)
        lines_of_band = np.array([mean, low, high])
        has_band = np.isfinite(lines_of_band) & (variant in colours)
        series[variant] = epochs[shown], np.where(has_band, lines_of_band, mean)[:, shown]
    epochs, levels = (np.hstack(parts) for parts in zip(*series.values(), strict=True))
    end = results.points.edges[-1]
    if results.points.is_sampled and len(epochs):
        end = epochs.max()
    x = Axis([0, end], *BOX_X, margin=0)
    y = Axis(_extent(levels, epochs > results.experiment.warmup, measure), *BOX_Y)
    curves = []
    for variant, (epochs, (mean, low, high)) in series.items():
        if not len(epochs):
            continue
        band = ""
        if (low < high).any():
            band = f"{points(x(epochs), y(low))} {points(x(epochs[::-1]), y(high[::-1]))}"
        curves.append(Curve(variant, points(x(epochs), y(mean)), band))
    return Timeline(measure, x, y, curves, _rate(results, measure))


def _rate(results: Analysis, measure: Measure) -> str:
    if results.kinds[measure.name] != "count":
        return ""
    if results.points.unit == 1:
        return "per unit of time"
    return f"per {results.points.unit:,g} units of time"


def _outline(values: Floats) -> NDArray[np.intp]:
    """The points to draw. Of more than the picture can show, the lowest and highest of each stretch."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    stretches = np.array_split(np.arange(len(values)), MAX_POINTS // 2)
    return np.unique([each[[values[each].argmin(), values[each].argmax()]] for each in stretches])


def _extent(levels: Floats, measured: NDArray[np.bool_], measure: Measure) -> list[float]:
    """The range to show. A spike in the warm-up may run off it, and so may a band where no mean can."""
    if not measured.any():
        return []
    mean = levels[0]
    low, high = levels[1, measured].min(), levels[2, measured].max()
    low, high = np.clip([levels.min(), levels.max()], 2 * low - high, 2 * high - low)
    if mean.min() >= 0:
        low = max(low, 0)
    if measure.percent and mean.max() <= 1:
        high = min(high, 1)
    return [low, high]


def points(x: Floats, y: Floats) -> str:
    """An SVG point list."""
    pairs = [f"{left:g},{top:g}" for left, top in zip(x.tolist(), y.tolist(), strict=True)]
    if len(pairs) == 1:  # A browser draws no line of one point.
        pairs *= 2
    return " ".join(pairs)
