"""The distribution of a tally: for each value, the share of the observations that are no greater."""

from __future__ import annotations

import numpy as np

from disco_core.kernel.output.percentiles import percentile_name, ranks_of
from disco_core.replication.output.distribution import Distribution
from disco_core.study.report.elements.chart import Chart, Line, Rule, chart
from disco_core.study.report.elements.frame import Section
from disco_core.study.report.standings import Standings
from disco_core.study.wording.measures import Measure

_SHARE = Measure("share", percent=True)
_STEPS = 400


def distributions_section(standings: Standings) -> Section:
    """A chart for each tally under the experiment's `percentiles`."""
    figures = standings.figures
    charts = [
        distribution_chart(standings, figures.measure(name))
        for name in figures.results.experiment.percentiles
    ]
    note = f"The share of all observations at or below each value. {standings.left_out()}".rstrip()
    return Section("Distributions", [each for each in charts if each], note, "distributions")


def distribution_chart(standings: Standings, measure: Measure) -> Chart | None:
    """With a line for each variant that is shown. None if no sketch holds any observation."""
    results = standings.figures.results
    ranks = ranks_of(measure.name, next(iter(results.plan.jobs.values())).percentiles)
    if not ranks:
        return None
    pooled = {}
    for variant in standings.colours:
        sketches = results.observed(variant, percentile_name(measure.name, ranks[0])).sketches
        distribution = Distribution.pooled(sketches)
        if len(distribution.counts):
            pooled[variant] = distribution
    if not pooled:
        return None
    # The last few of a long tail would squeeze all the rest into a corner.
    outer = min(0.5, *ranks), max(99.5, *ranks)
    ends = [float(each.percentile(rank)[0]) for each in pooled.values() for rank in outer]
    low, high = min(ends), max(ends)
    if 0 < low < high / 10:
        low = 0
    room = (high - low or abs(high) or 1) / 100
    edges = np.linspace(low - room, high + room, _STEPS + 1)
    lines = [
        _staircase(standings.figures.name(name), each, edges, standings.colours[name])
        for name, each in pooled.items()
    ]
    rules = [Rule(f"{rank:g}%", rank / 100) for rank in ranks]
    return chart(f"Distribution of {measure.label}", measure, _SHARE, lines, rules=rules, y_range=(0, 1))


def _staircase(name: str, distribution: Distribution, edges: np.ndarray, colour: str) -> Line:
    shares = np.append(0, np.cumsum(distribution.counts) / distribution.counts.sum())
    reached = shares[np.searchsorted(distribution.values, edges[:-1], "right")]
    is_step = np.append(True, np.diff(reached) > 0)
    return Line(
        name, np.append(edges[:-1][is_step], edges[-1]), reached[is_step], style="steps", colour=colour
    )
