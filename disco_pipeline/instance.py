"""Dagster's own state, which lives in the home."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from sqlalchemy.exc import OperationalError

from disco_core.errors import InputError, StorageError
from disco_core.home.home import Home
from disco_core.storage.locks import locked

WORKSPACE = Path(__file__).with_name("workspace.yaml")
DEFAULT_CONFIG = Path(__file__).with_name("dagster.yaml")

# Capturing a step's output would take standard error away from the terminal and its progress bar.
_NO_CAPTURE = {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}
_STORAGE_KEYS = ("storage", "event_log_storage")


def dagster_home(home: Home) -> Path:
    return home.path / "dagster"


@contextmanager
def database_errors() -> Iterator[None]:
    """Turns a failure of Dagster's database into a StorageError."""
    try:
        yield
    except Exception as error:
        # Once its retries are spent, dagster-postgres wraps the error in a plain exception of its own.
        for cause in (error, error.__cause__):
            if isinstance(cause, OperationalError):
                reason = str(cause.orig).strip().partition("\n")[0]
                raise StorageError(f"Dagster's database failed: {reason}") from None
        raise


def open_instance(home: Home) -> dg.DagsterInstance:
    """The home's instance as a command uses it. A new one gets the default `dagster.yaml`."""
    folder = dagster_home(home)
    home.create()
    # Two processes that open a new SQLite instance at once corrupt it.
    with locked(home.path / "dagster.lock"), database_errors():
        if not (folder / "dagster.yaml").exists():
            home.files.put("dagster/dagster.yaml", DEFAULT_CONFIG.read_bytes())
        try:
            # Despite its name, this keeps the folder. It is the public way to override settings.
            return dg.DagsterInstance.local_temp(str(folder), _overrides(folder))
        except (dg.DagsterError, yaml.YAMLError) as error:
            raise InputError(f"{folder / 'dagster.yaml'}: {error}") from None
        except ModuleNotFoundError as error:
            hint = " Start its Postgres URL with postgresql+psycopg2://." if error.name == "psycopg" else ""
            raise InputError(f"{folder / 'dagster.yaml'}: {error}.{hint}") from None


def _overrides(folder: Path) -> dict[str, Any]:
    overrides: dict[str, Any] = {"compute_logs": _NO_CAPTURE}
    if not any(
        key in (yaml.safe_load((folder / "dagster.yaml").read_bytes()) or ()) for key in _STORAGE_KEYS
    ):
        overrides["event_log_storage"] = {
            "module": "disco_pipeline.sqlite_log",
            "class": "OpenSqliteEventLog",
            "config": {"base_dir": str(folder / "history" / "runs")},
        }
    return overrides
