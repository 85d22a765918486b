"""`sensitivity` and `calibrate`, from a script or a notebook."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from disco_core.backends.base import Backend
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.inference.calibration import Calibration, run_calibration
from disco_core.experiment.inference.explorer import Launch
from disco_core.experiment.inference.files import files_in
from disco_core.experiment.inference.sensitivity import Sensitivity, run_sensitivity
from disco_core.experiment.optimization.keeping import own_copies
from disco_core.experiment.optimization.listener import Relay, SearchListener, ShownSearch
from disco_core.experiment.simulating import prepared_call
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment


def sensitivity(model: Any, scenario: Any = None, **options: Any) -> Sensitivity:
    """Finds how much of each metric's variance each input under `uncertain` causes, by Sobol's indices.

    The arguments are those of `simulate`, and `budget`: a number of replications, or a time such as "5m". The
    result has `indices()`, `chance`, its own copy of the `report`, and `to_json`. Each of its `warnings` is
    also a `UserWarning`. Calling again goes on from where it stopped.

    Raises InputError for bad input or too small a budget, TypeError for an unknown option, and ModelError if
    a replication fails.
    """
    with _launching(model, scenario, options) as (experiment, launch):
        found = run_sensitivity(experiment, launch)
    found.hold, folder = own_copies(launch.home, found.name, [found.report])
    found.report = folder / found.report.name
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def calibrate(model: Any, scenario: Any = None, **options: Any) -> Calibration:
    """Narrows the inputs under `uncertain` to those that could have given what is `observed`.

    The arguments are those of `simulate`, and `budget`: a number of replications, or a time such as "5m". The
    result has `inputs()`, `draws()`, `validation()`, `fits`, its own copies of the `experiment` and the
    `report`, and `to_json`. Each of its `warnings` is also a `UserWarning`, and so is its headline unless it
    fits. Calling again goes on from where it stopped.

    Raises InputError for bad input or too small a budget, TypeError for an unknown option, and ModelError if
    the replications fail.
    """
    with _launching(model, scenario, options) as (experiment, launch):
        found = run_calibration(experiment, launch)
    found.hold, folder = own_copies(launch.home, found.name, files_in(found.report.parent))
    found.experiment, found.report = folder / found.experiment.name, folder / found.report.name
    if not found.fits:
        warnings.warn(f"{found.brief.headline}.", stacklevel=2)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


@contextmanager
def _launching(model: Any, scenario: Any, options: dict[str, Any]) -> Iterator[tuple[Experiment, Launch]]:
    with ExitStack() as stack:
        experiment, run = stack.enter_context(prepared_call(model, scenario, options))
        home, backend = Home.of(run.get("home")), run.get("backend") or "process"
        if not isinstance(backend, Backend):
            backend = stack.enter_context(open_backend(backend, home))
        given = run.get("listener")
        listener: SearchListener
        if given:
            listener = Relay(given)
        else:
            listener = stack.enter_context(ShownSearch(experiment.name))
        yield experiment, Launch(home, backend, run.get("jobs"), run.get("force", False), listener)
