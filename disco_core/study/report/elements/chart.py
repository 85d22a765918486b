"""A chart with two axes: lines with bands, steps, histograms, clouds of dots, and points with names.

Places are in percent of the plot, so a chart takes any width while its text keeps its size.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.elements.axes import LETTER_PX, Axis, Scale, spaced
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.numbers import Ticks
from disco_core.study.wording.phrases import elide

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
GREY, INK, FAINT, ALERT = "#aab4be", "#1c2733", "#eef1f4", "#fbe3d4"

MAX_POINTS = 400
HEIGHT_PX = 180
_NARROWEST_PX = 328
"""Of a whole chart, on a phone."""
_LINE_PX = 15
_LONGEST_NAME = 24

Style = Literal["line", "dashed", "steps", "bars", "dots"]


class Line(NamedTuple):
    """A series, in a band from `low` to `high`. NaN leaves a gap. Lines take COLOURS in turn by default.

    For "steps" and "bars", which is a histogram, `x` has the edges: one more than `y`. A line with no name
    is not in the legend.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    style: Style = "line"
    colour: str | None = None


class Point(NamedTuple):
    """A dot with its `name` beside it, and a whisker from `low` to `high`. Hovering over it shows `hint`.

    Where names would overlap, those of the earlier points are written.
    """

    name: str
    x: float
    y: float
    low: float | None = None
    high: float | None = None
    colour: str = COLOURS[0]
    is_hollow: bool = False
    hint: str = ""


class Span(NamedTuple):
    """A stretch of the x axis to shade."""

    name: str
    start: float
    end: float
    colour: str = FAINT


class Rule(NamedTuple):
    """A height to mark with a dashed line, such as a target."""

    name: str
    y: float


class Stroke(NamedTuple):
    """A line as SVG path data."""

    name: str
    style: Style
    colour: str
    path: str
    band: str


class Name(NamedTuple):
    """A text at a place, moved by some pixels."""

    text: str
    x: float
    y: float
    dx: float
    dy: float
    anchor: str


class Chart(NamedTuple):
    """What `chart` makes, ready for its template. `margins_px` are those to the left and the right."""

    title: str
    unit: str
    x_title: str
    note: str
    x_ticks: Ticks
    y_ticks: Ticks
    margins_px: tuple[int, int]
    strokes: list[Stroke]
    points: list[Point]
    names: list[Name]
    spans: list[Span]
    rules: list[float]
    legend: dict[str, str]
    is_half: bool = True
    kind: str = "chart"


def chart(
    title: str,
    x: Scale,
    y: Scale,
    lines: Sequence[Line] = (),
    points: Sequence[Point] = (),
    *,
    spans: Sequence[Span] = (),
    rules: Sequence[Rule] = (),
    x_range: Sequence[float] | None = None,
    y_range: Sequence[float] | None = None,
    x_title: str = "",
    unit: str = "",
    note: str = "",
) -> Chart:
    """A chart whose axes cover all that it shows, or else the given ranges. The first line lies on top.

    `x` and `y` label the axes: each is a `Measure`, a `Clock` or `Labels`. `x_title` stands under the chart,
    and is by default the title of an `x` that is a measure. `unit` follows the title.
    """
    series = [_Series(line, COLOURS[at % len(COLOURS)]) for at, line in enumerate(lines)]
    points = [point for point in points if np.isfinite([point.x, point.y]).all()]
    across = _x_axis(series, points, x_range)
    up = _y_axis(series, points, rules, y_range)
    y_ticks = up.placed(y.ticks(up.low, up.high))
    x_ticks = across.placed(x.ticks(across.low, across.high))
    margins = _margins(x_ticks, y_ticks)
    width_px = _NARROWEST_PX - sum(margins)
    placed = [_placed(point, across, up) for point in points]
    heights = [Rule(rule.name, up.at(rule.y)) for rule in rules]
    names = _names(placed, heights, width_px)
    wanted = sum(bool(point.name) for point in placed) + sum(bool(rule.name) for rule in heights)
    if placed and len(names) < wanted:
        note = f"{note} Where there is no room for a name, hover over the dot.".strip()
    legend = {each.line.name: each.colour for each in series if each.line.name}
    if len(series) == 1:
        legend = {}
    if isinstance(x, Measure) and not x_title:
        x_title = ", ".join(filter(None, [x.title, x.axis_unit]))
    if isinstance(y, Measure) and not unit:
        unit = y.axis_unit
    return Chart(
        title,
        unit,
        x_title,
        note,
        spaced(x_ticks, width_px),
        y_ticks,
        margins,
        [each.stroke(across, up) for each in reversed(series)],
        placed[::-1],
        names,
        [span._replace(start=across.at(span.start), end=across.at(span.end)) for span in spans],
        [rule.y for rule in heights],
        legend | {span.name: span.colour for span in spans if span.name},
    )


