"""The sections that model.yml adds under `report`: metrics over time, and side by side as bars or a table."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from disco_core.study.analysis.intervals import Interval
from disco_core.study.analysis.recovery import Recovery, recoveries
from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.verdicts import differs
from disco_core.study.report.measures import Measure, listing, measure_of, short
from disco_core.study.report.parts.hotspots import sample_by_key
from disco_core.study.report.parts.timeline import COLOURS, Timeline, timeline_of

MAX_ROWS = 20
MAX_VARIANTS = 4
"""For which a chart or a table is repeated."""

_REST_COLOUR = "#c9d1d9"
_SUBSCRIPTED = re.compile(r"([^\[]+)\[(.+)\]([^\]]*)", re.DOTALL)

Values = dict[str, tuple[float, float | None]]
"""A row's mean and half-width of each metric."""


class Chart(NamedTuple):
    """`marks` are the spans to shade, in pixels. `legend` is empty where the lines are the variants."""

    title: str
    timeline: Timeline
    colours: dict[str, str]
    legend: dict[str, str]
    marks: list[tuple[float, float]]


class Row(NamedTuple):
    """Each of its bar's `parts` has a colour, a width as a share of the longest bar, and a text."""

    label: str
    is_leader: bool
    cells: list[str]
    parts: list[tuple[str, float, str]]
    is_sure: bool
    """Whether the leader of its table is ahead by more than chance."""


class Block(NamedTuple):
    """One table: of a variant, or with None of all variants."""

    variant: str | None
    rows: list[Row]
    left_out: int


class Section(NamedTuple):
    """One entry under `report` in model.yml, ready for its template."""

    title: str
    note: str | None
    leader: str | None
    mark: str | None
    charts: list[Chart]
    columns: list[Measure]
    legend: dict[str, str]
    blocks: list[Block]
    recoveries: list[tuple[str, Recovery]]


def sections_of(results: Analysis, colours: dict[str, str], vertices: list[str]) -> Iterator[Section]:
    """The sections that have something to show. `colours` holds the variants that matter most."""
    measured = {each.metric for each in results.estimates if each.mean is not None}
    variants = list(colours)[:MAX_VARIANTS]
    by_key = cache(partial(_by_key, results, vertices))
    for spec in results.plan.report:
        if spec["when"] and not any(_matches(name, measured) for name in spec["when"]):
            continue
        found = _recoveries(results, spec.get("recovery"), list(colours))
        if spec.get("recovery") and not found:
            continue
        charts = [
            chart for names in spec["lines"] for chart in _charts(results, names, spec["mark"], colours)
        ]
        if found:
            charts = [_with_disruptions(chart, found) for chart in charts]
        columns, legend, blocks = _side_by_side(results, spec, _tables(results, spec, variants, by_key))
        if not (charts or blocks):
            continue
        mark = None
        if found:
            mark = "disruption"
        elif any(chart.marks for chart in charts):
            mark = measure_of(results, spec["mark"]).label
        heading = spec["title"], spec["note"], spec["leader"], mark
        yield Section(*heading, charts, columns, legend, blocks, found[:MAX_ROWS])


def _tables(
    results: Analysis, spec: dict[str, Any], variants: list[str], by_key: Callable[[str], dict[str, Values]]
) -> dict[str | None, dict[str, Values]]:
    """The rows of each variant's table. Where the rows are the variants, the one table is under None."""
    if not (spec["bars"] or spec["table"]):
        return {}
    if spec["by"] == "variant":
        return {None: {short(variant): _overall(results, variant) for variant in results.plan.jobs}}
    if spec["by"] == "key":
        return {variant: by_key(variant) for variant in variants}
    return {variant: _by_subscript(_overall(results, variant)) for variant in variants}


def _recoveries(results: Analysis, table: str | None, variants: list[str]) -> list[tuple[str, Recovery]]:
    if not table:
        return []
    return [(name, each) for name in variants for each in recoveries(results, name, table)]


def _with_disruptions(chart: Chart, found: list[tuple[str, Recovery]]) -> Chart:
    spans = np.array(sorted({(each.start, each.end) for _, each in found}))
    return chart._replace(marks=[(left, right) for left, right in chart.timeline.x(spans).tolist()])


def _matches(pattern: str, metrics: set[str]) -> list[str]:
    """`wait[*]` stands for `wait[urgent]` and its like."""
    before, star, after = pattern.partition("[*]")
    if not star:
        return sorted(metrics & {pattern})
    return sorted(name for name in metrics if name.startswith(f"{before}[") and name.endswith(f"]{after}"))


def _charts(
    results: Analysis, names: list[str], mark: str | None, colours: dict[str, str]
) -> Iterator[Chart]:
    """One metric has a line for each variant. Several share a chart, and each variant has its own."""
    metrics = [name for pattern in names for name in _matches(pattern, set(results.kinds))][: len(COLOURS)]
    if not (metrics and colours):
        return
    measure = measure_of(results, metrics[0])
    if len(metrics) == 1:
        timeline = timeline_of(results, measure, colours)
        yield Chart(measure.title, timeline, colours, {}, _marks(results, mark, list(colours), timeline))
        return
    labels = [measure_of(results, name).label for name in metrics]
    own = dict(zip(labels, COLOURS, strict=False))
    title = Measure(listing([name.replace("[*]", "") for name in names])).title
    for variant in list(colours)[:MAX_VARIANTS]:
        lines = {label: (variant, name) for label, name in zip(labels, metrics, strict=True)}
        timeline = timeline_of(results, measure, own, lines)
        heading = title
        if len(results.plan.jobs) > 1:
            heading = f"{title}: {short(variant)}"
        yield Chart(heading, timeline, own, own, _marks(results, mark, [variant], timeline))


