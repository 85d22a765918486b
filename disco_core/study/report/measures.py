"""Which metrics the report leads with, and how their values are written."""

from __future__ import annotations

import re

from disco_core.kernel.output.percentiles import percentile_name
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.simpy.monitors.observer import is_monitored
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.labels import Measures
from disco_core.study.wording.measures import Measure as Measure
from disco_core.study.wording.numbers import exponent as exponent
from disco_core.study.wording.numbers import number as number
from disco_core.study.wording.phrases import elide as elide
from disco_core.study.wording.phrases import first_few as first_few
from disco_core.study.wording.phrases import listing as listing

MAX_MAIN = 6


def measure_of(results: Analysis, metric: str) -> Measure:
    """The metric, with what the model and the experiment say about it."""
    return Measures(results.experiment, results.plan.metrics)(metric)


def main_measures(results: Analysis) -> list[Measure]:
    """The metrics that the experiment or the model names, or else first those that the variants change."""
    measured = dict.fromkeys(each.metric for each in results.estimates if each.mean is not None)
    asked = {*results.experiment.precision, *results.experiment.expect}
    for tally, ranks in results.experiment.percentiles.items():
        asked.update(percentile_name(tally, rank) for rank in ranks)
    sampling = results.experiment.sampling
    if sampling:
        asked.update(name + ending for name in sampling.peaks for ending in ("", ".peak", ".peak_at"))
        asked.add(ENDED_AT)
    named = [name for name in results.plan.metrics if name in measured]
    changed = {each.metric for each in results.comparisons if each.significant}
    others = sorted(measured.keys() - named, key=lambda name: (name not in asked, name not in changed, name))
    if results.plan.model.is_function:  # What it returns goes first.
        others.sort(key=lambda name: is_monitored(name) and name not in asked)
    if named:
        others = [name for name in others if name in asked]
    # Where there are too many, what the experiment asks about keeps its place.
    kept = sorted([*named, *others], key=lambda name: name not in asked)[:MAX_MAIN]
    return [measure_of(results, name) for name in [*named, *others] if name in kept]


def short(variant: str) -> str:
    """A point of a sweep over several params goes by their values alone: "a=1+b=x" is "1 · x"."""
    if variant.count("=") < 2:
        return variant
    return " · ".join(part.rpartition("=")[2] for part in variant.split("+"))


def spelt(variant: str) -> str:
    """A point of a sweep with its params: "a=1+b=x" is "a = 1, b = x"."""
    return re.sub(r"\+(?=[^+=]+=)", ", ", variant).replace("=", " = ")
