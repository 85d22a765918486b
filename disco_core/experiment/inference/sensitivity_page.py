"""What is said and shown of Sobol's indices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from disco_core.experiment.inference.explorer import Explorer
from disco_core.experiment.inference.sobol import Sobol
from disco_core.replication.varied import Input
from disco_core.study.plan.labels import Measures
from disco_core.study.report.elements.bars import Bar, ranked_bars
from disco_core.study.report.elements.frame import Block, Page, Section, Text
from disco_core.study.report.elements.table import Table, table
from disco_core.study.report.inputs.brief import Brief
from disco_core.study.report.inputs.effects import MOST_LEADING, effect_chart, input_measure, leading_first
from disco_core.study.report.inputs.sections import inputs_table
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, first_few

NEGLIGIBLE = 0.05
"""An input does not matter if the whole interval of its total index lies below this, and its estimate far."""

_SHARE = Measure("share", percent=True, called="total")
_MOST_CHARTS, _MOST_IN_BRIEF, _MOST_PLOTTED = 4, 8, 20_000


class Index(Struct, frozen=True):
    """An input's shares of the variance of a metric's expected value, with the half-widths at 95%."""

    metric: str
    input: str
    first: float
    total: float
    first_half_width: float
    total_half_width: float


class SensitivityView:
    """`rows` has the indices, metric after metric, with the inputs in the experiment's order."""

    def __init__(self, explorer: Explorer, metrics: list[str], sobol: Sobol, warnings: Sequence[str]) -> None:
        self._explorer, self._metrics, self._sobol, self._warnings = explorer, metrics, sobol, warnings
        self._measures = Measures.of(explorer.plan)
        self._labels = [_label(self._measures, each) for each in explorer.inputs]
        figures = np.array(
            [sobol.first, sobol.total, sobol.first_half_width, sobol.total_half_width]
        ).T.tolist()
        self.rows = [
            Index(metric, each.name, *cells)
            for metric, own in zip(metrics, figures, strict=True)
            for each, cells in zip(explorer.inputs, own, strict=True)
        ]
        self._explained = [
            at for at in map(metrics.index, leading_first(explorer.plan, metrics)) if sobol.is_explained[at]
        ]
        self._main = self._explained[:MOST_LEADING]

    def brief(self) -> Brief:
        """The answer, and the leading inputs of the main metrics."""
        header = ["total index", *(self._measure(at).label for at in self._main)]
        rows = []
        if self._main:
            order = np.argsort(-self._sobol.total[:, self._main].max(axis=1), kind="stable")
            rows = [
                [self._labels[row].label, *(self._total(row, at) for at in self._main)]
                for row in order[:_MOST_IN_BRIEF]
            ]
        return Brief(self._explorer.plan.experiment.name, self._headline(), self._lead(), header, rows)

    def page(self) -> Page:
        """The report."""
        explorer = self._explorer
        about = f"sensitivity to {explorer.extent}"
        certainty = (
            "An index is a share of the variance of a metric's expected value, as the inputs range over what "
            "is listed below. Each has its 95% interval. The model's own noise is no part of it."
        )
        sections = [
            *map(self._section, self._main),
            Section("Every metric", [self._overview()], id="metrics"),
            Section("The inputs", [inputs_table(explorer.plan)], id="inputs"),
        ]
        name = explorer.plan.experiment.name
        return Page(name, about, self._headline(), self._lead(), certainty, (), self._warnings, sections)

    def _headline(self) -> str:
        if not self._main and self._sobol.is_undecided.any():
            return "There were too few runs to tell which inputs matter"
        if not self._main and self._sobol.chance.any():
            return "No input was seen to matter beside the model's own noise"
        if not self._main:
            return "No input changes any metric"
        at = self._main[0]
        order = self._order(at)
        claim = f"{self._measure(at).title} depends most on {self._labels[order[0]].label}"
        if self._has_clear_leader(at):
            return claim
        return f"{claim} or on {self._labels[order[1]].label}"

    def _has_clear_leader(self, at: int) -> bool:
        leaders = self._order(at)[:2]
        if len(leaders) == 1:
            return True
        first, second = self._sobol.total[leaders, at]
        return bool(first - second > np.hypot(*self._sobol.total_half_width[leaders, at]))

    def _lead(self) -> list[tuple[str, str]]:
        lead = []
        for at in self._main[:1]:
            row = self._order(at)[0]
            sentence = f"{self._labels[row].title} explains {self._total(row, at)} of its uncertainty."
            if self._has_clear_leader(at):
                sentence += " Measure that first."
            lead.append((self._measure(at).title, sentence))
            if self._sobol.chance[at]:
                share = f"{self._sobol.chance[at]:.0%}"
                lead.append(
                    ("Chance", f"It is left out above, and makes {share} of the variance between runs.")
                )
        idle = self._idle(self._explained)
        if idle:
            lead.append(
                ("No matter", f"{capital(first_few(idle, 8))}: under {NEGLIGIBLE:.0%} of any metric's.")
            )
        return lead

    def _section(self, at: int) -> Section:
        sobol, measure, bars = self._sobol, self._measure(at), []
        order = self._order(at)
        for row in order:
            total, arm = float(sobol.total[row, at]), float(sobol.total_half_width[row, at])
            alone = _SHARE.text(sobol.first[row, at], sobol.first_half_width[row, at], digits=2)
            bars.append(
                Bar(self._labels[row].title, total, max(total - arm, 0), min(total + arm, 1), [alone])
            )
        blocks: list[Block] = [ranked_bars("", _SHARE, bars, noun="Input", more=["Alone"], is_sorted=True)]
        idle = self._idle([at])
        if idle:
            blocks.append(Text(f"These do not matter here: {first_few(idle, 12)}."))
        shares, values = sobol.shares[:_MOST_PLOTTED], sobol.values[:_MOST_PLOTTED, at]
        inputs = list(self._explorer.values(shares).values())
        for row in order[:_MOST_CHARTS]:
            if self._labels[row].label not in idle:
                axis = input_measure(self._measures, self._explorer.inputs[row])
                blocks.append(effect_chart(measure, axis, inputs[row], values))
        note = ""
        if at == self._main[0]:
            note = "The total is all that an input has a hand in. Alone is what knowing just it would remove."
        return Section(measure.title, blocks, note)

    def _overview(self) -> Table:
        rows = []
        for metric in leading_first(self._explorer.plan, self._metrics):
            at = self._metrics.index(metric)
            leader, total = "none was seen", "–"
            if self._sobol.is_undecided[at]:
                leader = "too few runs to tell"
            if self._sobol.is_explained[at]:
                row = self._order(at)[0]
                leader, total = self._labels[row].label, self._total(row, at)
            rows.append([self._measure(at).title, leader, total, f"{self._sobol.chance[at]:.0%}"])
        return table(["Metric", "Leading input", "Its total", "Chance"], rows, text_columns=(0, 1), shown=10)

    def _idle(self, metrics: list[int]) -> list[str]:
        """The inputs that are known not to matter to any of these."""
        if not metrics:
            return []
        total, arm = self._sobol.total[:, metrics], self._sobol.total_half_width[:, metrics]
        is_idle = ((total + arm < NEGLIGIBLE) & (total < NEGLIGIBLE / 5)).all(axis=1)
        return [self._labels[row].label for row in np.flatnonzero(is_idle)]

    def _order(self, at: int) -> list[int]:
        return list(np.argsort(-self._sobol.total[:, at], kind="stable").tolist())

    def _total(self, row: int, at: int) -> str:
        return _SHARE.text(self._sobol.total[row, at], self._sobol.total_half_width[row, at], digits=2)

    def _measure(self, at: int) -> Measure:
        return self._measures(self._metrics[at])


def _label(measures: Measures, drawn: Input) -> Measure:
    """What is uncertain, whether a value is drawn for it or a factor."""
    return Measure(drawn.name, called=measures.input_label(drawn.name))
