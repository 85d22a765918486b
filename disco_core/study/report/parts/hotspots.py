"""Where in the network a metric is worst: the drawing's shades, and the vertices that rank last."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from disco_core.replication.inputs import load_partitioning
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.records import Damaged
from disco_core.study.analysis.by_key import VertexEstimates, estimate_vertices
from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.measures import Measure
from disco_core.study.report.parts.network import Drawing

SHADES = 5
WORST = 8
MAX_VIEWS = 40
MAX_SHAPES = 6_000
_LEAST_KEYS = 500  # Reading a result at all costs about as much as so many values.
MAX_VALUES = 1_000_000
"""Of one metric, read again from the store. It bounds the replications that go into these figures."""


class Shading(NamedTuple):
    """For each cell of a drawing its value and shade (-1 for none), and for each shade its range."""

    measure: Measure
    values: list[float]
    shades: list[int]
    legend: dict[int, str]


class Ranking(NamedTuple):
    """The worst of `total` keys: each with its mean as text, and its distance from the best, from 0 to 1."""

    measure: Measure
    total: int
    rows: list[tuple[str, str, float]]


class Hotspots(NamedTuple):
    """One variant's network, shaded and ranked by each metric over so many `replications`."""

    variant: str
    replications: int
    keys: list[str]
    drawing: Drawing
    shadings: list[Shading]
    rankings: list[Ranking]


def views_of(results: Analysis, leading: list[str], measures: list[Measure]) -> list[Hotspots]:
    """For the reader to choose from: the `leading` variants, and as many others as the page has room for."""
    measured = dict.fromkeys(each.variant for each in results.estimates)
    views: dict[str, Hotspots] = {}
    shapes = values = 0
    for variant in list(dict.fromkeys([*leading, *measured])) or list(results.plan.jobs)[:1]:
        is_full = shapes > MAX_SHAPES or values > MAX_VALUES
        if len(views) == MAX_VIEWS or (len(views) > 1 and is_full):
            break
        view = hotspots_of(results, variant, measures)
        if view:
            views[variant] = view
            shapes += len(view.drawing.cells) + len(view.drawing.links)
            values += view.replications * max(len(view.keys), _LEAST_KEYS)
    return [views[variant] for variant in results.plan.jobs if variant in views]


def hotspots_of(results: Analysis, variant: str, measures: list[Measure]) -> Hotspots | None:
    """The view of one variant. None if the store has lost its inputs."""
    job, blobs = results.plan.jobs[variant], results.home.blobs
    try:
        scenario = Scenario.from_bytes(blobs.get(keys.scenario(job.scenario)))
        partitioning = load_partitioning(blobs, job.partitioning)
    except (KeyError, Damaged):
        return None
    vertices = scenario.tables["vertices"]["key"].to_pylist()
    drawing = Drawing(scenario)
    nodes = [partitioning.topology.nodes[node] for node in partitioning.vertex_node.tolist()]

    count, estimates = sample_by_key(results, variant, {measure.name for measure in measures}, len(vertices))
    shadings, rankings = [], []
    for measure in (each for each in measures if each.name in estimates):
        by_key = dict(zip(estimates[measure.name].keys, estimates[measure.name].mean.tolist(), strict=True))
        # A metric that was logged without a key belongs to the node, and so to all its vertices.
        means = [by_key.get(key, by_key.get(node, np.nan)) for key, node in zip(vertices, nodes, strict=True)]
        shadings.append(_shade(measure, np.array(means), drawing))
        rankings.append(_rank(measure, estimates[measure.name]))
    shadings = [shading for shading in shadings if shading.legend]
    rankings = [ranking for ranking in rankings if ranking.total > 1]
    return Hotspots(variant, count, vertices, drawing, shadings, rankings)


def sample_by_key(
    results: Analysis, variant: str, metrics: set[str], key_count: int
) -> tuple[int, dict[str, VertexEstimates]]:
    """How many of a variant's replications can be read in good time, and these metrics by key over them."""
    finished = results.replications.of_variant(variant).finished()
    sample = finished[: min(max(MAX_VALUES // max(key_count, 1), 5), 500)]
    stored = filter(None, map(results.stored, sample))
    return len(sample), estimate_vertices(stored, results.is_random(variant), metrics)


def _worse(measure: Measure) -> int:
    """A value times this is greater where it is worse, or else where it is higher."""
    return -1 if measure.better == "higher" else 1


def _shade(measure: Measure, means: Floats, drawing: Drawing) -> Shading:
    """By rank, since a few large vertices would leave all others in one shade of a linear scale."""
    badness = np.where(np.isfinite(means), means * _worse(measure), np.nan)
    worst = np.array([np.fmax.reduce(badness[cell.vertices]) for cell in drawing.cells])
    ordered = np.sort(worst[~np.isnan(worst)])
    twice_rank = np.searchsorted(ordered, worst, "left") + np.searchsorted(ordered, worst, "right")
    shades = np.where(np.isnan(worst), -1, twice_rank * SHADES // max(2 * len(ordered), 1))
    values = worst * _worse(measure)
    legend = {}
    for shade in np.unique(shades[shades >= 0]).tolist():
        ends = values[shades == shade].min(), values[shades == shade].max()
        legend[shade] = " to ".join(dict.fromkeys(map(measure.text, ends)))
    return Shading(measure, values.tolist(), shades.tolist(), legend)


def _rank(measure: Measure, estimates: VertexEstimates) -> Ranking:
    known = np.flatnonzero(np.isfinite(estimates.mean))
    ranked = known[np.argsort(-_worse(measure) * estimates.mean[known], kind="stable")]
    lags = np.abs(estimates.mean[ranked] - estimates.mean[ranked[-1:]])
    rows = [
        (estimates.keys[n], measure.text(estimates.mean[n], estimates.half_width[n]), lag / (lags[0] or 1))
        for n, lag in zip(ranked[:WORST], lags, strict=False)
    ]
    return Ranking(measure, len(known), rows)
