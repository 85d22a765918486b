"""A metric against one input: a cloud of runs, and their mean in each stretch of the input."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from disco_core.replication.varied import Input, Values
from disco_core.study.analysis.inputs.regression import Indices
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.labels import Measures
from disco_core.study.plan.plan import Plan
from disco_core.study.report.elements.axes import Labels, Scale
from disco_core.study.report.elements.chart import COLOURS, GREY, Chart, Line, chart
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import elide

MOST_LEADING = 4
_MOST_DOTS = 400
_MOST_GROUPS = 20
_RUNS_A_GROUP = 20


def leading_first(plan: Plan, metrics: Iterable[str]) -> list[str]:
    """In the order in which the experiment and then the model name them, and the others as they come."""
    named = [*plan.experiment.metrics, *plan.experiment.expect, *plan.experiment.precision, *plan.metrics]
    ranks = {name: named.index(name) for name in named}
    return sorted(metrics, key=lambda metric: ranks.get(metric, len(named)))


def input_measure(measures: Measures, varied: Input) -> Measure:
    """Writes an input's values, under its name in words."""
    label = measures.input_label(varied.name)
    prefix = {"set": "", "times": "factor on ", "plus": "addition to "}[varied.operation]
    return Measure(varied.name, called=prefix + label)


def explained_share(inputs: Values, values: Floats) -> float:
    """Of the values' variance, what the means of the input's groups explain, less what chance would."""
    groups = _groups(inputs)
    sizes = np.bincount(groups)
    between = (np.bincount(groups, values - values.mean()) ** 2 / sizes).sum()
    total = len(values) * values.var()
    if not total:
        return 0.0
    if len(sizes) == len(values):
        return float(between / total)
    within = (total - between) / (len(values) - len(sizes))
    return float(max(between - (len(sizes) - 1) * within, 0) / total)


def effect_chart(measure: Measure, of_input: Measure, inputs: Values, values: Floats) -> Chart:
    """`inputs` and `values` have an entry for each run, and none is missing."""
    scale: Scale = of_input
    if inputs.dtype.kind not in "iuf":
        texts, inputs = np.unique(inputs.astype(str), return_inverse=True)
        scale = Labels([(at, elide(text, 14)) for at, text in enumerate(texts.tolist())])
    groups = _groups(inputs)
    sizes = np.bincount(groups)
    means = Line(
        "", np.bincount(groups, inputs) / sizes, np.bincount(groups, values) / sizes, colour=COLOURS[0]
    )
    shown = np.random.default_rng(0).permutation(len(values))[:_MOST_DOTS]
    dots = Line("", inputs[shown], values[shown], style="dots", colour=GREY)
    title = f"{measure.title} by {of_input.label}"
    return chart(title, scale, measure, [means, dots], x_title=of_input.title)


def _groups(inputs: Values) -> Indices:
    """Each run's group: that of its value if there are few, and else one of equally large stretches."""
    if inputs.dtype.kind not in "iuf":
        inputs = inputs.astype(str)
    distinct, groups = np.unique(inputs, return_inverse=True)
    most = min(max(len(inputs) // _RUNS_A_GROUP, 3), _MOST_GROUPS)
    if len(distinct) <= most or inputs.dtype.kind == "U":
        return groups
    below = np.cumsum(np.bincount(groups)) - 1
    return np.unique(below * most // len(inputs), return_inverse=True)[1][groups]
