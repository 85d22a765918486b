"""A metric against a swept param or cell, and the distribution of a tally."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from disco_core.errors import InputError, suggestion
from disco_core.kernel.output.percentiles import percentile_name, ranks_of
from disco_core.replication.output.distribution import Distribution
from disco_core.scenario.edits.cells import text_of
from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.statistics import Floats
from disco_core.study.analysis.summary import Estimate
from disco_core.study.report.measures import Measure, elide
from disco_core.study.report.parts.axes import Axis
from disco_core.study.report.parts.timeline import BOX_X, BOX_Y, MAX_LINES, Curve, points

Ticks = list[tuple[Floats, str]]


class Dot(NamedTuple):
    """A mean with the ends of its interval, in pixels."""

    line: str
    x: Floats
    y: Floats
    low: Floats
    high: Floats
    text: str


class Chart(NamedTuple):
    """Lines, each named by its curve's `variant`. `rules` are heights to mark, each with its label."""

    title: str
    x: Axis
    y: Axis
    x_ticks: Ticks
    y_ticks: Ticks
    curves: list[Curve]
    dots: list[Dot]
    rules: Ticks


def swept_names(results: Analysis) -> list[str]:
    """The params and cells that take several values, the one with the most first."""
    values = defaultdict(set)
    for settings in _settings(results).values():
        for name, value in settings.items():
            values[name].add(repr(value))
    return sorted((name for name in values if len(values[name]) > 1), key=lambda name: -len(values[name]))


def sweep_chart(results: Analysis, measure: Measure, swept: str) -> Chart:
    """A line for each setting of all else. Raises InputError unless the variants differ in `swept`."""
    known = swept_names(results)
    if swept not in known:
        hint = suggestion(swept, known)
        if known and not hint:
            hint = f" They differ in {', '.join(known):.300}."
        raise InputError(f'The variants do not differ in "{swept}".{hint}')
    settings = {name: own for name, own in _settings(results).items() if swept in own}
    places, x, x_ticks = _places({name: own[swept] for name, own in settings.items()})
    estimates = {each.variant: each for each in results.estimates if each.metric == measure.name}
    measured = {name for name, each in estimates.items() if each.mean is not None}
    groups = defaultdict(list)
    for variant in results.experiment.variants:
        if variant.name in settings and variant.name in measured:
            others = [(name, repr(value)) for name, value in settings[variant.name].items() if name != swept]
            groups[variant.scenario, *sorted(others)].append(variant.name)
    lines = {
        _line_name(names): sorted(names, key=places.__getitem__)
        for names in list(groups.values())[:MAX_LINES]
    }
    spans = {name: _span(estimates[name]) for names in lines.values() for name in names}
    y = Axis(list(spans.values()), *BOX_Y)
    curves, dots = [], []
    for line, names in lines.items():
        across, up = x([places[name] for name in names]), y([spans[name] for name in names])
        curves.append(Curve(line, points(across, up[:, 0]), ""))
        for name, left, (mean, low, high) in zip(names, across, up, strict=True):
            text = f"{name}: {measure.text(estimates[name].mean, estimates[name].half_width)}"
            dots.append(Dot(line, left, mean, low, high, text))
    y_ticks = y.ticks(measure.factor, "%" * measure.percent)
    return Chart(f"{measure.title} against {swept}", x, y, x_ticks, y_ticks, curves, dots, [])


