"""`optimize`: a search with no files, from a script or a notebook."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from disco_core.errors import InputError, suggestion
from disco_core.experiment.optimization.calling import prepared_launch
from disco_core.experiment.optimization.keeping import with_own_files
from disco_core.experiment.optimization.optimum import Optimum
from disco_core.experiment.optimization.running import Interrupted, run_search
from disco_core.study.plan.goal import GoalSection
from disco_core.study.plan.uncertain import python_range

_KEYS = tuple(GoalSection.model_fields)


def optimize(model: Any, scenario: Any = None, **options: Any) -> Optimum:
    """Searches for the best setting of a model, and checks it on replications that the search never saw.

    The arguments are those of `simulate`, which make the baseline, and the keys of an `optimize` section:
    `minimize` or `maximize`, `subject_to`, `vary` and `budget`. In `vary`, a tuple of two numbers is a range,
    and a list is choices. The result has `best`, `verdict`, `feasible`, `objective`, `baseline`,
    `improvement` and `constraints`, the paths of its own copy of the files, and `to_json`. Each of its
    `warnings` is also a `UserWarning`, and so is its headline unless it is feasible. Calling again goes on
    from where a search stopped.

    Raises InputError for bad input, TypeError for an unknown option, and ModelError if no setting can be run.
    After Ctrl-C, the KeyboardInterrupt has the best so far as its `optimum`.
    """
    for name in options.keys() - _KEYS - {"optimize"}:
        hint = suggestion(name, _KEYS)
        if hint:
            raise TypeError(f"unknown options: {name}.{hint}")
    section = dict(options.get("optimize") or {})
    for key in _KEYS:
        value = options.pop(key, None)
        if value is not None:
            section[key] = value
    if not section:
        raise InputError("optimize() needs minimize or maximize, and vary.")
    if isinstance(section.get("vary"), Mapping):
        section["vary"] = {name: python_range(values) for name, values in section["vary"].items()}
    options["optimize"] = section
    with prepared_launch(model, scenario, options) as (experiment, launch):
        home, backend, jobs, force, listener = launch
        try:
            optimum = run_search(experiment, home, backend, jobs=jobs, force=force, listener=listener)
        except Interrupted as interrupted:
            interrupted.optimum = with_own_files(interrupted.optimum, home)
            raise
        optimum = with_own_files(optimum, home)
    if not optimum.feasible:
        warnings.warn(optimum.headline, stacklevel=2)
    for warning in optimum.warnings:
        warnings.warn(warning, stacklevel=2)
    return optimum
