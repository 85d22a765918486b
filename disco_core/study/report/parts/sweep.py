"""A sweep: each metric against each param, a grid with the best cell marked, and the trade-offs."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.definition import Variant
from disco_core.study.report.measures import Measure, spelt
from disco_core.study.report.parts.axes import Axis
from disco_core.study.report.parts.charts import Chart, Dot, sweep_chart, swept_names
from disco_core.study.report.parts.timeline import BOX_X, BOX_Y, COLOURS, Curve, points
from disco_core.study.report.parts.verdict import Finding

MAX_PARAMS = 3
MAX_GRIDS = 6
"""Of one metric, where a sweep has more than two axes."""
MAX_TRADE_OFFS = 4
SHADES = 4
FRONT = "front"


class Cell(NamedTuple):
    """`standing` is best, tie, missed, or empty. The darker a shade, the better or else the higher."""

    mean: str
    half_width: str
    standing: str
    shade: int | None


class Grid(NamedTuple):
    """`rest` has the values of the axes that are neither the rows nor the columns."""

    rest: str
    row_axis: str
    column_axis: str
    columns: list[str]
    rows: dict[str, list[Cell]]


class Sweep(NamedTuple):
    """For one metric. Each chart comes with the colours of its lines."""

    measure: Measure
    charts: list[tuple[Chart, dict[str, str]]]
    grids: list[Grid]
    left_out: int


class TradeOff(NamedTuple):
    """`front` has each variant that nothing beats on both metrics, with its two means, from left to right."""

    across: Measure
    up: Measure
    chart: Chart
    front: list[tuple[str, str, str]]


def sweeps_of(results: Analysis, findings: list[Finding]) -> Iterator[Sweep]:
    """One for each metric, if the experiment has a sweep."""
    variants = results.experiment.variants
    values = {axis: [*dict.fromkeys(each.place[axis] for each in variants)] for axis in variants[0].place}
    longest_first = sorted(values, key=lambda axis: -len(values[axis]))
    values = {axis: values[axis] for axis in longest_first if len(values[axis]) > 1}
    if not values:
        return
    params = [axis for axis in values if axis in swept_names(results)][:MAX_PARAMS]
    for finding in findings:
        charts = [sweep_chart(results, finding.measure, param) for param in params]
        coloured = [(chart, _colours(chart)) for chart in charts]
        grids = []
        if len(values) > 1:
            grids = _grids(results, finding, values)
        yield Sweep(finding.measure, coloured, grids[:MAX_GRIDS], len(grids[MAX_GRIDS:]))


def _colours(chart: Chart) -> dict[str, str]:
    lines = [curve.variant for curve in chart.curves]
    return dict(zip(lines, COLOURS, strict=False))


def _grids(results: Analysis, finding: Finding, values: dict[str, list[str]]) -> list[Grid]:
    """The longest axis gives the rows. Of too many grids, that with the best cell comes first."""
    row_axis, column_axis, *others = values
    cells = _cells(results, finding)
    groups: dict[str, list[Variant]] = defaultdict(list)
    for variant in results.experiment.variants:
        groups[", ".join(f"{axis} = {variant.place[axis]}" for axis in others)].append(variant)
    grids: list[Grid] = []
    for rest, group in groups.items():
        rows: dict[str, list[Cell]] = defaultdict(list)
        for variant in group:  # They come in the order of the values.
            rows[variant.place[row_axis]].append(cells.get(variant.name, Cell("no result", "", "", None)))
        grid = Grid(rest, row_axis, column_axis, values[column_axis], rows)
        has_best = any(variant.name == finding.leader.variant for variant in group)
        if has_best and len(groups) > MAX_GRIDS:
            grids.insert(0, grid)
        else:
            grids.append(grid)
    return grids


def _cells(results: Analysis, finding: Finding) -> dict[str, Cell]:
    measure = finding.measure
    own = [each for each in results.estimates if each.metric == measure.name and each.mean is not None]
    scores = np.array([measure.sign * (each.mean or 0) for each in own])
    standings = {each.variant: "missed" for each in results.expectations if not each.met}
    if len(set(scores)) > 1:
        standings |= dict.fromkeys(finding.front, "tie") | {finding.leader.variant: "best"}
    cells = {}
    for each, score in zip(own, scores, strict=True):
        mean, _, half_width = measure.text(each.mean, each.half_width).partition(" ± ")
        shade = int(SHADES * (scores < score).mean())
        cells[each.variant] = Cell(mean, half_width, standings.get(each.variant, ""), shade)
    return cells


def trade_offs(results: Analysis, findings: list[Finding]) -> list[TradeOff]:
    """A chart for each pair of metrics on which, beyond chance, different variants are best."""
    directed = [each for each in findings if each.measure.better and each.decided]
    pairs = (pair for pair in itertools.combinations(directed, 2) if not {*pair[0].front} & {*pair[1].front})
    found = (_trade_off(results, one.measure, other.measure) for one, other in pairs)
    return list(itertools.islice(filter(None, found), MAX_TRADE_OFFS))


def _trade_off(results: Analysis, across: Measure, up: Measure) -> TradeOff | None:
    found = {(each.variant, each.metric): each for each in results.estimates if each.mean is not None}
    names = [name for name in results.plan.jobs if (name, across.name) in found and (name, up.name) in found]
    if len(names) < 3:  # Two are told in the headline.
        return None
    names.sort(key=lambda name: found[name, across.name].mean or 0)
    means = np.array([[found[name, measure.name].mean for measure in (across, up)] for name in names], float)
    scores = means * [across.sign, up.sign]
    is_front = np.array(
        [not ((scores >= own).all(axis=1) & (scores > own).any(axis=1)).any() for own in scores]
    )
    x, y = Axis(means[:, 0], *BOX_X), Axis(means[:, 1], *BOX_Y)
    dots, front = [], []
    for name, (left, top), is_unbeaten in zip(names, means, is_front, strict=True):
        first, second = (
            m.text(found[name, m.name].mean, found[name, m.name].half_width) for m in (across, up)
        )
        text = f"{spelt(name)}: {across.label} {first}, {up.label} {second}"
        line_name = ""
        if is_unbeaten:
            line_name = FRONT
            front.append((name, first, second))
        dots.append(Dot(line_name, x(left), y(top), y(top), y(top), text))
    line = Curve(FRONT, points(x(means[is_front, 0]), y(means[is_front, 1])), "")
    ticks = x.ticks(across.factor, "%" * across.percent), y.ticks(up.factor, "%" * up.percent)
    chart = Chart(f"{up.title} against {across.label}", x, y, *ticks, [line], dots, [])
    return TradeOff(across, up, chart, front)
