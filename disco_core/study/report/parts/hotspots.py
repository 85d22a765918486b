"""Where in the network a metric is worst: the drawing's shades, and the vertices that rank last."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from disco_core.replication.inputs import load_partitioning
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.records import Damaged
from disco_core.study.analysis.by_key import VertexEstimates
from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.elements.frame import Section
from disco_core.study.report.elements.table import Cell, Entry, Table, table
from disco_core.study.report.parts.keys import ByKey, half_widths_of
from disco_core.study.report.parts.network import Drawing
from disco_core.study.report.standings import Standings
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import counted, elide

SHADES = 5
WORST = 6
_MOST_SHAPES = 6_000
_LEAST_VIEWS = 3
"""The baseline, and the picks on both sides of a trade-off."""


class Shading(NamedTuple):
    """For each cell of a drawing its value and shade (-1 for none), and for each shade its range."""

    measure: Measure
    values: list[float]
    shades: list[int]
    legend: dict[int, str]


class View(NamedTuple):
    """One variant's network. Each cell of the drawing has a name, and a text for when it is hovered over."""

    variant: str
    name: str
    keys: list[str]
    drawing: Drawing
    shadings: list[Shading]
    hints: list[str]
    about: str


class Network(NamedTuple):
    """The block in which the reader picks a variant, and the metric that shades it."""

    views: list[View]
    measures: list[Measure]
    kind: str = "network"


def views_of(standings: Standings, by_key: ByKey) -> list[View]:
    """Of the leading variants, as far as the page has room and the store still has their scenarios."""
    figures = standings.figures
    leading = [name for name in standings.leading if name in standings.colours] or [figures.baseline]
    views: dict[str, View] = {}
    drawings: dict[bytes, Drawing] = {}
    shapes = 0
    for variant in leading:
        if len(views) >= _LEAST_VIEWS and shapes > _MOST_SHAPES:
            break
        try:
            view = views[variant] = _view(standings, variant, by_key, drawings)
        except (KeyError, Damaged):
            continue
        shapes += len(view.drawing.cells) + len(view.drawing.links)
    return [views[variant] for variant in figures.variants if variant in views]


def network_sections(standings: Standings, by_key: ByKey, views: list[View]) -> Iterator[Section]:
    """The drawing, and the worst vertices."""
    if not views:
        return
    variants = [view.variant for view in views]
    basis = " ".join(filter(None, [by_key.basis(variants), standings.left_out(len(views))]))
    measures = list(dict.fromkeys(each.measure for view in views for each in view.shadings))
    yield Section("The network", [Network(views, measures)], basis, "network")
    rankings = [_ranking(standings, by_key, variants, measure) for measure in standings.figures.main]
    note = f"Among many, some rank last by chance alone. {basis}".rstrip()
    yield Section("Where to look first", [each for each in rankings if each], note, "worst")


def _view(standings: Standings, variant: str, by_key: ByKey, drawings: dict[bytes, Drawing]) -> View:
    figures = standings.figures
    job, blobs = figures.results.plan.jobs[variant], figures.results.home.blobs
    scenario = Scenario.from_bytes(blobs.get(keys.scenario(job.scenario)))
    partitioning = load_partitioning(blobs, job.partitioning)
    vertices = scenario.tables["vertices"]["key"].to_pylist()
    shape = b"%d %b" % (len(vertices), np.array(scenario.edge_index).tobytes())
    if shape not in drawings:
        drawings[shape] = Drawing(scenario)
    drawing = drawings[shape]
    nodes = [partitioning.topology.nodes[node] for node in partitioning.vertex_node.tolist()]
    estimates, shadings = by_key(variant).estimates, []
    for measure in (each for each in figures.main if each.name in estimates):
        means = _means(estimates[measure.name])
        # A metric that was logged without a key belongs to the node, and so to all its vertices.
        own = [means.get(key, means.get(node, np.nan)) for key, node in zip(vertices, nodes, strict=True)]
        shadings.append(_shade(measure, np.array(own), drawing))
    shadings = [shading for shading in shadings if shading.legend]
    hints = list(_hints(drawing, vertices, shadings))
    return View(variant, figures.name(variant), vertices, drawing, shadings, hints, _about(drawing))


