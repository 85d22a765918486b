"""`sensitivity` and `calibrate`, from a script or a notebook."""

from __future__ import annotations

import warnings
from typing import Any

from disco_core.experiment.inference.calibration import Calibration, run_calibration
from disco_core.experiment.inference.files import files_in
from disco_core.experiment.inference.sensitivity import Sensitivity, run_sensitivity
from disco_core.experiment.optimization.calling import prepared_launch
from disco_core.experiment.optimization.keeping import own_copies


def sensitivity(model: Any, scenario: Any = None, **options: Any) -> Sensitivity:
    """Finds how much of each metric's variance each input under `uncertain` causes, by Sobol's indices.

    The arguments are those of `simulate`, and `budget`: a number of replications, or a time such as "5m". The
    result has `indices()`, `chance`, its own copy of the `report`, and `to_json`. Each of its `warnings` is
    also a `UserWarning`. Calling again goes on from where it stopped.

    Raises InputError for bad input or too small a budget, TypeError for an unknown option, and ModelError if
    a replication fails.
    """
    with prepared_launch(model, scenario, options) as (experiment, launch):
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
    with prepared_launch(model, scenario, options) as (experiment, launch):
        found = run_calibration(experiment, launch)
    found.hold, folder = own_copies(launch.home, found.name, files_in(found.report.parent))
    found.experiment, found.report = folder / found.experiment.name, folder / found.report.name
    if not found.fits:
        warnings.warn(f"{found.brief.headline}.", stacklevel=2)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found
