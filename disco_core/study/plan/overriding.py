"""An experiment file together with what a launch has put over it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from msgspec.structs import replace

from disco_core.storage.passwords import conceal
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.file import load_experiment


def load_for_launch(path: str | Path, *, first_run: bool = False, **over_the_file: Any) -> Experiment:
    """As `load_experiment`. It keeps what is put over the file, for the summary and for the schedule."""
    experiment = load_experiment(path, first_run=first_run, **over_the_file)
    given = {name: value for name, value in over_the_file.items() if value}
    return replace(experiment, set_at_launch=conceal(given), is_what_if="params" in given)
