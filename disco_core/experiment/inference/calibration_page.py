"""What is said and shown of a calibration."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from disco_core.experiment.inference.diagnosis import Finding, diagnose
from disco_core.experiment.inference.explorer import Explorer
from disco_core.study.analysis.inputs.validation import Match
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.labels import Measures
from disco_core.study.report.elements.bars import Range, ranges
from disco_core.study.report.elements.chart import COLOURS, Chart, Line, chart
from disco_core.study.report.elements.frame import Block, Page, Section, Text
from disco_core.study.report.elements.table import Tone
from disco_core.study.report.input_leads import observed_measure, span_text
from disco_core.study.report.inputs.brief import Brief
from disco_core.study.report.inputs.effects import input_measure
from disco_core.study.report.inputs.sections import inputs_table, observed_blocks
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, elide, first_few, listing

_MOST_CHARTS, _BINS, _MOST_DOTS = 6, 24, 400
_FEW, _MOST_LISTED = 0.025, 80
_TONES: dict[Finding, Tone] = {Finding.AT_MIN: "bad", Finding.AT_MAX: "bad", Finding.ENTANGLED: "bad"}
_DRAWS = Measure("draws", percent=True, called="share of the draws")


class Narrowed(Struct, frozen=True):
    """An input's median, and its 95% range."""

    input: str
    median: Any
    low: Any
    high: Any


