"""The variants side by side: for each metric, a plot of their differences from the baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.summary import Comparison, Estimate
from disco_core.study.report.markup import render
from disco_core.study.report.measures import Measure, main_measures
from disco_core.study.report.parts.axes import Axis

MAX_ROWS = 20


class Row(NamedTuple):
    """`value` and the `ends` of its interval are plotted: a paired difference, or with no baseline a mean."""

    variant: str
    mean: str
    change: str
    outcome: str
    value: float | None
    ends: tuple[float, ...] = ()


class Panel(NamedTuple):
    """The plot of one metric. If it is `paired`, it shows differences from the baseline."""

    measure: Measure
    rows: list[Row]
    left_out: int
    paired: bool
    axis: Axis


def comparison_svg(results: Analysis, measures: Sequence[Measure] = ()) -> str:
    """The comparison of those metrics, or the main ones, as SVG. A lone variant shows its means."""
    panels = [panel_of(results, measure) for measure in measures or main_measures(results)]
    return render("comparison.svg", panels=panels)


def panel_of(results: Analysis, measure: Measure, most: int = MAX_ROWS) -> Panel:
    """The baseline comes first. Many variants are ranked, so that those left out are the last."""
    estimates = {each.variant: each for each in results.estimates if each.metric == measure.name}
    baseline, *others = results.plan.jobs
    if len(others) > 6:
        scores = {name: each.mean * measure.sign for name, each in estimates.items() if each.mean is not None}
        others.sort(key=lambda name: (name not in scores, -scores.get(name, 0)))
    rows = rows_of(results, measure, [baseline, *others][:most])
    ends = [end for row in rows if row.value is not None for end in (row.value, *row.ends)]
    left_out = len(others) + 1 - len(rows)
    paired = rows[0].outcome == "baseline"
    return Panel(measure, rows, left_out, paired, Axis(ends, 400, 720))


def rows_of(results: Analysis, measure: Measure, variants: list[str]) -> list[Row]:
    """A row for each of these variants, of which the first is the baseline."""
    estimates = {each.variant: each for each in results.estimates if each.metric == measure.name}
    comparisons = {each.variant: each for each in results.comparisons if each.metric == measure.name}
    rows = [
        _row(measure, name, estimates.get(name), comparisons.get(name), bool(comparisons))
        for name in variants
    ]
    if comparisons:
        rows[0] = rows[0]._replace(outcome="baseline", value=0.0, ends=())
    return rows


def _row(
    measure: Measure, variant: str, estimate: Estimate | None, gap: Comparison | None, paired: bool
) -> Row:
    if estimate is None:
        return Row(variant, "–", "", "no result", None)
    mean = measure.text(estimate.mean, estimate.half_width)
    if gap is None or gap.difference is None:
        plotted = None if paired else estimate.mean
        return Row(variant, mean, "", "", plotted, _ends(estimate))
    if max(abs(gap.difference), gap.half_width or 0) <= 1e-9 * abs(estimate.mean or 0):
        return Row(variant, mean, "0", "same", 0.0)
    change = measure.text(gap.difference, gap.half_width, change=True)
    outcome = "unclear"
    if gap.significant:
        outcome = _direction(measure, gap.difference)
    return Row(variant, mean, change, outcome, gap.difference, _ends(gap))


def _direction(measure: Measure, difference: float) -> str:
    if not measure.better:
        return "higher" if difference > 0 else "lower"
    return "better" if difference * measure.sign > 0 else "worse"


def _ends(figure: Estimate | Comparison) -> tuple[float, ...]:
    if figure.low is None or figure.high is None or figure.low == figure.high:
        return ()
    return figure.low, figure.high
