"""Metrics over simulated time: a line in its band for each variant that is shown."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from disco_core.study.report.answer import Answer
from disco_core.study.report.courses import Course
from disco_core.study.report.elements.chart import Chart, Line, Span, chart
from disco_core.study.report.elements.frame import Section
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import first_few, sentences

_MOST_CHARTS = 12
_LONGEST_BRIDGE = 1.5
"""In spans: a line goes on over one empty span, and not over two."""


class Series(NamedTuple):
    """A line to draw: its name in the legend and its colour, and whose course of which metric it is."""

    name: str
    colour: str
    variant: str
    metric: str


def time_section(answer: Answer, drawn: Collection[str]) -> Section:
    """The main metrics that have a course, or all of a function's, but for those that are `drawn` already."""
    figures, results, variants = answer.figures, answer.results, list(answer.standings.colours)
    names = [measure.name for measure in figures.main]
    if results.plan.model.is_function:
        names += figures.estimates
    timed = [
        name for name in dict.fromkeys(names) if name not in drawn and answer.courses.is_drawn(variants, name)
    ]
    charts = [by_variant(answer, figures.measure(name)) for name in timed[:_MOST_CHARTS]]
    notes = [time_note(answer), answer.standings.left_out()]
    if results.experiment.sampling and results.experiment.sampling.stop_when:
        notes.append("A replication that has ended keeps its last levels.")
    if timed[_MOST_CHARTS:]:
        notes.append(
            f"Not drawn: {first_few([figures.measure(name).label for name in timed[_MOST_CHARTS:]])}."
        )
    return Section("Over time", charts, sentences(*notes), "time")


def time_note(answer: Answer) -> str:
    """What the lines that were drawn so far are."""
    note = "The one replication."
    if answer.figures.has_intervals:
        note = "Means over the replications, each in its 95% band."
    elif answer.results.rounds > 1:
        note = "Means over the replications."
    if answer.courses.has_trimmed:
        return f"{note} A line stops where it would rest on few observations."
    return note


def by_variant(answer: Answer, measure: Measure, spans: Sequence[Span] = ()) -> Chart:
    """One metric, with a line for each variant that is shown."""
    colours = answer.standings.colours.items()
    lines = [Series(answer.figures.name(name), colour, name, measure.name) for name, colour in colours]
    return timeline(answer, measure.title, lines, spans)


def timeline(
    answer: Answer, title: str, lines: list[Series], spans: Sequence[Span] = (), alike: Sequence[Series] = ()
) -> Chart:
    """The first line's metric gives the unit. The height also suits the lines that are `alike`."""
    results, clock = answer.results, answer.figures.clock
    measure = answer.figures.measure(lines[0].metric)
    courses = [answer.courses(each.variant, each.metric) for each in lines]
    is_sampled = results.points.is_sampled
    drawn = [_line(each, course, is_sampled) for each, course in zip(lines, courses, strict=True)]
    end = results.points.edges[-1]
    if results.points.is_sampled:
        end = max(course.end.max(initial=0) for course in courses)
    warmup = results.experiment.warmup
    if warmup:
        spans = [Span("warm-up, not counted", 0, warmup), *spans]
    unit = ""
    if results.kinds[measure.name] == "count":
        unit = f"{measure.axis_unit} {clock.per(results.points.unit)}".lstrip()
    others = [answer.courses(each.variant, each.metric) for each in alike]
    return chart(
        title,
        clock,
        measure,
        drawn,
        spans=spans,
        x_range=(0, end),
        y_range=_extent([*courses, *others], warmup, measure),
        unit=unit,
    )


def _line(series: Series, course: Course, is_sampled: bool) -> Line:
    """It breaks off where nothing was observed for a while, as at night."""
    epochs = course.end
    if not is_sampled:
        epochs = (course.start + course.end) / 2
    pauses = course.start[1:] - course.end[:-1]
    breaks = np.flatnonzero(pauses > _LONGEST_BRIDGE * (course.end - course.start)[:-1]) + 1
    x, mean, low, high = np.insert([epochs, course.mean, course.low, course.high], breaks, np.nan, axis=1)
    return Line(series.name, x, mean, low, high, colour=series.colour)


def _extent(courses: list[Course], warmup: float, measure: Measure) -> list[float]:
    """The range to show. A spike in the warm-up may run off it, and so may a band where no mean can."""
    mean, low, high, end = np.hstack([[each.mean, each.low, each.high, each.end] for each in courses])
    is_measured = end > warmup
    if not is_measured.any():
        return []
    least, most = mean[is_measured].min(), mean[is_measured].max()
    room = max(most - least, 2 * np.median(np.nan_to_num(high - low)[is_measured]))
    ends = np.fmin(low, mean).min(), np.fmax(high, mean).max()
    lowest, highest = np.clip(ends, least - room / 2, most + room / 2)
    if mean.min() >= 0:
        lowest = max(lowest, 0)
    if measure.percent and mean.max() <= 1:
        highest = min(highest, 1)
    return [lowest, highest]
