"""Has a folder's model see what a Python caller has changed in the modules that it uses."""

from __future__ import annotations

from pathlib import Path

from msgspec.structs import replace

from disco_core.model.bundles.archive import bundle_digest
from disco_core.model.bundles.requirements import missing_packages
from disco_core.model.bundles.shipping import ship_changes
from disco_core.model.loading import load_model, locate_model
from disco_core.model.ready_made import ready_made_models
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import FUNCTION_IN_FILE, Experiment


def with_callers_changes(experiment: Experiment, home: Home) -> Experiment:
    """A function brings them with its code. A model with packages of its own does not use the caller's."""
    if FUNCTION_IN_FILE.fullmatch(experiment.model) or bundle_digest(experiment.model):
        return experiment
    spec_file, location = locate_model(experiment.model, Path(experiment.file).parent)
    if spec_file in ready_made_models().values() or missing_packages(spec_file.parent):
        return experiment
    home.create()
    return replace(experiment, carried=ship_changes(home.blobs, load_model(location)))
