"""The variants' names for a reader, and what sets each apart."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from disco_core.study.plan.labels import Measures
from disco_core.study.plan.plan import Plan
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.phrases import elide

_LONGEST = 40


class Names:
    """Gives a variant's name. That of a point of a sweep is its setting, as in "servers = 3, rate = 0.5".

    Where those would be long, all go by their values alone, as in "3 · 0.5", or else by their numbers.
    `key` is then a sentence that says so. `axes` has the label of each axis of the sweep.
    """

    def __init__(self, plan: Plan, measures: Measures) -> None:
        self._plan, self._measures = plan, measures
        self._variants = {variant.name: variant for variant in plan.experiment.variants}
        self._baseline = plan.experiment.variants[0]
        self.axes = {axis: measures.input_label(axis) for axis in self._baseline.place}
        self._brief_axes = {axis: self._brief(axis) for axis in self.axes}
        self.key = ""
        self._names = {variant: self.without(variant) or variant for variant in self._variants}
        if self.axes and self._are_long():
            self._names = {variant: self.values(variant) for variant in self._variants}
            self.key = f"A variant goes by its {' · '.join(self.axes.values())}."
        if self.axes and self._are_long():
            self._names = {variant: f"no. {number}" for number, variant in enumerate(self._variants, 1)}
            self.key = "The variants go by their numbers; the last section says what each sets."

    def __call__(self, variant: str) -> str:
        return self._names[variant]

    def among_others(self, variant: str) -> str:
        """The name as a heading. A lone variant needs none."""
        if len(self._variants) == 1:
            return ""
        return self(variant)

    def quoted(self, variant: str) -> str:
        """The name within a sentence."""
        if self.axes and variant == self._baseline.name and self.key:
            return "the baseline"
        return f"“{self(variant)}”"

    def part(self, variant: str, axis: str) -> str:
        """What one axis of the sweep adds to the name, such as "servers = 3"."""
        if axis == "variant":
            return self.value(variant, axis)
        return f"{self._brief_axes[axis]} = {self.value(variant, axis)}"

    def without(self, variant: str, *axes: str) -> str:
        """The setting of a point of a sweep, but for these axes."""
        return ", ".join(self.part(variant, axis) for axis in self.axes if axis not in axes)

    def brief(self, variant: str) -> str:
        """The name beside a dot in a chart."""
        if len(self(variant)) > _LONGEST // 2:
            return self.values(variant)
        return self(variant)

    def values(self, variant: str) -> str:
        """A point of a sweep by its values alone."""
        return " · ".join(self.value(variant, axis) for axis in self.axes) or variant

    def value(self, variant: str, axis: str) -> str:
        """The variant's value on an axis of the sweep."""
        own = self._variants[variant]
        if axis not in own.params:
            return own.place[axis]
        text = setting_text(own.params[axis], in_full=True)
        if len(text) > _LONGEST:  # Cut short, two values might read the same.
            return own.place[axis]
        return text

    def differences(self, variant: str, other: str) -> list[str]:
        """What a variant sets otherwise than another does, such as "servers of desk = 3 (was 2)"."""
        found = []
        source = self._variants[variant].scenario
        if source != self._variants[other].scenario:
            found.append(f"its own tables, in {Path(source).name}")
        params, usual = self._plan.jobs[variant].params, self._plan.jobs[other].params
        for name in usual | params:
            label = self._measures.input_label(name)
            if name not in params:
                found.append(f"{label} is left to the model")
            elif name not in usual:
                found.append(f"{label} = {setting_text(params[name])}")
            elif repr(params[name]) != repr(usual[name]):
                found.append(f"{label} = {setting_text(params[name])} (was {setting_text(usual[name])})")
        return [elide(each, 200) for each in [*found, *self._cell_differences(variant, other)]]

    def _cell_differences(self, variant: str, other: str) -> list[str]:
        cells, usual = self._plan.changes.get(variant, {}), self._plan.changes.get(other, {})
        found = []
        for path in usual | cells:
            label = self._measures.input_label(path)
            if path not in cells:
                found.append(f"{label} is left as in the tables")
            elif path not in usual and "." not in path:
                found.append(f"{label}: {cells[path]}")
            elif path not in usual:
                found.append(f"{label} = {cells[path]}")
            elif cells[path] != usual[path]:  # What the cell is in the tables is beside the point.
                new, old = (text.partition(" (was ")[0] for text in (cells[path], usual[path]))
                found.append(f"{label} = {new} (was {old})")
        return found

    def _brief(self, axis: str) -> str:
        """A cell goes by its column alone, if no other axis has that column."""
        columns = Counter(label.partition(" of ")[0] for label in self.axes.values())
        column, _, _ = self.axes[axis].partition(" of ")
        if columns[column] == 1 and axis.count(".") > 1 and axis not in self._plan.experiment.metrics:
            return column
        return self.axes[axis]

    def _are_long(self) -> bool:
        names = set(self._names.values())
        return max(map(len, names)) > _LONGEST or len(names) < len(self._names)
