"""A metric against a param or a cell that the variants differ in."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import chain, repeat
from typing import Any

import numpy as np

from disco_core.errors import InputError, suggestion
from disco_core.study.report.elements.axes import LETTER_PX, Labels, Scale
from disco_core.study.report.elements.chart import COLOURS, GREY, Chart, Line, Point, chart
from disco_core.study.report.figures import Figures
from disco_core.study.report.standings import Finding
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, elide, sentences

_MOST_LINES = 24
_MOST_DOTS = 30
"""On a line. With more, a band shows the intervals."""
_MOST_OWN_TICKS = 12
_PLOT_PX = 284


class Swept:
    """`names` has the params and cells that take several values, the one with the most first."""

    def __init__(self, figures: Figures) -> None:
        self._figures, results = figures, figures.results
        self._variants = {each.name: each for each in results.experiment.variants}
        # A variant's cells, and its params as the model takes them.
        self._settings = {
            name: each.params | results.plan.jobs[name].params for name, each in self._variants.items()
        }
        values = defaultdict(set)
        for settings in self._settings.values():
            for name, value in settings.items():
                values[name].add(repr(value))
        self.names = sorted(
            (name for name in values if len(values[name]) > 1), key=lambda name: -len(values[name])
        )
        self._lines: dict[str, list[list[str]]] = {}

    def chart(self, finding: Finding, swept: str) -> Chart:
        """A line for each setting of all else. Raises InputError unless the variants differ in `swept`."""
        self._require(swept)
        every = self._lines_along(swept)
        if len(every) > len(COLOURS):  # The baseline's and the best get the colours.
            ranks = {name: rank for rank, name in enumerate(finding.ranked)} | {self._figures.baseline: -1}
            every = sorted(every, key=lambda line: min(ranks.get(name, len(ranks)) for name in line))
        drawn = every[:_MOST_LINES]
        places, scale, ends = _places({name: self._settings[name][swept] for line in drawn for name in line})
        lines, points = [], []
        for variants, colour in zip(drawn, chain(COLOURS, repeat(GREY)), strict=False):
            line, dots = self._line(finding.measure, variants, places, colour)
            if colour != GREY:
                line = line._replace(name=self._line_name(variants, swept))
            lines.append(line)
            points += dots
        notes = []
        if every[len(COLOURS) :]:
            notes.append("Grey lines are other settings.")
        if every[_MOST_LINES:]:
            notes.append(f"{len(every) - _MOST_LINES:,} more lines are left out.")
        label = self._figures.measure.input_label(swept)
        title = f"{finding.measure.title} against {label}"
        note = sentences(*notes)
        return chart(
            title, scale, finding.measure, lines, points, x_range=ends, x_title=capital(label), note=note
        )

    def _line(
        self, measure: Measure, variants: list[str], places: dict[str, float], colour: str
    ) -> tuple[Line, list[Point]]:
        figures, own = self._figures, self._figures.estimates[measure.name]
        names = sorted((name for name in variants if name in own), key=places.__getitem__)
        x = [places[name] for name in names]
        intervals = [(own[name].mean, own[name].low, own[name].high) for name in names]
        mean, low, high = np.array(intervals, float).reshape(-1, 3).T
        if colour == GREY:
            return Line("", x, mean, colour=colour), []
        if len(names) > _MOST_DOTS:
            return Line("", x, mean, low, high, colour=colour), []
        points = []
        for at, name in enumerate(names):
            hint = f"{figures.name(name)}: {figures.text(name, measure.name)}"
            points.append(Point("", x[at], mean[at], low[at], high[at], colour, hint=hint))
        return Line("", x, mean, colour=colour), points

    def _require(self, swept: str) -> None:
        if swept in self.names:
            return
        hint = suggestion(swept, self.names)
        if self.names and not hint:
            hint = f" They differ in {', '.join(self.names):.300}."
        raise InputError(f'The variants do not differ in "{swept}".{hint}')

    def _lines_along(self, swept: str) -> list[list[str]]:
        """The variants that agree in all else."""
        if swept not in self._lines:
            groups = defaultdict(list)
            for name, settings in self._settings.items():
                if swept in settings:
                    others = sorted((key, repr(value)) for key, value in settings.items() if key != swept)
                    groups[self._variants[name].scenario, *others].append(name)
            self._lines[swept] = list(groups.values())
        return self._lines[swept]

    def _line_name(self, variants: list[str], swept: str) -> str:
        name = self._figures.name
        if swept in self._variants[variants[0]].place:
            return name.without(variants[0], swept)
        return ", ".join(map(name, variants))


def _places(values: Mapping[str, Any]) -> tuple[dict[str, float], Scale, tuple[float, float] | None]:
    """Numbers lie on a scale, and so do factors or terms. Anything else takes equal steps, as it came.

    The steps come with the ends of their axis.
    """
    labels = {name: setting_text(value) for name, value in values.items()}
    order = list(dict.fromkeys(labels.values()))
    places = dict(values)
    for operation in ("times", "plus"):
        if all(isinstance(each, dict) and [*each] == [operation] for each in values.values()):
            places = {name: change[operation] for name, change in values.items()}
    if not all(type(place) in (int, float) and math.isfinite(place) for place in places.values()):
        longest = max(int(_PLOT_PX / min(len(order), 5) / LETTER_PX), 4)
        ticks = [(float(at), elide(label, longest)) for at, label in enumerate(order)]
        return (
            {name: order.index(label) for name, label in labels.items()},
            Labels(ticks),
            (-0.5, len(order) - 0.5),
        )
    if len(order) > _MOST_OWN_TICKS:
        return places, Measure(""), None
    ticks = sorted({(places[name], label) for name, label in labels.items()})
    gaps = np.diff([place for place, _ in ticks])
    if len(gaps) and _PLOT_PX * gaps.min() / gaps.sum() < LETTER_PX * max(map(len, order)) / 2:
        return places, Measure(""), None
    return places, Labels(ticks), None
