"""The report of a design. It goes by the inputs, since there may be a million rows."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from disco_core.replication.varied import Input, Values
from disco_core.study.analysis.inputs.values import values_of
from disco_core.study.analysis.intervals import Floats
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.labels import Measures
from disco_core.study.report.elements.frame import Block, Page, Section
from disco_core.study.report.elements.table import Group, Table, table
from disco_core.study.report.inputs.brief import Brief
from disco_core.study.report.inputs.effects import (
    MOST_LEADING,
    effect_chart,
    explained_share,
    input_measure,
    leading_first,
)
from disco_core.study.report.parts.provenance import unfinished_section
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import counted, first_few

_MOST_CHARTS = 4
_MOST_IN_BRIEF = 8
_MOST_RANKED = 12
_MOST_ROWS_LOOKED_AT = 50_000
_ROWS_AT_AN_END = 5
_NOTICEABLE = 0.02


class _Response(NamedTuple):
    """A metric's estimate in each row, and the inputs by the share of its variance that each explains."""

    measure: Measure
    means: Floats
    shares: dict[int, float]


class DesignView:
    """What the report, the terminal and a notebook say of a design, under its first variant."""

    def __init__(self, results: Analysis) -> None:
        assert results.design
        self._results, self._rows = results, results.design
        self._variant, self._measures = next(iter(results.plan.jobs)), Measures.of(results.plan)
        inputs = values_of(results, self._variant, np.arange(self._rows.count))
        self._inputs: list[tuple[Input, Values]] = inputs[: len(inputs) - self._drawn_count]
        self._labels = [input_measure(self._measures, each) for each, _ in self._inputs]

    @cached_property
    def headline(self) -> str:
        """The range of the first metric, and what it depends on most."""
        if not self._responses:
            return f"No metric differs over the {counted(self._rows.count, 'row')} of the design"
        measure, means, shares = self._responses[0]
        low, high = measure.brief(np.nanmin(means), np.nanmax(means))
        at, share = next(iter(shares.items()))
        if share < _NOTICEABLE:
            return f"{measure.title} ranges from {low} to {high}"
        return f"{measure.title} ranges from {low} to {high}, and follows {self._labels[at].label} most"

    def brief(self) -> Brief:
        """The headline, and the ranges of the first metrics."""
        header, rows = self._ranges()
        results = self._results
        progress = (
            f"{results.finished_count:,} of {counted(len(results.replications), 'replication')} finished."
        )
        lead = [("Design", f"{counted(self._rows.count, 'row')}. {progress}")]
        return Brief(results.experiment.name, self.headline, lead, header, rows[:_MOST_IN_BRIEF])

    def _ranges(self) -> tuple[list[str], list[list[str]]]:
        rows = []
        for metric, means in self._means.items():
            measure = self._measures(metric)
            rows.append([measure.title, *map(measure.text, np.nanquantile(means, [0, 0.5, 1]).tolist())])
        return ["Over the rows", "Least", "Median", "Greatest"], rows

    def page(self, stamp: str = "") -> Page:
        """The whole report."""
        results, count = self._results, self._rows.count
        about = f"a design of {counted(count, 'row')}, {counted(results.finished_count, 'replication')}"
        certainty = ""
        if len(results.plan.jobs) > 1:
            certainty = f'This page shows the rows under "{self._variant}". The summary has all variants.'
        sections = [self._section(each) for each in self._responses]
        note = ""
        if len(self._responses) < len(self._means):
            note = f"{len(self._responses)} of the {len(self._means):,} metrics are drawn above."
        sections.append(Section("The design", [self._design_table(), table(*self._ranges())], note, "design"))
        return Page(
            results.experiment.name,
            about,
            self.headline,
            certainty=certainty,
            warnings=results.warnings,
            sections=[unfinished_section(results), *sections],
            stamp=stamp,
        )

    @property
    def _drawn_count(self) -> int:
        varied = self._results.plan.jobs[self._variant].varied
        assert varied
        return len(varied.drawn)

    @cached_property
    def _means(self) -> dict[str, Floats]:
        metrics = leading_first(self._results.plan, self._rows.metrics)
        means = {metric: self._rows.means(self._variant, metric) for metric in metrics}
        return {metric: own for metric, own in means.items() if np.isfinite(own).any()}

    @cached_property
    def _responses(self) -> list[_Response]:
        varied = [metric for metric, means in self._means.items() if np.nanmin(means) < np.nanmax(means)]
        responses = []
        for metric in varied[:_MOST_RANKED]:
            shares = {at: explained_share(*self._pairs(at, metric)) for at in range(len(self._inputs))}
            ranked = dict(sorted(shares.items(), key=lambda pair: -pair[1]))
            responses.append(_Response(self._measures(metric), self._means[metric], ranked))
        if self._results.plan.model.is_function:  # It says nothing of which metrics matter.
            responses.sort(key=lambda each: (not each.measure.better, -round(sum(each.shares.values()), 1)))
        return responses[:MOST_LEADING]

    def _pairs(self, at: int, metric: str) -> tuple[Values, Floats]:
        """An input's value and a metric's, in some of the rows that have both."""
        rows = self._looked_at[np.isfinite(self._means[metric][self._looked_at])]
        inputs = self._inputs[at][1][rows]
        if inputs.dtype.kind == "f" and np.isnan(inputs).any():
            inputs = np.array([setting_text(_or_blank(value)) for value in inputs.tolist()], object)
        return inputs, self._means[metric][rows]

    @cached_property
    def _looked_at(self) -> Values:
        has_any = np.logical_or.reduce([np.isfinite(means) for means in self._means.values()])
        return np.random.default_rng(0).permutation(np.flatnonzero(has_any))[:_MOST_ROWS_LOOKED_AT]

    def _section(self, response: _Response) -> Section:
        measure = response.measure
        blocks: list[Block] = []
        for at, share in list(response.shares.items())[:_MOST_CHARTS]:
            drawn = effect_chart(measure, self._labels[at], *self._pairs(at, measure.name))
            note = f"{self._labels[at].title} alone explains {share:.0%} of the variance."
            blocks.append(drawn._replace(note=note))
        blocks.append(self._ends(response))
        return Section(measure.title, blocks, "Each dot is a row, and the line is their mean.")

    def _ends(self, response: _Response) -> Table:
        order = np.argsort(response.means)[: np.isfinite(response.means).sum()]
        rows = list(dict.fromkeys([*order[:_ROWS_AT_AN_END].tolist(), *order[-_ROWS_AT_AN_END:].tolist()]))
        leaders = list(response.shares)[:_MOST_CHARTS]
        body: list[Group | list[str]] = []
        for place, row in enumerate(rows):
            if len(order) > len(rows) and not place % _ROWS_AT_AN_END:
                body.append(Group(("Lowest", "Highest")[place > 0]))
            values = [self._inputs[at][1][row : row + 1].tolist()[0] for at in leaders]
            name = self._results.experiment.row_name(self._variant, row)
            texts = [setting_text(_or_blank(value)) for value in values]
            body.append([name, *texts, response.measure.text(response.means[row])])
        header = ["Row", *(self._labels[at].title for at in leaders), response.measure.title]
        note = ""
        if not self._results.exact:
            note = "Chance helps a row to an end of this list, so run it again before you rely on its figure."
        return table(header, body, title="The lowest and the highest rows", note=note)

    def _design_table(self) -> Table:
        body = []
        for label, (_, values) in zip(self._labels, self._inputs, strict=True):
            if values.dtype.kind in "iuf" and not np.isnan(values).all():
                distinct = np.unique(values[~np.isnan(values)])
                text = " to ".join(dict.fromkeys(label.brief(distinct[0], distinct[-1])))
            else:
                distinct = np.unique(values.astype(str))
                text = first_few(distinct.tolist())
            body.append([label.title, text, f"{len(distinct):,}"])
        return table(["Input", "Values", "Distinct"], body, text_columns=(0, 1))


def _or_blank(value: object) -> object:
    if value != value:
        return None
    return value
