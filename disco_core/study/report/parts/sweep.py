"""A sweep: each metric against each param, a grid with the best cell marked, and the trade-offs."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from disco_core.study.report.elements.chart import COLOURS, GREY, Line, Point, chart
from disco_core.study.report.elements.frame import Block, Section, Text
from disco_core.study.report.elements.table import Cell, Entry, Table, table
from disco_core.study.report.parts.swept import Swept
from disco_core.study.report.standings import Finding, Standings
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, counted, listing

MAX_METRICS, MAX_PARAMS = 4, 3
MAX_GRIDS = 4
"""Of one metric, where a sweep has more than two axes."""
MAX_TRADE_OFFS = 2
SHADES = 4
_MOST_NAMED = 30
_SIGNS = {"best": "★ ", "tie": "≈ "}


def sweep_section(standings: Standings) -> Section:
    """A grid and charts for each main metric, if the experiment has a sweep."""
    figures = standings.figures
    variants = figures.results.experiment.variants
    sizes = {axis: len({each.place[axis] for each in variants}) for axis in variants[0].place}
    axes = sorted((axis for axis in sizes if sizes[axis] > 1), key=lambda axis: -sizes[axis])
    if not axes:
        return Section("The sweep", [])
    swept = Swept(figures)
    params = [axis for axis in axes if axis in swept.names]
    blocks: list[Block] = []
    findings = sorted(standings.findings, key=lambda each: each not in standings.deciding)
    most = MAX_METRICS
    if len(axes) > 2:  # Each takes a page.
        most = MAX_METRICS // 2
    for finding in findings[:most]:
        if len(axes) > 1:
            blocks.append(Text(finding.measure.title, "heading"))
            blocks += _grids(standings, finding, axes)
        blocks += [swept.chart(finding, param) for param in params[:MAX_PARAMS]]
    notes = ["Means."]
    if figures.has_intervals:
        notes = ["Means with their 95% intervals."]
    if len(axes) > 1:
        notes.append("★ marks the best cell, or else the highest, and ≈ those that it does not surely beat.")
    if len(axes) > 1 and standings.missing:
        notes.append("A cell that is struck out misses an expectation.")
    if findings[most:]:
        notes.append(f"Not drawn: {listing([each.measure.label for each in findings[most:]])}.")
    if params[MAX_PARAMS:]:
        notes.append(
            f"There is no chart against {listing([figures.name.axes[each] for each in params[MAX_PARAMS:]])}."
        )
    return Section("The sweep", blocks, " ".join(notes), "sweep")


def _grids(standings: Standings, finding: Finding, axes: list[str]) -> Iterator[Block]:
    """The longest axis gives the rows. Of too many grids, that with the best cell comes first."""
    row_axis, column_axis, *_ = axes
    figures, name = standings.figures, standings.figures.name
    grids: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for variant in figures.results.experiment.variants:  # They come in the order of the values.
        rest = name.without(variant.name, row_axis, column_axis)
        grids[rest][variant.place[row_axis]].append(variant.name)
    titles = list(grids)
    if len(titles) > MAX_GRIDS:
        best = name.without(finding.leader, row_axis, column_axis)
        titles.sort(key=lambda title: title != best)
    own = figures.estimates[finding.measure.name]
    scores = np.sort([finding.measure.sign * (each.mean or 0) for each in own.values()])
    for title in titles[:MAX_GRIDS]:
        rows = list(grids[title].values())
        header = ["", *(name.part(variant, column_axis) for variant in rows[0])]
        body: list[list[Entry]] = [
            [name.part(row[0], row_axis), *(_cell(standings, finding, scores, variant) for variant in row)]
            for row in rows
        ]
        yield table(header, body, title=title, style="even")
    if titles[MAX_GRIDS:]:
        yield Text(f"{counted(len(titles) - MAX_GRIDS, 'more grid')} left out.", "note")


def _cell(standings: Standings, finding: Finding, scores: np.ndarray, variant: str) -> Cell:
    """The darker its shade, the better or else the higher."""
    mean = standings.figures.mean(variant, finding.measure.name)
    if mean is None:
        return Cell("no result", tone="muted")
    standing = ""
    is_ranked = scores[0] < scores[-1]
    if is_ranked and variant == finding.leader:
        standing = "best"
    elif is_ranked and variant in finding.front:
        standing = "tie"
    elif variant in standings.missing:
        standing = "missed"
    shade = SHADES * int(np.searchsorted(scores, finding.measure.sign * mean)) // len(scores)
    text = _SIGNS.get(standing, "") + standings.figures.text(variant, finding.measure.name)
    return Cell(text, style=f"tone{shade} is-{standing}")


def trade_offs_section(standings: Standings) -> Section:
    """A chart for pairs of metrics on which, beyond chance, different variants are best."""
    every = [*standings.cheapest, *standings.findings]
    findings = {each.measure.name: each for each in every if each.measure.better}
    directed = [each for each in findings.values() if each.decided and each not in standings.flattered]
    pairs = [
        (one.measure, other.measure)
        for one, other in itertools.combinations(directed, 2)
        if {*one.front}.isdisjoint(other.front)
    ]
    blocks = [block for pair in pairs[:MAX_TRADE_OFFS] for block in _trade_off(standings, *pair)]
    note = "Each dot is a variant. Those on the line are listed: no other is better on both metrics."
    if pairs[MAX_TRADE_OFFS:]:
        note += f" {capital(counted(len(pairs) - MAX_TRADE_OFFS, 'more pair'))} of metrics left out."
    return Section("Trade-offs", blocks, note, "trade-offs")


def _trade_off(standings: Standings, across: Measure, up: Measure) -> list[Block]:
    figures = standings.figures
    names = [name for name in figures.estimates[across.name] if name in figures.estimates[up.name]]
    if len(names) < 3:  # Two are told in the headline.
        return []
    names.sort(key=lambda name: figures.mean(name, across.name) or 0)
    means = np.array([[figures.mean(name, each.name) for each in (across, up)] for name in names], float)
    is_front = _unbeaten(means * [across.sign, up.sign])
    points = {}
    for name, (x, y), is_unbeaten in zip(names, means.tolist(), is_front, strict=True):
        point = Point("", x, y, colour=GREY, hint=figures.name(name))
        if is_unbeaten:
            point = point._replace(colour=COLOURS[0])
        if is_unbeaten or name in standings.colours or len(names) <= _MOST_NAMED:
            point = point._replace(name=figures.name.brief(name))
        points[name] = point
    order = sorted(names, key=lambda name: (name not in standings.colours, points[name].colour == GREY))
    line = Line("", *means[is_front].T)
    drawn = chart(f"{up.title} against {across.label}", across, up, [line], [points[name] for name in order])
    front = list(itertools.compress(names, is_front))
    return [drawn, _front_table(standings, front, across, up)]


def _unbeaten(scores: np.ndarray) -> list[bool]:
    """For each row of two scores, whether no other is as high in both and higher in one."""
    flags = [False] * len(scores)
    best: list[float] | None = None
    for at in np.lexsort((-scores[:, 1], -scores[:, 0])).tolist():
        own = scores[at].tolist()
        if best is None or own[1] > best[1] or own == best:
            flags[at], best = True, own
    return flags


def _front_table(standings: Standings, front: list[str], across: Measure, up: Measure) -> Table:
    figures = standings.figures
    rows = [
        [figures.name(name), figures.text(name, across.name), figures.text(name, up.name)] for name in front
    ]
    return table(["Unbeaten", across.title, up.title], rows, shown=8, is_half=True)