def _means(estimates: VertexEstimates) -> dict[str, float]:
    return dict(zip(estimates.keys, estimates.mean.tolist(), strict=True))


def _hints(drawing: Drawing, vertices: list[str], shadings: list[Shading]) -> Iterator[str]:
    for at, cell in enumerate(drawing.cells):
        lines = [elide(vertices[cell.vertices[0]], 200)]
        if len(cell.vertices) > 1:
            lines[0] += f" and {len(cell.vertices) - 1} more"
        for measure, values, shades, _ in shadings:
            if shades[at] >= 0:
                lines.append(f"{measure.label}: {measure.text(values[at], digits=3)}")
        yield "\n".join(lines)


def _about(drawing: Drawing) -> str:
    size = counted(drawing.size, "place")
    sentences = [f"{size} and {counted(drawing.edges, 'link')}, in the order of the flow."]
    if not all(link.onward for link in drawing.links):
        sentences.append("Dashed links lead back.")
    if not drawing.all_links:
        sentences.append("A sample of the links is drawn.")
    if drawing.pool > 1:
        sentences.append(f"A square stands for {drawing.pool} places, and shows the darkest of them.")
    return " ".join(sentences)


def _worse(measure: Measure) -> int:
    """A value times this is greater where it is worse, or else where it is higher."""
    if measure.better == "higher":
        return -1
    return 1


def _shade(measure: Measure, means: Floats, drawing: Drawing) -> Shading:
    """By rank, since a few large vertices would leave all others in one shade of a linear scale."""
    badness = np.where(np.isfinite(means), means * _worse(measure), np.nan)
    members = [cell.vertices for cell in drawing.cells]
    firsts = np.cumsum([0, *map(len, members[:-1])])
    worst = np.fmax.reduceat(badness[np.concatenate(members)], firsts)
    ordered = np.sort(worst[~np.isnan(worst)])
    twice_rank = np.searchsorted(ordered, worst, "left") + np.searchsorted(ordered, worst, "right")
    shades = np.where(np.isnan(worst), -1, twice_rank * SHADES // max(2 * len(ordered), 1))
    values = worst * _worse(measure)
    legend = {}
    for shade in np.unique(shades[shades >= 0]).tolist():
        ends = values[shades == shade].min(), values[shades == shade].max()
        legend[shade] = " to ".join(dict.fromkeys(measure.text(end, digits=3) for end in ends))
    return Shading(measure, values.tolist(), shades.tolist(), legend)


def _ranking(standings: Standings, by_key: ByKey, variants: list[str], measure: Measure) -> Table | None:
    """The keys that are worst in any of the variants. None where no key differs from another."""
    own = {name: by_key(name).estimates.get(measure.name) for name in variants}
    found = {name: each for name, each in own.items() if each and np.isfinite(each.mean).sum() > 1}
    if all(np.nanmin(each.mean) == np.nanmax(each.mean) for each in found.values()):
        return None
    worst: dict[str, None] = {}
    for each in found.values():
        ranked = np.argsort(-_worse(measure) * each.mean, kind="stable")  # NaN sorts last.
        count = WORST
        if worst:  # The first variant's are there already.
            count = WORST // 2
        worst |= dict.fromkeys(each.keys[at] for at in ranked[:count] if np.isfinite(each.mean[at]))
    rows = [[key, *(_text_at(measure, each, key) for each in found.values())] for key in worst]
    header: list[Entry] = ["", "Mean"]
    if len(standings.figures.variants) > 1:
        header[1:] = [Cell(standings.figures.name(name), swatch=standings.colours[name]) for name in found]
    title = f"Highest {measure.label}"
    if measure.better == "higher":
        title = f"Lowest {measure.label}"
    total = max(int(np.isfinite(each.mean).sum()) for each in found.values())
    return table(header, rows, title=title, remark=f"{len(rows)} of {total:,}", is_half=len(found) <= 3)


def _text_at(measure: Measure, estimates: VertexEstimates, key: str) -> str:
    if key not in estimates.keys:
        return "–"
    at = estimates.keys.index(key)
    return measure.text(estimates.mean[at], half_widths_of(estimates)[at], digits=3)
