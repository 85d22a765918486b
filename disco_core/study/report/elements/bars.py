"""Tables with a picture in each row: ranked bars with intervals, and ranges with an observed mark."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from disco_core.study.report.elements.axes import Axis, spaced
from disco_core.study.report.elements.chart import COLOURS, INK
from disco_core.study.report.elements.table import Cell, Entry, Mark, Shape, Strip, Table, Tone, table
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.numbers import Ticks

_STRIP_PX = 190
_LABELLED = (6, 94)
"""A label nearer to an end of its strip would hang over the next column."""


class Bar(NamedTuple):
    """A value with its interval. `more` has the texts of any further columns."""

    name: str
    value: float
    low: float | None = None
    high: float | None = None
    more: Sequence[Entry] = ()
    colour: str = COLOURS[0]


class Range(NamedTuple):
    """A range from `low` to `high` with a `mark`, such as what was observed, and a `verdict` on that.

    Its picture has a scale of its own, which covers all these and the `limits`.
    """

    name: str
    measure: Measure
    low: float | None
    high: float | None
    mark: float | None = None
    verdict: str = ""
    tone: Tone = ""
    limits: Sequence[float] = ()


def ranked_bars(
    title: str,
    measure: Measure,
    bars: Sequence[Bar],
    *,
    noun: str = "",
    more: Sequence[str] = (),
    note: str = "",
    is_sorted: bool = False,
) -> Table:
    """A bar for each, the longest first unless they are sorted already. `more` heads the further columns."""
    if not is_sorted:
        bars = sorted(bars, key=lambda bar: -np.nan_to_num(abs(bar.value), nan=-1))
    ends = [end for bar in bars for end in (bar.value, bar.low, bar.high)]
    axis = Axis(np.array([0, *ends], float), margin=0.02)
    heading = strip_heading(axis, measure.ticks(axis.low, axis.high))
    rows = []
    for bar in bars:
        marks = []
        half_width = None
        if math.isfinite(bar.value):
            marks.append(span_mark("bar", axis, 0, bar.value, bar.colour))
        if bar.low is not None and bar.high is not None and bar.low < bar.high:
            marks.append(span_mark("whisker", axis, bar.low, bar.high, INK))
            half_width = max(bar.high - bar.value, bar.value - bar.low)
        rows.append([bar.name, Strip(marks, heading.grid), measure.text(bar.value, half_width), *bar.more])
    return table([noun, heading, measure.title, *more], rows, title=title, note=note)


def ranges(
    title: str, rows: Sequence[Range], *, headings: Sequence[str] = ("", "Range", "Observed"), note: str = ""
) -> Table:
    """A band for each range, with a pin at its mark. `headings` are those of the names, ranges and marks."""
    body: list[list[Entry]] = []
    for row in rows:
        axis = Axis(np.array([row.low, row.high, row.mark, *row.limits], float), margin=0.08)
        marks = []
        if len(row.limits) == 2:
            marks.append(span_mark("whisker", axis, row.limits[0], row.limits[1], "#8593a0"))
        text = "–"
        if row.low is not None and row.high is not None and row.low <= row.high:
            marks.append(span_mark("band", axis, row.low, row.high, COLOURS[0]))
            text = " to ".join(dict.fromkeys(row.measure.brief(row.low, row.high)))
        if row.mark is not None and math.isfinite(row.mark):
            marks.append(span_mark("pin", axis, row.mark, row.mark, INK))
        mark = Cell(row.measure.text(row.mark, digits=3), row.verdict, row.tone)
        body.append([row.name, Strip(marks), text, mark])
    name, *others = headings
    return table([name, Strip(), *others], body, title=title, note=note)


def strip_heading(axis: Axis, ticks: Ticks) -> Strip:
    """The labelled scale over a column of strips."""
    placed = axis.placed(ticks)
    inside = [
        (place, label) for place, label in placed if _LABELLED[0] <= place <= _LABELLED[1] or label == "0"
    ]
    return Strip((), [place for place, _ in placed], spaced(inside, _STRIP_PX))


def span_mark(shape: Shape, axis: Axis, one: float, other: float, colour: str) -> Mark:
    """A mark between two values."""
    start, end = sorted((axis.at(one), axis.at(other)))
    return Mark(shape, start, end, colour)
