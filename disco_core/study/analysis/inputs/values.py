"""The inputs that an experiment's replications had. They follow from the plan, so none is stored."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from disco_core.replication.inputs import load_input_table
from disco_core.replication.varied import Input, Values
from disco_core.study.analysis.inputs.regression import as_numbers
from disco_core.study.analysis.intervals import Floats
from disco_core.study.analysis.stored import StoredRounds


def values_of(results: StoredRounds, variant: str, repnos: ArrayLike) -> list[tuple[Input, Values]]:
    """Each input that varies in the variant, with its value in each of these replications."""
    job = results.plan.jobs[variant]
    if job.varied is None:
        return []
    load = partial(load_input_table, results.home.blobs)
    return list(job.varied.values(job.seed, np.asarray(repnos, np.int64), load))


def inputs_as_numbers(results: StoredRounds, variant: str, repnos: ArrayLike, *, varies: bool) -> Floats:
    """For each of these replications, a row of the inputs that really vary, or of the merely unknown."""
    columns = [values for each, values in values_of(results, variant, repnos) if each.varies == varies]
    return as_numbers(columns, np.size(repnos))


def input_columns(results: StoredRounds) -> dict[str, Values]:
    """By input, its value in each replication, in the schedule's order. A variant may have fixed one."""
    experiment = results.experiment
    names = [each.name for each in experiment.uncertain]
    if experiment.design:
        names = [*experiment.design.names, *names]
    by_variant: dict[str, list[Values]] = {name: [] for name in names}
    for variant in experiment.variants:
        repnos = results.outcomes[variant.name].repnos
        own = {each.name: values for each, values in values_of(results, variant.name, repnos)}
        for name, columns in by_variant.items():
            if name not in own:
                own[name] = _repeated(
                    (variant.params | results.plan.jobs[variant.name].params)[name], len(repnos)
                )
            columns.append(own[name])
    return {name: results.replications.column(columns) for name, columns in by_variant.items()}


def _repeated(value: object, count: int) -> Values:
    if isinstance(value, int | float):
        return np.full(count, value)
    values = np.empty(count, object)
    values.fill(value)
    return values