def distribution_chart(results: Analysis, measure: Measure, variants: list[str]) -> Chart | None:
    """For each value, the share of the observations that are no greater. None if no sketch holds any."""
    ranks = ranks_of(measure.name, next(iter(results.plan.jobs.values())).percentiles)
    if not ranks:
        return None
    pooled = {name: _pooled(results, name, percentile_name(measure.name, ranks[0])) for name in variants}
    pooled = {name: each for name, each in pooled.items() if len(each.counts)}
    if not pooled:
        return None
    # The last few of a long tail would squeeze all the rest into a corner.
    ends = [
        each.percentile(rank)[0] for each in pooled.values() for rank in (min(0.5, *ranks), max(99.5, *ranks))
    ]
    if 0 < min(ends) < max(ends) / 10:
        ends.append(0)
    x = Axis(ends, *BOX_X, margin=0.01)
    y = Axis([0, 1.02], *BOX_Y, margin=0)
    curves = [Curve(name, _steps(each, x, y), "") for name, each in reversed(pooled.items())]
    x_ticks = x.ticks(measure.factor, "%" * measure.percent)
    rules = [(y(rank / 100), f"p{rank:g}") for rank in ranks]
    return Chart(f"Distribution of {measure.label}", x, y, x_ticks, y.ticks(100, "%"), curves, [], rules)


def _span(estimate: Estimate) -> Floats:
    """The estimate and the ends of its interval, which without one are the estimate too."""
    span = np.array([estimate.mean, estimate.low, estimate.high], float)
    return np.where(np.isnan(span), estimate.mean or 0, span)


def _settings(results: Analysis) -> dict[str, dict[str, Any]]:
    """Each variant's cells, and its params as the model takes them."""
    return {
        each.name: each.params | results.plan.jobs[each.name].params for each in results.experiment.variants
    }


def _places(values: Mapping[str, Any]) -> tuple[dict[str, float], Axis, Ticks]:
    """Numbers lie on a scale, and so do factors or terms. Anything else takes equal steps, as it came."""
    is_change = _all_are(values, "times") or _all_are(values, "plus")
    labels = {name: _label(value, is_change) for name, value in values.items()}
    order = list(dict.fromkeys(labels.values()))
    places = dict(values)
    if is_change:
        places = {name: _amount(change) for name, change in values.items()}
    is_scale = all(type(place) in (int, float) and math.isfinite(place) for place in places.values())
    margin = 0.06
    if not is_scale:
        places = {name: order.index(label) for name, label in labels.items()}
        margin = 0.5 / max(len(order) - 1, 1)
    x = Axis(list(places.values()), *BOX_X, margin=margin)
    own = {places[name]: label for name, label in labels.items()}
    gap = float(np.diff(x(sorted(own))).min(initial=BOX_X[1] - BOX_X[0]))
    if is_scale and gap < 7 * max(map(len, order)) + 6:
        return places, x, x.ticks()
    return places, x, [(x(place), elide(label, max(int(gap / 6.5), 3))) for place, label in own.items()]


def _all_are(values: Mapping[str, Any], operation: str) -> bool:
    """Whether every value is a change of this kind, such as `{times: 2}`."""
    return bool(values) and all(isinstance(each, dict) and [*each] == [operation] for each in values.values())


def _amount(change: dict[str, Any]) -> Any:
    [amount] = change.values()
    return amount


def _label(value: Any, is_change: bool) -> str:
    if is_change and isinstance(_amount(value), int | float):
        if "times" in value:
            return f"× {text_of(value['times'])}"
        return f"{value['plus']:+g}"
    if isinstance(value, str | int | float | None):
        return text_of(value) or "none"
    return str(value)


def _line_name(variants: list[str]) -> str:
    """What the names of a line's variants have in common."""
    shared = [part for part in variants[0].split("+") if all(part in name.split("+") for name in variants)]
    return "+".join(shared) or ", ".join(variants)


def _pooled(results: Analysis, variant: str, percentile: str) -> Distribution:
    return Distribution.pooled(results.observed(variant, percentile).sketches)


def _steps(distribution: Distribution, x: Axis, y: Axis) -> str:
    """A staircase, with one step for each column of pixels."""
    across = np.round(np.clip(x(distribution.values), x.start, x.end + 1))
    shares = np.cumsum(distribution.counts) / distribution.counts.sum()
    is_last = np.append(np.diff(across) > 0, True) & (across <= x.end)
    across, shares = across[is_last], np.append(0, shares[is_last])
    return points(np.append(np.repeat(across, 2), x.end), y(np.repeat(shares, 2)[1:]))
