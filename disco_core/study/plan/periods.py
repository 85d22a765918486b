"""Limits that hold in each period: what `every` may be, and the time buckets that it takes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from disco_core.kernel.output.percentiles import split_percentile
from disco_core.kernel.output.spans import horizon_of
from disco_core.model.spec import NO_DURATION
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.quantities import positive
from disco_core.tables.times import Timescale

MAX_SPANS = 1000
_USUAL_SPANS = 100
_FINEST = 10**6
"""Lengths are taken for fractions with a denominator up to this, so that 20 minutes is a third of an hour."""


def in_time_units(section: Any, time_unit: str | None) -> Any:
    """A section of the file, with each limit's `every` as a number. Raises ValueError for a bad one."""
    if not isinstance(section, Mapping):
        return section
    converted = {name: in_time_units(value, time_unit) for name, value in section.items()}
    given = section.get("every")
    if given is not None and not isinstance(given, Mapping) and section.keys() & {"min", "max"}:
        converted["every"] = _length(given, time_unit)
    return converted


def _length(given: object, time_unit: str | None) -> float:
    length = positive(given)
    if length is None and isinstance(given, str):
        try:
            length = positive(Timescale(time_unit, None).duration(given, clock=True))
        except ValueError as error:
            raise ValueError(f'every is "{given:.40}"; {error}') from None
    if length is None:
        raise ValueError(f'every is "{given!s:.40}"; it must be a time above zero, such as 60 or 1h')
    return length


def period_lengths(experiment: Experiment) -> list[tuple[str, float]]:
    """The metric and the `every` of each limit that has one, under `expect` and under `subject-to`."""
    lengths = [(name, bounds.every) for name, bounds in experiment.expect.items()]
    if experiment.optimize:
        lengths += [(name, limit.every) for name, limit in experiment.optimize.limits.items()]
    return [(name, length) for name, length in lengths if length]


def horizon_for_periods(experiment: Experiment) -> float:
    """Where 100 time buckets are to end so that whole ones make up each period; 0 if the usual ones do.

    With samples it is never 0, since such a run keeps its buckets only if it is given a horizon.
    """
    if not period_lengths(experiment):
        return 0.0
    length, usual = _common_length(experiment), horizon_of(experiment.duration)
    if length % _fraction(usual / _USUAL_SPANS) == 0:
        if experiment.sampling:
            return usual
        return 0.0
    most_parts = int(length * _USUAL_SPANS / Fraction(experiment.duration))
    # What a model does at each whole epoch falls evenly into spans of a whole length.
    parts = [
        count for count in range(1, min(most_parts, _USUAL_SPANS) + 1) if (length / count).denominator == 1
    ]
    return float(length * _USUAL_SPANS / max(parts, default=max(most_parts, 1)))


def period_problems(experiment: Experiment) -> Iterator[str]:
    """What makes an `every` bad input."""
    lengths = period_lengths(experiment)
    for name, length in lengths:
        problem = _problem(experiment, name, length)
        if problem:
            yield f"{name} cannot be limited every {length:g}: {problem}"
            return
    if lengths and experiment.duration > MAX_SPANS * _common_length(experiment):
        yield (
            f"every cuts the run into more than {MAX_SPANS:,} periods. Make them longer, and multiples of "
            "each other; or make the run shorter, with more replications."
        )


def _problem(experiment: Experiment, name: str, length: float) -> str | None:
    if split_percentile(name):
        return (
            "a percentile is kept only for the whole run. Limit a mean, or a share such as a service level."
        )
    if experiment.duration == NO_DURATION:
        return "the experiment has no duration to cut into periods. Give one."
    if length >= experiment.duration:
        return f"the run lasts only {experiment.duration:g}. Leave every out."
    if (math.ceil(experiment.warmup / length - 1e-9) + 0.5) * length >= experiment.duration:
        return "no period fits between the warm-up and the duration."
    if name in _tallies_limited_by_key(experiment):
        return "its percentile is limited at each key. Give up one of the two."
    return None


def _tallies_limited_by_key(experiment: Experiment) -> set[str]:
    """Those of which a percentile is."""
    if not experiment.optimize:
        return set()
    names = [name for name, limit in experiment.optimize.limits.items() if limit.each]
    return {tally for tally, _ in filter(None, map(split_percentile, names))}


def _common_length(experiment: Experiment) -> Fraction:
    """The longest that each period is a whole number of."""
    lengths = [_fraction(length) for _, length in period_lengths(experiment)]
    top = math.gcd(*(length.numerator for length in lengths))
    return Fraction(top, math.lcm(*(length.denominator for length in lengths)))


def _fraction(length: float) -> Fraction:
    return Fraction(length).limit_denominator(_FINEST) or Fraction(length)