def _marks(
    results: Analysis, metric: str | None, variants: list[str], timeline: Timeline
) -> list[tuple[float, float]]:
    """The spans in which the metric is surely above 0 in some variant."""
    if metric is None or metric not in results.kinds:
        return []
    bands = [results.band(variant, metric) for variant in variants]
    # With one replication, the mark shows what happened in it.
    is_on = np.any([np.fmin(band.low, band.mean) > 0 for band in bands], axis=0)
    edges = results.points.edges[np.flatnonzero(np.diff(np.r_[False, is_on, False]))]
    return [(left, right) for left, right in timeline.x(edges).reshape(-1, 2).tolist()]


def _overall(results: Analysis, variant: str) -> Values:
    own = (each for each in results.estimates if each.variant == variant)
    details: Values = {}
    for name, running in results.details[variant].items():
        interval = running.estimate(is_random=results.is_random(variant))
        details[name] = float(interval.mean[0]), plain(interval.half_width[0])
    return details | {each.metric: (each.mean, each.half_width) for each in own if each.mean is not None}


def _by_subscript(overall: Values) -> dict[str, Values]:
    rows: dict[str, Values] = {}
    for name, value in overall.items():
        match = _SUBSCRIPTED.fullmatch(name)
        if match:
            rows.setdefault(match[2], {})[match[1] + match[3]] = value
    return dict(sorted(rows.items()))


def _by_key(results: Analysis, vertices: list[str], variant: str) -> dict[str, Values]:
    """In the order of the vertices, and then any other keys."""
    specs = [spec for spec in results.plan.report if spec["by"] == "key"]
    wanted = {name for spec in specs for part in ("bars", "table", "rank", "only") for name in spec[part]}
    rows: dict[str, Values] = {key: {} for key in vertices}
    for name, each in sample_by_key(results, variant, wanted, len(vertices))[1].items():
        # What never happened at a key, such as a breakdown, is a plain 0 in such a table.
        half_widths = np.where((each.mean == 0) & (each.low == 0), 0.0, each.half_width)
        for key, mean, half_width in zip(each.keys, each.mean.tolist(), half_widths.tolist(), strict=True):
            if math.isfinite(mean):
                rows.setdefault(key, {})[name] = mean, plain(half_width)
    return rows


def _side_by_side(
    results: Analysis, spec: dict[str, Any], tables: dict[str | None, dict[str, Values]]
) -> tuple[list[Measure], dict[str, str], list[Block]]:
    """The columns, the legend of the bars, and the rows of each table that has any."""
    chosen = {variant: _choose(spec, rows) for variant, rows in tables.items()}
    shown = [values for rows, _, _ in chosen.values() for values in rows.values()]
    bars = [name for name in spec["bars"] if any(name in values for values in shown)]
    table = [name for name in spec["table"] if any(name in values for values in shown)]
    stack = [measure_of(results, name) for name in bars]
    legend = {measure.label: COLOURS[at % len(COLOURS)] for at, measure in enumerate(stack)}
    if stack and spec["rest"]:
        stack.append(Measure(spec["rest"], percent=True))
        legend[stack[-1].label] = _REST_COLOUR
        shown = [values | {spec["rest"]: (max(1 - _sum(values, bars), 0), None)} for values in shown]
    longest = max((_sum(values, [measure.name for measure in stack]) for values in shown), default=0) or 1
    columns = [*stack, *(measure_of(results, name) for name in table)]
    remaining = iter(shown)
    blocks = []
    for variant, (labels, leader, left_out) in chosen.items():
        is_sure = _leads_surely(labels, leader, spec["rank"])
        rows = []
        for label, values in zip(labels, remaining, strict=False):
            cells = [measure.text(*values.get(measure.name, (None, None))) for measure in columns]
            parts = [
                (colour, _sum(values, [measure.name]) / longest, f"{name}: {text}")
                for measure, (name, colour), text in zip(stack, legend.items(), cells, strict=False)
            ]
            rows.append(Row(label, label == leader, cells, parts, is_sure))
        if rows:
            blocks.append(Block(variant and short(variant), rows, left_out))
    return columns, legend, blocks


def _choose(spec: dict[str, Any], rows: dict[str, Values]) -> tuple[dict[str, Values], str | None, int]:
    """The rows to show, in their own order; the one that ranks first; and how many more there are."""
    needed = spec["bars"] or spec["table"]
    labels = [
        label
        for label, values in rows.items()
        if not values.keys().isdisjoint(needed) and (not spec["only"] or _sum(values, spec["only"]) > 0)
    ]
    ranked = sorted(labels, key=lambda label: -_sum(rows[label], spec["rank"]))
    top = set(ranked[:MAX_ROWS])
    leader = None
    if spec["leader"] and len(ranked) > 1:
        leader = ranked[0]
    return {label: rows[label] for label in labels if label in top}, leader, len(labels) - len(top)


def _leads_surely(rows: dict[str, Values], leader: str | None, metrics: list[str]) -> bool:
    """The rows are not paired, and a sum's half-width is taken to be that of all its terms together."""
    if leader is None:
        return False
    others = [label for label in rows if label != leader]
    gaps = np.array([_sum(rows[leader], metrics) - _sum(rows[label], metrics) for label in others])
    own = _half_width(rows[leader], metrics)
    half_widths = np.hypot(own, [_half_width(rows[label], metrics) for label in others])
    return bool(differs(Interval.around(gaps, half_widths)).all())


def _half_width(values: Values, metrics: list[str]) -> float:
    return float(np.array([values[name][1] for name in metrics if name in values], float).sum())


def _sum(values: Values, metrics: list[str]) -> float:
    """The sum of those of the metrics' means that are above 0."""
    return sum(max(values[name][0], 0) for name in metrics if name in values)