class _Series:
    """A line's corners. `levels` has rows for its values and for the two ends of its band."""

    def __init__(self, line: Line, colour: str) -> None:
        self.line, self.colour = line, line.colour or colour
        self.x = np.asarray(line.x, float)
        self.levels = np.array([line.y] * 3, float)
        for row, end in ((1, line.low), (2, line.high)):
            if end is not None:
                ends = np.asarray(end, float)
                self.levels[row] = np.where(np.isfinite(ends), ends, self.levels[0])
        if line.style in ("steps", "bars"):
            self.x, self.levels = np.repeat(self.x, 2)[1:-1], np.repeat(self.levels, 2, axis=1)
        elif line.style != "dots" and len(self.x) > MAX_POINTS:
            shown = _outline(self.levels[0])
            self.x, self.levels = self.x[shown], self.levels[:, shown]

    def stroke(self, across: Axis, up: Axis) -> Stroke:
        is_known = np.isfinite(self.levels[0]) & np.isfinite(self.x)
        bounds = np.flatnonzero(np.diff(np.r_[False, is_known, False])).reshape(-1, 2)
        lefts, tops = across(self.x), up(self.levels)
        has_band = (self.levels[1] < self.levels[2]).any()
        path = band = ""
        for start, stop in bounds.tolist():
            x, (y, low, high) = lefts[start:stop], tops[:, start:stop]
            path += self._path(x, y, up.at(0))
            if has_band:
                band += f"M{_pairs(x, low)} {_pairs(x[::-1], high[::-1])}z"
        return Stroke(self.line.name, self.line.style, self.colour, path, band)

    def _path(self, x: Floats, y: Floats, floor: float) -> str:
        if self.line.style == "bars":
            bars = zip(x[::2].tolist(), x[1::2].tolist(), y[::2].tolist(), strict=True)
            return "".join(f"M{left:g},{floor:g}V{top:g}H{right:g}V{floor:g}z" for left, right, top in bars)
        if self.line.style == "dots" or len(x) == 1:
            return "".join(f"M{pair}h0" for pair in dict.fromkeys(_pairs(x, y).split()))
        return f"M{_pairs(x, y)}"


def _pairs(x: Floats, y: Floats) -> str:
    return " ".join(map("{:g},{:g}".format, x.tolist(), y.tolist()))


def _outline(values: Floats) -> NDArray[np.intp]:
    """Of more points than the picture can show, the lowest and the highest of each stretch."""
    stretches = np.array_split(np.arange(len(values)), MAX_POINTS // 2)
    return np.unique([each[[values[each].argmin(), values[each].argmax()]] for each in stretches])


def _x_axis(series: list[_Series], points: Sequence[Point], given: Sequence[float] | None) -> Axis:
    if given is not None:
        return Axis(given, margin=0)
    values = np.concatenate([[point.x for point in points], *(each.x for each in series)])
    if points or any(each.line.style == "dots" for each in series):
        return Axis(values)
    return Axis(values, margin=0)


def _y_axis(
    series: list[_Series], points: Sequence[Point], rules: Sequence[Rule], given: Sequence[float] | None
) -> Axis:
    values: list[float | None] = [rule.y for rule in rules]
    if given is not None:
        return Axis(np.array([*given, *values], float), is_upright=True)
    for point in points:
        values += [point.y, point.low, point.high]
    if any(each.line.style == "bars" for each in series):
        values.append(0)
    levels = [each.levels.ravel() for each in series]
    return Axis(np.concatenate([np.array(values, float), *levels]), is_upright=True)


def _margins(x_ticks: Ticks, y_ticks: Ticks) -> tuple[int, int]:
    """Room for the labels of the y axis, and for those of the x axis that overhang its ends."""
    left = LETTER_PX * max((len(label) for _, label in y_ticks), default=0) + 10
    right = 8.0
    for place, label in x_ticks:
        half = LETTER_PX * len(label) / 2
        left = max(left, half - 2 * place)
        right = max(right, half - 2 * (100 - place))
    return round(max(left, 44)), round(right)


def _placed(point: Point, across: Axis, up: Axis) -> Point:
    low = high = None
    if point.low is not None and point.high is not None and point.low < point.high:
        low, high = up.at(point.low), up.at(point.high)
    hint = point.hint or point.name
    return point._replace(x=across.at(point.x), y=up.at(point.y), low=low, high=high, hint=hint)


def _names(points: list[Point], rules: list[Rule], width_px: float) -> list[Name]:
    """Each name on the first side of its dot, or at the first end of its rule, that is free on a phone."""
    taken: list[tuple[float, float, float]] = []
    names = []
    for choices in [*map(_beside_rule, rules), *map(_beside_point, points)]:
        for name in choices:
            left, right, middle = box = _box(name, width_px)
            is_inside = left >= 0 and right <= width_px + 6 and -4 <= middle <= HEIGHT_PX - _LINE_PX / 2
            if name.text and is_inside and not any(_overlap(box, other) for other in taken):
                taken.append(box)
                names.append(name)
                break
    return names


def _beside_rule(rule: Rule) -> list[Name]:
    text = elide(rule.name, _LONGEST_NAME)
    ends = ((100, -2, "end"), (0, 4, "start"))
    return [Name(text, x, rule.y, dx, dy, anchor) for dy in (-8, 9) for x, dx, anchor in ends]


def _beside_point(point: Point) -> list[Name]:
    text = elide(point.name, _LONGEST_NAME)
    sides = [(dx, dy, anchor) for dy in (0, -11, 11) for dx, anchor in ((8, "start"), (-8, "end"))]
    return [Name(text, point.x, point.y, *side) for side in [*sides, (0, -13, "middle"), (0, 13, "middle")]]


def _box(name: Name, width_px: float) -> tuple[float, float, float]:
    length = LETTER_PX * len(name.text)
    left = name.x / 100 * width_px + name.dx - length * {"start": 0, "middle": 0.5, "end": 1}[name.anchor]
    return left, left + length, name.y / 100 * HEIGHT_PX + name.dy


def _overlap(one: tuple[float, float, float], other: tuple[float, float, float]) -> bool:
    return one[0] < other[1] and other[0] < one[1] and abs(one[2] - other[2]) < _LINE_PX