class CalibrationView:
    """`shares` has a row for each draw. `draws` has each input's values, and `ranges` its range."""

    def __init__(self, explorer: Explorer, shares: Floats, matches: Sequence[Match], fits: bool) -> None:
        self._explorer, self._matches, self._fits = explorer, matches, fits
        self._measures = Measures.of(explorer.plan)
        self._labels = [input_measure(self._measures, each) for each in explorer.inputs]
        self.diagnosis = diagnose(explorer.inputs, shares)
        self.draws = list(explorer.values(shares).values())
        levels = np.tile([[0.5], [0.025], [0.975]], len(explorer.inputs))
        self._before = [own.tolist() for own in explorer.values(levels).values()]
        is_unknown = [not each.varies for each in explorer.inputs]
        levels[:, is_unknown] = np.quantile(shares, levels[:, 0], axis=0)[:, is_unknown]
        self.ranges = [Narrowed(name, *own.tolist()) for name, own in explorer.values(levels).items()]

    def brief(self) -> Brief:
        """The answer, and each input's range."""
        rows = []
        for at, found in enumerate(self.ranges):
            finding, before = self.diagnosis.findings[at].value, self._before[at]
            texts = (
                self._text(at, found.median),
                self._found(at),
                self._span(at, *before[1:]),
            )
            rows.append([self._labels[at].label, finding, *texts])
        header = ["", "", "median", "95% range", "before"]
        return Brief(self._explorer.plan.experiment.name, self._headline(), self._lead(), header, rows, 2)

    def page(self, warnings: Sequence[str]) -> Page:
        """The report."""
        explorer = self._explorer
        about = f"calibration of {explorer.extent}"
        certainty = (
            "Each range holds 95% of the values that could have given the observed, if the model is right."
        )
        if not self._fits:
            certainty = "The ranges are those of the values that come nearest, and are not to be relied on."
        assumed: list[Block] = [inputs_table(explorer.plan)]
        if self._fits:
            assumed.append(
                Text("experiment.yaml, beside this page, has the narrowed inputs. Add variants to it.")
            )
        sections = [
            Section("The inputs", self._input_blocks(), "A grey line is the range before.", "inputs"),
            Section(
                "Against what was observed",
                observed_blocks(self._matches, self._measures),
                "From fresh replications at these inputs.",
                "observed",
            ),
            Section("What was assumed", assumed, id="assumed"),
        ]
        name = explorer.plan.experiment.name
        return Page(name, about, self._headline(), self._lead(), certainty, (), warnings, sections)

    def _headline(self) -> str:
        if not self._fits:
            return "No value of the inputs gives what was observed"
        narrowed = [at for at, finding in enumerate(self.diagnosis.findings) if finding is Finding.NARROWED]
        if not narrowed:
            return "The model can give what was observed, but that pins no input down by itself"
        span = self._found(narrowed[0])
        return f"The model can give what was observed, if {self._labels[narrowed[0]].label} is {span}"

    def _lead(self) -> list[tuple[str, str]]:
        lead = []
        for match in self._matches:
            if match.is_possible is False:
                title = observed_measure(match, self._measures).title
                lead.append((title, f"{capital(match.gap(self._measures))}, at the best inputs."))
        if not self._fits:
            advice = (
                "Widen a range, add an input, give an observation its sd, or look for what the model lacks."
            )
            lead.append(("What to do", advice))
        for finding, topic in _TOPICS.items():
            names = [
                label.label
                for label, own in zip(self._labels, self.diagnosis.findings, strict=True)
                if own is finding
            ]
            if names:
                lead.append((topic, f"{capital(first_few(names))}."))
        for pair in self.diagnosis.pairs[:3]:
            names = [self._labels[pair[0]].label, self._labels[pair[1]].label]
            lead.append(("Not told apart", f"{capital(listing(names))}."))
        return lead

    def _input_blocks(self) -> list[Block]:
        numeric = [at for at, values in enumerate(self.draws) if values.dtype.kind in "iuf"]
        rows = []
        for at, found in enumerate(self.ranges):
            label, finding = self._labels[at], self.diagnosis.findings[at]
            if at in numeric:
                figures, tone = (found.low, found.high, found.median), _TONES.get(finding, "muted")
                rows.append(Range(label.title, label, *figures, finding.value, tone, self._before[at][1:]))
            else:
                rows.append(Range(label.title, label, None, None, None, self._found(at)))
        blocks: list[Block] = [ranges("", rows, headings=("", "95% range", "Median"))]
        unknown = [at for at in numeric if not self._explorer.inputs[at].varies]
        blocks += map(self._histogram, unknown[:_MOST_CHARTS])
        pairs = [(one, other) for one, other, _ in self.diagnosis.pairs if {one, other} <= {*numeric}]
        if len(unknown) == 2 and not pairs:
            pairs = [(unknown[0], unknown[1])]
        return blocks + [self._cloud(one, other) for one, other in pairs[:2]]

    def _histogram(self, at: int) -> Chart:
        values = self.draws[at]
        bins: Any = _BINS
        if values.dtype.kind in "iu" and np.ptp(values) < _BINS:
            bins = np.arange(values.min() - 0.5, values.max() + 1)
        counts, edges = np.histogram(values, bins)
        line = Line("", edges, counts / len(values), style="bars", colour=COLOURS[0])
        return chart(f"Draws of {self._labels[at].label}", self._labels[at], _DRAWS, [line])

    def _cloud(self, one: int, other: int) -> Chart:
        dots = Line("", self.draws[one][:_MOST_DOTS], self.draws[other][:_MOST_DOTS], style="dots")
        title = f"{self._labels[other].title} against {self._labels[one].label}"
        return chart(title, self._labels[one], self._labels[other], [dots], note="Each dot is a draw.")

    def _text(self, at: int, value: Any) -> str:
        if self.draws[at].dtype.kind in "iuf":
            return self._labels[at].text(value, digits=3)
        return setting_text(value)

    def _found(self, at: int) -> str:
        """An input's range or, as texts have no order, those that have more than a few of the draws."""
        if self.draws[at].dtype.kind in "iuf":
            return self._span(at, self.ranges[at].low, self.ranges[at].high)
        counts = Counter(map(setting_text, self.draws[at].tolist())).most_common()
        least = min(_FEW * len(self.draws[at]), counts[0][1])
        return elide(" or ".join(text for text, count in counts if count >= least), _MOST_LISTED)

    def _span(self, at: int, low: Any, high: Any) -> str:
        if self.draws[at].dtype.kind in "iuf":
            return span_text(self._labels[at], low, high)
        return " to ".join(dict.fromkeys(map(setting_text, (low, high))))


_TOPICS = {
    Finding.AT_MIN: "At the lower edge",
    Finding.AT_MAX: "At the upper edge",
    Finding.UNCHANGED: "Hardly narrowed",
}
