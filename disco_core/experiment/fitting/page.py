"""The report of a fit: the verdict, the log beside the model, each input beside its data, and the reading."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from disco_core.experiment.fitting.checking import Comparison
from disco_core.experiment.fitting.result import Fit
from disco_core.scenario.fitted import FittedInput
from disco_core.study.analysis.inputs.validation import Validation
from disco_core.study.analysis.intervals import Flags, Floats
from disco_core.study.report.elements.axes import Labels, Scale
from disco_core.study.report.elements.bars import Range, ranges
from disco_core.study.report.elements.chart import Line, chart
from disco_core.study.report.elements.frame import Block, Facts, Page, Section
from disco_core.study.report.elements.table import table
from disco_core.study.wording.measures import Measure

_MOST_CHARTS = 40
_LOG, _MODEL = "#1c2733", "#0072b2"
_PLAIN = Measure("")


def page_of(fit: Fit) -> str:
    """The report, as one page of HTML."""
    account, check = fit.account, fit.check
    figures = ranges(
        "Figures",
        [_range(fit, figure) for figure in check.figures],
        headings=("", "Model", "Log"),
        note="The model's range holds 95% of the logs of this length that it could give.",
    )
    left_out = [[f"{count:,}", cause] for cause, count in account.left_out.items()]
    reading: list[Block] = [table(["Role", "Column", "Read as"], account.readings, text_columns=(0, 1, 2))]
    if left_out:
        reading.append(table(["Rows left out", "Because"], left_out, text_columns=(0, 1)))
    return Page(
        fit.experiment.resolve().parent.name,
        f"{account.rows:,} rows · {check.replications:,} replications",
        fit.headline,
        list(_lead(fit)),
        fit.fitted.replication,
        warnings=account.notes,
        sections=[
            Section(
                "The log beside the model",
                [figures, *(_course(fit, each) for each in check.comparisons)],
                id="check",
            ),
            Section("The data beside each input", list(_inputs(fit)), id="inputs"),
            Section("How the log was read", reading, id="reading"),
        ],
    ).html()


def _lead(fit: Fit) -> Iterator[tuple[str, str]]:
    """The sentences under the headline, each with its topic. What disagrees comes first."""
    yield from (_sentence(fit, figure) for figure in fit.check.misses)
    for comparison in fit.check.comparisons:
        if not comparison.agrees:
            topic = f"{fit.check.measure(comparison.course.metric).title} over time"
            where = f"{comparison.misses} of the {comparison.spans} periods"
            yield topic, f"The log lies outside the model's range in {where}."
    agreeing = [figure for figure in fit.check.figures if figure.inside]
    yield from (_sentence(fit, figure) for figure in agreeing[:2])
    yield from fit.fitted.summary
    if fit.agrees:
        yield "Next", "Edit the tables in scenario, and try a change with disco run experiment.yaml."
    else:
        yield "Next", "The experiment's uncertain inputs were widened. Run disco calibrate experiment.yaml."


def _sentence(fit: Fit, figure: Validation) -> tuple[str, str]:
    measure = fit.check.measure(figure.metric)
    seen, low, high = measure.brief(figure.observed, figure.low, figure.high)
    return measure.title, f"The log has {seen}, and the model gives {low} to {high}."


def _range(fit: Fit, figure: Validation) -> Range:
    measure = fit.check.measure(figure.metric)
    row = Range(measure.title, measure, figure.low, figure.high, figure.observed)
    if figure.inside is None:
        return row
    if figure.inside:
        return row._replace(verdict="inside", tone="good")
    return row._replace(verdict="outside", tone="bad")


def _course(fit: Fit, comparison: Comparison) -> Block:
    course, measures = comparison.course, fit.check.measures
    middles = (np.arange(np.size(course.values)) + 0.5) * course.span
    scale: Scale = measures.clock
    if course.ticks:
        scale = Labels(list(course.ticks))
    lines = [
        Line("log", middles, course.values, style="dots", colour=_LOG),
        Line("model", middles, comparison.mean, comparison.low, comparison.high, colour=_MODEL),
    ]
    measure = measures(course.metric)
    shown = _range_of(middles, np.isfinite(np.asarray(course.values, float)), course.span)
    return chart(f"{measure.title}, by the time of arrival", scale, measure, lines, x_range=shown)


def _range_of(x: Floats, has_data: Flags, margin: float) -> tuple[float, float] | None:
    """The part of an axis that has data, such as the opening hours."""
    if not has_data.any():
        return None
    return max(float(x[has_data].min()) - margin, 0), float(x[has_data].max()) + margin


def _inputs(fit: Fit) -> Iterator[Block]:
    """The first of them have a picture, and the rest their words."""
    pictured = [each for each in fit.fitted.inputs if np.size(each.x) > 1][:_MOST_CHARTS]
    shown = set(map(id, pictured))
    yield from (_picture(fit, each) for each in pictured)
    others = {each.title: each.text for each in fit.fitted.inputs if id(each) not in shown}
    if others:
        yield Facts(others)


def _picture(fit: Fit, fitted: FittedInput) -> Block:
    x, x_title, shown = np.asarray(fitted.x, float), fitted.x_label, None
    scale: Scale = _PLAIN
    if fitted.ticks:
        scale = Labels(list(fitted.ticks))
    elif x_title == "time":
        scale, x_title = Measure("time", unit="time", clock=fit.check.measures.clock), ""
    log = Line("log", x, fitted.data, style="dots", colour=_LOG)
    model = Line("model", x, fitted.fit, colour=_MODEL)
    if fitted.is_stepped:
        step = x[-1] - x[-2]
        log, model = log._replace(x=x + step / 2), model._replace(x=np.append(x, x[-1] + step), style="steps")
        shown = _range_of(x + step / 2, np.asarray(fitted.fit) > 0, 2 * step)
    y = Measure("", percent=fitted.is_share)
    return chart(
        fitted.title,
        scale,
        y,
        [log, model],
        x_range=shown,
        x_title=x_title,
        unit=fitted.y_label,
        note=fitted.text,
    )
