"""The table of a model's own section: metrics as columns and stacked bars, by variant, key or subscript."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from disco_core.study.analysis.intervals import Interval
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.verdicts import differs
from disco_core.study.report.elements.chart import COLOURS
from disco_core.study.report.elements.table import Cell, Entry, Group, Mark, Strip, Table, table
from disco_core.study.report.figures import Figures
from disco_core.study.report.parts.keys import ByKey, half_widths_of
from disco_core.study.report.standings import Standings
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import sentences

MAX_ROWS = 20

_REST_COLOUR = "#c9d1d9"
_SUBSCRIPTED = re.compile(r"([^\[]+)\[(.+)\]([^\]]*)", re.DOTALL)

Values = dict[str, tuple[float, float | None]]
"""A row's mean and half-width of each metric."""
Rows = dict[str, Values]


def breakdown(standings: Standings, spec: dict[str, Any], by_key: ByKey, vertices: list[str]) -> list[Table]:
    """The section's table, if it has any rows."""
    if not (spec["bars"] or spec["table"]):
        return []
    figures = standings.figures
    groups: dict[str, Rows] = {}
    notes: list[str] = []
    for title, rows in _groups(standings, spec, by_key, vertices):
        fitting = {label: values for label, values in rows.items() if _fits(spec, values)}
        top = set(sorted(fitting, key=lambda label: -_sum(fitting[label], spec["rank"]))[:MAX_ROWS])
        if fitting:
            groups[title] = {label: values for label, values in fitting.items() if label in top}
        if len(top) < len(fitting):
            notes[:] = [f"These are {len(top)} of {len(fitting):,} rows; disco results has the others."]
    if not groups:
        return []
    if spec["by"] == "variant":
        notes.append(standings.left_out(MAX_ROWS))
    if spec["by"] == "key":
        notes.append(by_key.basis(list(standings.colours)))
    every = [values for rows in groups.values() for values in rows.values()]
    colours, columns = _columns(figures, spec, every)
    longest = max(_sum(values, list(colours)) for values in every) or 1
    body: list[Group | list[Entry]] = []
    for title, rows in groups.items():
        if title:
            body.append(Group(title))
        for name, values in zip(_row_names(spec, rows), rows.values(), strict=True):
            cells = [each.text(*values.get(each.name, (None, None)), digits=3) for each in columns]
            row: list[Entry] = [name, *cells]
            if colours:
                row.insert(1, _stacked(values, colours, longest))
            body.append(row)
    header: list[Entry] = ["", *(Cell(each.title, swatch=colours.get(each.name, "")) for each in columns)]
    if colours:
        header.insert(1, Strip())
    return [table(header, body, note=sentences(*notes), shown=len(body))]


def _groups(
    standings: Standings, spec: dict[str, Any], by_key: ByKey, vertices: list[str]
) -> Iterator[tuple[str, Rows]]:
    """The rows under each variant's name. Where the rows are the variants, they are under no name."""
    figures = standings.figures
    if spec["by"] == "variant":
        shown = set(standings.leading[:MAX_ROWS])
        variants = [name for name in figures.measured if name in shown]
        rows = {figures.name(name): _overall(figures, name) for name in variants}
        yield "", rows
        return
    for variant in standings.colours:
        title = figures.name.among_others(variant)
        if spec["by"] == "key":
            yield title, _by_key(by_key, variant, vertices)
        else:
            yield title, _by_subscript(_overall(figures, variant))


def _overall(figures: Figures, variant: str) -> Values:
    results, values = figures.results, Values()
    for name, running in results.details[variant].items():
        interval = running.estimate(is_random=results.is_random(variant))
        values[name] = float(interval.mean[0]), plain(interval.half_width[0])
    for name, own in figures.estimates.items():
        if variant in own:
            values[name] = own[variant].mean or 0.0, own[variant].half_width
    return values


def _by_subscript(overall: Values) -> Rows:
    rows: Rows = {}
    for name, value in overall.items():
        match = _SUBSCRIPTED.fullmatch(name)
        if match:
            rows.setdefault(match[2], {})[match[1] + match[3]] = value
    return dict(sorted(rows.items()))


def _by_key(by_key: ByKey, variant: str, vertices: list[str]) -> Rows:
    """In the order of the vertices, and then any other keys."""
    rows: Rows = {key: {} for key in vertices}
    for name, each in by_key(variant).estimates.items():
        half_widths = half_widths_of(each)
        for key, mean, half_width in zip(each.keys, each.mean.tolist(), half_widths.tolist(), strict=True):
            if math.isfinite(mean):
                rows.setdefault(key, {})[name] = mean, plain(half_width)
    return rows


def _fits(spec: dict[str, Any], values: Values) -> bool:
    if values.keys().isdisjoint(spec["bars"] or spec["table"]):
        return False
    return not spec["only"] or _sum(values, spec["only"]) > 0


def _columns(
    figures: Figures, spec: dict[str, Any], every: list[Values]
) -> tuple[dict[str, str], list[Measure]]:
    """The colour of each part of the bars, and the columns. It adds the `rest` to each row's values."""
    logged = set[str]().union(*every)
    bars = [name for name in spec["bars"] if any(_sum(values, [name]) for values in every)]
    bars = bars or [name for name in spec["bars"] if name in logged]
    colours = {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(bars)}
    columns = list(map(figures.measure, bars))
    if bars and spec["rest"]:
        for values in every:
            values[spec["rest"]] = max(1 - _sum(values, bars), 0), None
        colours[spec["rest"]] = _REST_COLOUR
        columns.append(Measure(spec["rest"], percent=True))
    return colours, columns + [figures.measure(name) for name in spec["table"] if name in logged]


def _stacked(values: Values, colours: dict[str, str], longest: float) -> Strip:
    marks, start = [], 0.0
    for name, colour in colours.items():
        end = start + 100 * _sum(values, [name]) / longest
        marks.append(Mark("bar", round(start, 2), round(end, 2), colour))
        start = end
    return Strip(marks)


def _row_names(spec: dict[str, Any], rows: Rows) -> list[Cell]:
    """The one that ranks first is called what the section's `leader` says."""
    names = {label: Cell(label) for label in rows}
    if spec["leader"] and len(rows) > 1:
        leader = max(rows, key=lambda label: _sum(rows[label], spec["rank"]))
        remark = spec["leader"]
        if not _leads_surely(rows, leader, spec["rank"]):
            remark += ", undecided"
        names[leader] = Cell(leader, remark, "bad")
    return list(names.values())


def _leads_surely(rows: Rows, leader: str, metrics: list[str]) -> bool:
    """The rows are not paired, and a sum's half-width is taken to be that of all its terms together."""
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
