"""The sections of a run's report on what was observed, and on what is uncertain."""

from __future__ import annotations

import os
from collections.abc import Sequence

from disco_core.replication.varied import Input, InputTable
from disco_core.scenario.distributions import UNIFORM
from disco_core.study.analysis.inputs.uncertainty import Uncertainty, uncertainties
from disco_core.study.analysis.inputs.validation import ENOUGH_RUNS, Match
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.labels import Measures
from disco_core.study.plan.plan import Plan
from disco_core.study.report.elements.bars import Range, ranges
from disco_core.study.report.elements.chart import COLOURS, INK, Chart, Line, chart
from disco_core.study.report.elements.frame import Block, Section
from disco_core.study.report.elements.table import Cell, Entry, Group, Table, Tone, table
from disco_core.study.report.figures import Figures
from disco_core.study.report.input_leads import observed_measure, observed_sentence, span_text
from disco_core.study.report.inputs.effects import input_measure
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, counted, first_few

_VERDICTS: dict[bool | None, tuple[str, Tone]] = {
    True: ("within", "good"),
    False: ("outside", "bad"),
    None: ("undecided", "muted"),
}
_MOST_VARIANTS = 6


def observed_blocks(matches: Sequence[Match], measures: Measures) -> list[Block]:
    """A table of the single figures, and a chart for each curve."""
    rows = []
    for match in matches:
        if not match.gauge.is_curve:
            measure = observed_measure(match, measures)
            name = measure.title
            if match.gauge.over > 1:
                name += f", over {match.gauge.over:,} runs"
            figures = float(match.low[0]), float(match.high[0]), float(match.gauge.values[0])
            rows.append(Range(name, measure, *figures, *_VERDICTS[match.is_possible]))
    blocks: list[Block] = [_curve(match, measures) for match in matches if match.gauge.is_curve]
    if rows:
        blocks.insert(0, ranges("", rows, headings=("", "Model, 95%", "Observed")))
    return blocks


def observed_section(results: Analysis) -> Section:
    """Each observed figure and curve beside the model's range. It has no blocks if nothing was observed."""
    measures, log = Measures.of(results.plan), results.input_log
    note = f"{observed_sentence(results.matches, measures)} The ranges are from "
    note += counted(len(log.repnos), "replication")
    if len(results.plan.jobs) > 1:
        note += f" of “{log.variant}”"
    if len(log.repnos) < ENOUGH_RUNS and not results.exact:
        note += ", which is few, so they are widened"
    return Section(
        "Against what was observed", observed_blocks(results.matches, measures), f"{note}.", "observed"
    )


def uncertain_section(figures: Figures) -> Section:
    """How well the main means are known, and how much one run may differ. Empty if no input is uncertain."""
    if not figures.results.experiment.uncertain:
        return Section("", [])
    note = (
        "Each replication drew its inputs. The long-run mean is as well known as those inputs are, and more "
        "replications hardly narrow it. One run adds chance to that. Every range is of 95%."
    )
    return Section(
        "What is not known",
        [_uncertainty_table(figures), inputs_table(figures.results.plan)],
        note,
        "uncertain",
    )


def _uncertainty_table(figures: Figures) -> Table:
    variants = figures.variants[:_MOST_VARIANTS]
    estimates = [figures.estimates[each.name].get(variant) for variant in variants for each in figures.main]
    found = list(uncertainties(figures.results, list(filter(None, estimates))))
    header = ["", "Estimate", "The long-run mean", "One run"]
    if len(variants) > 1:
        header.append("The long-run change")
    rows: list[Group | list[str]] = []
    for measure in figures.main:
        own = [each for each in found if each.metric == measure.name]
        if len(variants) == 1:
            rows += [[measure.title, *_ranges(each, measure)[:3]] for each in own]
        else:
            rows += [
                Group(measure.title),
                *([figures.name(each.variant), *_ranges(each, measure)] for each in own),
            ]
    note = ""
    if len(variants) < len(figures.variants):
        note = f"These are the first {len(variants)} variants. The view uncertainty has them all."
    return table(header, rows, note=note)


def inputs_table(plan: Plan) -> Table:
    """What each uncertain input is drawn from."""
    measures = Measures.of(plan)
    bound = {each.name: each for job in plan.jobs.values() if job.varied for each in job.varied.drawn}
    rows: list[list[Entry]] = []
    for given in plan.experiment.uncertain:
        remark = ""
        if given.varies:
            remark = "differs from run to run"
        source = _source(bound.get(given.name, given), given.table)
        rows.append([input_measure(measures, given).title, Cell(source, remark, "muted")])
    return table(["Input", "Drawn from"], rows, text_columns=(0, 1))


def _ranges(found: Uncertainty, measure: Measure) -> list[str]:
    return [
        measure.text(found.mean, digits=3),
        span_text(measure, found.mean_low, found.mean_high),
        span_text(measure, found.run_low, found.run_high),
        span_text(measure, found.difference_low, found.difference_high, change=True),
    ]


def _source(drawn: Input, draws: InputTable | None) -> str:
    if draws:
        return f"{counted(draws.rows, 'row')} of {os.path.basename(draws.file) or 'a table'}"
    if drawn.choices:
        return first_few(list(map(setting_text, drawn.choices)), 8)
    text = drawn.law.text
    if drawn.law.kind == UNIFORM:
        text = " to ".join(map(setting_text, drawn.law.numbers))
    if drawn.step:
        return f"{text}, in steps of {setting_text(drawn.step)}"
    if drawn.is_count:
        return f"{text}, to a whole number"
    return text


def _curve(match: Match, measures: Measures) -> Chart:
    gauge, measure = match.gauge, observed_measure(match, measures)
    lines = [
        Line("observed", gauge.times, gauge.values, style="dots", colour=INK),
        Line(
            "model, with its 95% range", gauge.times, match.middle, match.low, match.high, colour=COLOURS[0]
        ),
    ]
    verdict = {
        True: "The model could have produced this curve",
        False: "The model could hardly have produced this curve",
        None: "There are too few replications to tell",
    }[match.is_possible]
    note = f"{verdict}. {capital(match.gap(measures))}."
    return chart(f"{measure.title} over time", measures.clock, measure, lines, note=note)
