"""Dagster's own state, which lives in the home."""

from pathlib import Path

import dagster as dg

from disco_core.experiment.home import Home
from disco_core.experiment.locks import locked

WORKSPACE = Path(__file__).with_name("workspace.yaml")
DEFAULT_CONFIG = Path(__file__).with_name("dagster.yaml")

# Capturing a step's output would take standard error away from the terminal and its progress bar.
_NO_CAPTURE = {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}


def dagster_home(home: Home) -> Path:
    return home.path / "dagster"


def open_instance(home: Home) -> dg.DagsterInstance:
    """The home's instance, made with the default `dagster.yaml` if it is new."""
    home.create()
    # Two processes that open a new SQLite instance at once corrupt it.
    with locked(home.path / "dagster.lock"):
        if not (dagster_home(home) / "dagster.yaml").exists():
            home.files.put("dagster/dagster.yaml", DEFAULT_CONFIG.read_bytes())
        # Despite its name, this keeps the folder. It is the public way to override a setting.
        return dg.DagsterInstance.local_temp(str(dagster_home(home)), {"compute_logs": _NO_CAPTURE})
