"""The sections that model.yml adds under `report`: metrics over time, and side by side as bars or a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from disco_core.study.analysis.recovery import Recovery, recoveries
from disco_core.study.report.answer import Answer
from disco_core.study.report.elements.chart import ALERT, COLOURS, Chart, Span
from disco_core.study.report.elements.frame import Block, Section
from disco_core.study.report.elements.table import Cell, Entry, Table, table
from disco_core.study.report.figures import Figures
from disco_core.study.report.parts.breakdown import breakdown
from disco_core.study.report.parts.keys import ByKey
from disco_core.study.report.parts.timeline import Series, by_variant, time_note, timeline
from disco_core.study.wording.clock import Clock
from disco_core.study.wording.phrases import capital, first_few, listing, sentences

_OTHER_COLOURS = COLOURS[::-1]
"""So that the lines of a class do not look like those of the first variants."""


class OwnSections:
    """`sections` has one for each entry. `drawn` has the metrics that they chart by variant."""

    def __init__(self, answer: Answer, by_key: ByKey, vertices: list[str]) -> None:
        self._answer, self._figures, self._by_key, self._vertices = answer, answer.figures, by_key, vertices
        self._variants = list(answer.standings.colours)
        self.drawn: set[str] = set()
        self.sections = [self._section(spec) for spec in answer.results.plan.report if self._variants]

    def _section(self, spec: dict[str, Any]) -> Section:
        if spec["when"] and not any(self._matches(name) for name in spec["when"]):
            return Section(spec["title"], [])
        found = self._recoveries(spec.get("recovery"))
        if spec.get("recovery") and not found:
            return Section(spec["title"], [])
        disruptions = _disruptions(found)
        blocks: list[Block] = []
        if found:
            blocks.append(_recovery_table(self._figures, found))
        for patterns in spec["lines"]:
            blocks += self._charts(patterns, spec["mark"], disruptions)
        notes = [spec["note"]]
        if blocks:
            notes.append(time_note(self._answer))
        if blocks or spec["by"] != "variant":
            notes.append(self._answer.standings.left_out())
        blocks += breakdown(self._answer.standings, spec, self._by_key, self._vertices)
        return Section(spec["title"], blocks, sentences(*notes))

    def _recoveries(self, name: str | None) -> list[tuple[str, Recovery]]:
        if not name:
            return []
        results = self._answer.results
        return [(variant, each) for variant in self._variants for each in recoveries(results, variant, name)]

    def _matches(self, pattern: str) -> list[str]:
        """`wait[*]` stands for `wait[urgent]` and its like."""
        before, star, after = pattern.partition("[*]")
        measured = self._figures.estimates.keys()
        if not star:
            return sorted(measured & {pattern})
        return sorted(
            name for name in measured if name.startswith(f"{before}[") and name.endswith(f"]{after}")
        )

    def _charts(self, patterns: list[str], mark: str | None, disruptions: list[Span]) -> list[Chart]:
        """One metric has a line for each variant. Several share a chart, and each variant has its own."""
        matches = [name for pattern in patterns for name in self._matches(pattern)]
        metrics = [name for name in matches if self._answer.courses.is_drawn(self._variants, name)]
        if not metrics:
            return []
        if len(metrics) > 1:
            return list(self._shared_charts(patterns, metrics, mark, disruptions))
        self.drawn.update(metrics)
        spans = disruptions or self._marks(mark, self._variants)
        return [by_variant(self._answer, self._figures.measure(metrics[0]), spans)]

    def _shared_charts(
        self, patterns: list[str], metrics: list[str], mark: str | None, disruptions: list[Span]
    ) -> Iterator[Chart]:
        figures = self._figures
        names = {metric: self._line_name(metric, patterns) for metric in metrics}
        note = ""
        if len(metrics) > len(COLOURS):
            metrics = sorted(metrics, key=self._how_good)
            note = f"Not drawn: {first_few([names[metric] for metric in metrics[len(COLOURS) :]])}."
        colours = dict(zip(metrics, _OTHER_COLOURS, strict=False))
        lines = {
            variant: [Series(names[metric], colour, variant, metric) for metric, colour in colours.items()]
            for variant in self._variants
        }
        every = [each for own in lines.values() for each in own]
        title = capital(listing([figures.measure(name.replace("[*]", "")).label for name in patterns]))
        for variant, own in lines.items():
            heading = ": ".join(filter(None, [title, figures.name.among_others(variant)]))
            spans = disruptions or self._marks(mark, [variant])
            yield timeline(self._answer, heading, own, spans, every)._replace(note=note)

    def _how_good(self, metric: str) -> float:
        """Of more lines than there are colours, the worst are drawn."""
        estimate = next(iter(self._figures.estimates[metric].values()))
        if self._figures.measure(metric).better == "higher":
            return estimate.mean or 0
        return -(estimate.mean or 0)

    def _line_name(self, metric: str, patterns: list[str]) -> str:
        if len(patterns) > 1:
            return self._figures.measure(metric).label
        before, _, after = patterns[0].partition("*")
        return metric.removeprefix(before).removesuffix(after)

    def _marks(self, metric: str | None, variants: list[str]) -> list[Span]:
        """The spans in which the metric is surely above 0 in some variant."""
        results = self._answer.results
        if metric is None or metric not in results.kinds:
            return []
        bands = [results.band(variant, metric) for variant in variants]
        # With one replication, the mark shows what happened in it.
        is_on = np.any([np.fmin(band.low, band.mean) > 0 for band in bands], axis=0)
        edges = results.points.edges[np.flatnonzero(np.diff(np.r_[False, is_on, False]))]
        label = self._figures.measure(metric).label
        return [Span(label, start, end, ALERT) for start, end in edges.reshape(-1, 2).tolist()]


def _disruptions(found: list[tuple[str, Recovery]]) -> list[Span]:
    spans = Counter((each.start, each.end) for _, each in found)
    name = "disruption"
    if min(spans.values(), default=0) < len({variant for variant, _ in found}):
        name = "disruption, in any variant"
    return [Span(name, start, end, ALERT) for start, end in sorted(spans)]


def _recovery_table(figures: Figures, found: list[tuple[str, Recovery]]) -> Table:
    clock, rows = figures.clock, []
    for variant, each in found:
        when = f"from {clock.moment(each.start)}, for {clock.duration(each.end - each.start)}"
        row: list[Entry] = [figures.name(variant), when, f"{each.usual:.1%}", f"{each.lowest:.1%}"]
        if each.is_undecided:
            row += ["undecided", "–"]
        elif each.felt is None:
            row += ["not felt", "–"]
        else:
            row.append(_time_after(clock, each.start, each.felt, each.felt_between))
            row.append(_time_after(clock, each.end, each.recovered, each.recovered_between))
        rows.append(row)
    header = ["", "Disruption", "Usually filled", "At the worst", "Time until customers feel it"]
    header.append("Time to recover, from its end")
    note = ""
    if figures.has_intervals:
        note = "A range in brackets holds the times that the 95% band allows."
    if len(figures.variants) == 1:
        return table(header[1:], [row[1:] for row in rows], note=note)
    return table(header, rows, text_columns=(0, 1), note=note)


def _time_after(
    clock: Clock, origin: float, epoch: float | None, between: tuple[float | None, float | None]
) -> Cell:
    def since(later: float | None) -> str:
        if later is None:
            return "not recovered"
        return clock.duration(max(later - origin, 0))

    earliest, latest = map(since, between)
    if earliest == latest:
        return Cell(since(epoch))
    if between[1] is None:
        return Cell(since(epoch), f"({earliest} or more)")
    return Cell(since(epoch), f"({earliest} to {latest})")
