"""Finds the passwords of a stored plan again, in a process other than the one that made it."""

from __future__ import annotations

from contextlib import suppress

from disco_core.errors import InputError
from disco_core.storage.passwords import passwords_in
from disco_core.study.plan.definition import Experiment


def require_passwords(experiment: Experiment) -> None:
    """Takes any that this process lacks from the experiment's file.

    Raises InputError, which names the variable to set, for one that is not there.
    """
    settings = [variant.params for variant in experiment.variants]
    try:
        passwords_in(settings)
    except InputError:
        from disco_core.study.plan.file import load_experiment

        with suppress(InputError):
            load_experiment(experiment.file)
        passwords_in(settings)
