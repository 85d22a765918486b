"""The variants side by side: for each metric, a plot of their differences from the baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from disco_core.study.analysis.results import Results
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
    measure: Measure
    rows: list[Row]
    left_out: int
    paired: bool
    axis: Axis


def comparison_svg(results: Results, measures: Sequence[Measure] = ()) -> str:
    """The comparison of those metrics, or the main ones, as SVG. A lone variant shows its means."""
    return render(
        "comparison.svg", panels=[panel_of(results, each) for each in measures or main_measures(results)]
    )


def panel_of(results: Results, measure: Measure, most: int = MAX_ROWS) -> Panel:
    """The baseline comes first. Many variants are ranked, so that those left out are the last."""
    estimates = {each.variant: each for each in results.estimates if each.metric == measure.name}
    baseline, *others = results.plan.jobs
    if len(others) > 6:
        scores = {name: each.mean * measure.sign for name, each in estimates.items() if each.mean is not None}
        others.sort(key=lambda name: (name not in scores, -scores.get(name, 0)))
    rows = rows_of(results, measure, [baseline, *others][:most])
    ends = [end for row in rows if row.value is not None for end in (row.value, *row.ends)]
    return Panel(
        measure, rows, len(others) + 1 - len(rows), rows[0].outcome == "baseline", Axis(ends, 400, 720)
    )


def rows_of(results: Results, measure: Measure, variants: list[str]) -> list[Row]:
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
        return Row(variant, mean, "", "", None if paired else estimate.mean, _ends(estimate))
    if max(abs(gap.difference), gap.half_width or 0) <= 1e-9 * abs(estimate.mean or 0):
        return Row(variant, mean, "0", "same", 0.0)
    words = ("worse", "better") if measure.better else ("lower", "higher")
    outcome = words[gap.difference * measure.sign > 0] if gap.significant else "unclear"
    change = measure.text(gap.difference, gap.half_width, change=True)
    return Row(variant, mean, change, outcome, gap.difference, _ends(gap))


def _ends(figure: Estimate | Comparison) -> tuple[float, ...]:
    if figure.low is None or figure.high is None or figure.low == figure.high:
        return ()
    return figure.low, figure.high
