"""The variants side by side: their differences from the baseline, and all their metrics."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.summary import Comparison, Estimate
from disco_core.study.report.elements.axes import Axis
from disco_core.study.report.elements.bars import span_mark, strip_heading
from disco_core.study.report.elements.chart import INK
from disco_core.study.report.elements.frame import Block, Section
from disco_core.study.report.elements.markup import render
from disco_core.study.report.elements.table import Cell, Entry, Mark, Strip, Table, Tone, table
from disco_core.study.report.figures import Figures
from disco_core.study.report.standings import Standings
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import counted, sentences

MAX_ROWS = 20
_ROWS_ON_PAGE = 8
_MOST_METRICS = 500
_MOST_JUDGED = 24
"""Comparing more variants on every minor metric would take longer than the rest of the page."""
_INKS = {"better": "#0072b2", "worse": "#c2500a", "higher": INK, "lower": INK}
_TONES: dict[str, Tone] = {"better": "good", "worse": "bad"}


def comparison_section(standings: Standings) -> Section:
    """A table for each main metric, and of many variants one more that holds them all."""
    figures = standings.figures
    blocks: list[Block] = []
    if len(figures.variants) > 1:
        blocks += _panels(figures, figures.main, _ROWS_ON_PAGE, list(standings.colours))
    if figures.main and len(figures.variants) > _ROWS_ON_PAGE:
        blocks.append(_all_variants(standings))
    note = _comparison_note(figures)
    others = len(figures.estimates) - len(figures.main)
    if others:
        note += f" “All metrics”, below, has {others:,} more."
    return Section("How the variants compare", blocks, note, "comparison")


def comparison_svg(results: Analysis, metrics: Sequence[str] = ()) -> str:
    """The comparison of those metrics, or the main ones, as SVG. A lone variant shows its means."""
    figures = Figures(results)
    measures = [figures.measure(metric) for metric in metrics] or figures.main
    return render("comparison.svg", panels=_panels(figures, measures, MAX_ROWS, []))


def estimates_section(standings: Standings) -> Section:
    """Every metric, for the variants that are shown. A lone one has the spread of its replications too."""
    figures, variants = standings.figures, list(standings.colours)
    metrics = sorted(figures.estimates, key=lambda name: figures.measure(name).label.casefold())
    notes = []
    if metrics[_MOST_METRICS:]:
        notes.append(f"{len(metrics) - _MOST_METRICS:,} more metrics are left out.")
    del metrics[_MOST_METRICS:]
    if not metrics:
        return Section("All metrics", [])
    if len(figures.variants) == 1:
        header, rows = _spreads(figures, metrics)
    else:
        header = ["", *(Cell(figures.name(name), swatch=standings.colours[name]) for name in variants)]
        rows = [
            [figures.measure(name).title, *(figures.text(each, name) for each in variants)]
            for name in metrics
        ]
    if 1 < len(figures.variants) <= _MOST_JUDGED:
        figures.compare(figures.baseline, metrics)
        for row, name in zip(rows, metrics, strict=True):
            row[1:] = [judged(figures, each, name) for each in variants]
        notes.append("A word says how a figure surely differs from the baseline's.")
    notes += [standings.left_out(), "The command disco results has every figure."]
    note = sentences(*notes)
    return Section("All metrics", [table(header, rows, note=note, shown=40)], id="estimates")


def judged(figures: Figures, variant: str, metric: str) -> Cell:
    """The estimate, with a word if it surely differs from the baseline's."""
    outcome = figures.outcome(variant, metric)
    if outcome not in _INKS:
        return Cell(figures.text(variant, metric))
    return Cell(figures.text(variant, metric), outcome, _TONES.get(outcome, ""))


def change_of(figures: Figures, variant: str, metric: str) -> Cell:
    """The difference from the baseline, and what that comes to."""
    if variant not in figures.estimates[metric]:
        return Cell("", "no result")
    if variant == figures.baseline and len(figures.variants) > 1:
        return Cell("", "baseline")
    gap, outcome = figures.gap(figures.baseline, variant, metric), figures.outcome(variant, metric)
    if not (gap and outcome) or outcome == "same":
        return Cell("", outcome)
    text = figures.measure(metric).text(gap.difference, gap.half_width, change=True)
    return Cell(text, outcome, _TONES.get(outcome, ""))


def _comparison_note(figures: Figures) -> str:
    baseline = figures.name.quoted(figures.baseline)
    if figures.baseline not in figures.measured:
        return f"The baseline, {baseline}, has no result to compare with, so these are the means alone."
    if figures.results.exact:
        return f"Each variant against {baseline}. Nothing was random, so each difference is exact."
    start = f"Each variant against {baseline}, on the same random numbers."
    if figures.has_intervals:
        return f"{start} A difference is unclear where its 95% interval, the whisker, includes zero."
    return f"{start} With one replication, any difference may be chance."


