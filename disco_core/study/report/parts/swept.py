"""A metric against a param or a cell that the variants differ in."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from disco_core.errors import InputError, suggestion
from disco_core.study.report.elements.axes import LETTER_PX, Labels, Scale
from disco_core.study.report.elements.chart import COLOURS, GREY, Chart, Line, Point, chart
from disco_core.study.report.standings import Standings
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, elide

_MOST_LINES = 24
_MOST_DOTS = 30
"""On a line. With more, a band shows the intervals."""
_MOST_OWN_TICKS = 12
_PLOT_PX = 270


class Swept:
    """`names` has the params and cells that take several values, the one with the most first."""

    def __init__(self, standings: Standings) -> None:
        self._standings, self._figures = standings, standings.figures
        results = standings.figures.results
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

    def chart(self, measure: Measure, swept: str) -> Chart:
        """A line for each setting of all else. Raises InputError unless the variants differ in `swept`."""
        self._require(swept)
        figures, own = self._figures, self._figures.estimates[measure.name]
        every = self._lines_along(swept)
        places, scale = _places(
            {name: self._settings[name][swept] for line in every[:_MOST_LINES] for name in line}
        )
        lines, points = [], []
        for at, line in enumerate(every[:_MOST_LINES]):
            names = sorted((name for name in line if name in own), key=places.__getitem__)
            x = [places[name] for name in names]
            mean, low, high = (
                np.array([(own[name].mean, own[name].low, own[name].high) for name in names], float)
                .reshape(-1, 3)
                .T
            )
            if at >= len(COLOURS):
                lines.append(Line("", x, mean, colour=GREY))
            elif len(names) > _MOST_DOTS:
                lines.append(Line(self._line_name(line, swept), x, mean, low, high))
            else:
                lines.append(Line(self._line_name(line, swept), x, mean))
                for name, *figure in zip(names, x, mean, low, high, strict=True):
                    hint = f"{figures.name(name)}: {figures.text(name, measure.name)}"
                    points.append(Point("", *figure, colour=COLOURS[at], hint=hint))
        notes = []
        if every[len(COLOURS) :]:
            notes.append("Grey lines are other settings.")
        if every[_MOST_LINES:]:
            notes.append(f"{len(every) - _MOST_LINES:,} more lines are left out.")
        label = figures.measure.input_label(swept)
        title = f"{measure.title} against {label}"
        return chart(title, scale, measure, lines, points, x_title=capital(label), note=" ".join(notes))

    def _require(self, swept: str) -> None:
        if swept in self.names:
            return
        hint = suggestion(swept, self.names)
        if self.names and not hint:
            hint = f" They differ in {', '.join(self.names):.300}."
        raise InputError(f'The variants do not differ in "{swept}".{hint}')

    def _lines_along(self, swept: str) -> list[list[str]]:
        """The variants that agree in all else. Of many such lines, those with the leading variants come first."""
        if swept not in self._lines:
            groups = defaultdict(list)
            for name, settings in self._settings.items():
                if swept in settings:
                    others = sorted((key, repr(value)) for key, value in settings.items() if key != swept)
                    groups[self._variants[name].scenario, *others].append(name)
            lines = self._lines[swept] = list(groups.values())
            if len(lines) > len(COLOURS):
                ranks = {name: rank for rank, name in enumerate(self._standings.leading)}
                lines.sort(key=lambda line: min(ranks.get(name, len(ranks)) for name in line))
        return self._lines[swept]

    def _line_name(self, variants: list[str], swept: str) -> str:
        name = self._figures.name
        if swept in self._variants[variants[0]].place:
            return name.without(variants[0], swept)
        return ", ".join(map(name, variants))


def _places(values: Mapping[str, Any]) -> tuple[dict[str, float], Scale]:
    """Numbers lie on a scale, and so do factors or terms. Anything else takes equal steps, as it came."""
    labels = {name: setting_text(value) for name, value in values.items()}
    order = list(dict.fromkeys(labels.values()))
    places = dict(values)
    for operation in ("times", "plus"):
        if all(isinstance(each, dict) and [*each] == [operation] for each in values.values()):
            places = {name: change[operation] for name, change in values.items()}
    if not all(type(place) in (int, float) and math.isfinite(place) for place in places.values()):
        longest = max(int(_PLOT_PX / min(len(order), 5) / LETTER_PX) - 1, 4)
        ticks = [(float(at), elide(label, longest)) for at, label in enumerate(order)]
        return {name: order.index(label) for name, label in labels.items()}, Labels(ticks)
    if len(order) > _MOST_OWN_TICKS:
        return places, Measure("")
    ticks = sorted({(places[name], label) for name, label in labels.items()})
    gaps = np.diff([place for place, _ in ticks])
    if len(gaps) and _PLOT_PX * gaps.min() / gaps.sum() < LETTER_PX * max(map(len, order)) / 2:
        return places, Measure("")
    return places, Labels(ticks)