def _panels(figures: Figures, measures: list[Measure], most: int, wanted: list[str]) -> list[Table]:
    chosen = {measure: _rows_for(figures, measure, most, wanted) for measure in measures}
    figures.compare(figures.baseline, [measure.name for measure in measures])
    return [_panel(figures, measure, names) for measure, names in chosen.items()]


def _rows_for(figures: Figures, measure: Measure, most: int, wanted: list[str]) -> list[str]:
    """The baseline comes first. Many variants are ranked, and the last give way to those that are wanted."""
    if len(figures.variants) <= min(most, _ROWS_ON_PAGE):
        return figures.variants
    own = figures.estimates[measure.name]
    ranked = sorted(own, key=lambda name: -measure.sign * (own[name].mean or 0))
    kept = list(dict.fromkeys([figures.baseline, *wanted, *ranked]))[:most]
    return list(dict.fromkeys([figures.baseline, *(name for name in ranked if name in kept)]))


def _panel(figures: Figures, measure: Measure, variants: list[str]) -> Table:
    own = figures.estimates[measure.name]
    is_paired = figures.baseline in own and len(own) > 1
    plotted = {name: _plotted(figures, name, measure.name, is_paired) for name in variants if name in own}
    axis = Axis(np.array([end for ends in plotted.values() for end in ends], float), margin=0.1)
    heading = strip_heading(axis, measure.ticks(axis.low, axis.high, change=is_paired))
    rows: list[list[Entry]] = []
    for name in variants:
        change = change_of(figures, name, measure.name)
        marks = _marks(axis, plotted.get(name, ()), change.remark, is_paired)
        rows.append(
            [figures.name(name), figures.text(name, measure.name), Strip(marks, heading.grid), change]
        )
    note = ""
    if len(variants) < len(figures.variants):
        note = f"{counted(len(figures.variants) - len(variants), 'more variant')} left out."
    remark = ""
    if measure.better:
        remark = f"{measure.better} is better"
    header: list[Entry] = ["", "Mean", heading, ""]
    if is_paired:
        header[-1] = "Difference"
    return table(header, rows, title=measure.title, remark=remark, note=note, style="compared")


def _plotted(figures: Figures, variant: str, metric: str, is_paired: bool) -> tuple[float, ...]:
    """A difference or else a mean, and the ends of its interval if it has one."""
    if not is_paired:
        estimate = figures.estimates[metric][variant]
        return _with_ends(estimate.mean, estimate)
    gap = figures.gap(figures.baseline, variant, metric)
    if variant == figures.baseline or (gap and figures.is_nil(gap)):
        return (0.0,)
    if gap is None:
        return ()
    return _with_ends(gap.difference, gap)


def _with_ends(value: float | None, figure: Estimate | Comparison) -> tuple[float, ...]:
    if value is None:
        return ()
    if figure.low is None or figure.high is None or figure.low == figure.high:
        return (value,)
    return value, figure.low, figure.high


def _marks(axis: Axis, plotted: tuple[float, ...], outcome: str, is_paired: bool) -> list[Mark]:
    if not plotted:
        return []
    value, *ends = plotted
    ink = _INKS.get(outcome, "#5d6b79")
    marks = []
    if is_paired:
        marks.append(span_mark("band", axis, 0, value, ink))
    if ends:
        marks.append(span_mark("whisker", axis, ends[0], ends[1], ink))
    if outcome in _INKS:
        return [*marks, span_mark("dot", axis, value, value, ink)]
    return [*marks, span_mark("ring", axis, value, value, ink)]


def _all_variants(standings: Standings) -> Table:
    figures = standings.figures
    ranked = dict.fromkeys([*standings.deciding[0].ranked, *figures.variants])
    rows = [
        [figures.name(name), *(figures.text(name, each.name) for each in figures.main)] for name in ranked
    ]
    remark = f"by {standings.deciding[0].measure.label}"
    if len(standings.contenders) < len(figures.measured):
        remark += ", and then those that miss an expectation"
    header = ["", *(each.title for each in figures.main)]
    return table(header, rows, title=f"All {len(rows):,} variants", remark=remark, shown=10)


def _spreads(figures: Figures, metrics: list[str]) -> tuple[list[Entry], list[list[Entry]]]:
    header: list[Entry] = ["", "Mean"]
    if figures.has_intervals:
        header += ["5th of replications", "Median of replications", "95th of replications"]
    rows = []
    for metric in metrics:
        estimate, measure = figures.estimates[metric][figures.baseline], figures.measure(metric)
        spread = [measure.text(value, digits=3) for value in (estimate.p05, estimate.p50, estimate.p95)]
        row: list[Entry] = [measure.title, figures.text(figures.baseline, metric), *spread]
        rows.append(row[: len(header)])
    return header, rows
