"""Dagster's own state, which lives in the home."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from sqlalchemy.exc import OperationalError

from disco_assets.internals import QuickInstance
from disco_core.errors import InputError, StorageError
from disco_core.storage.cache import cache_folder
from disco_core.storage.locks import locked
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home

WORKSPACE = Path(__file__).with_name("workspace.yaml")
DEFAULT_CONFIG = Path(__file__).with_name("dagster.yaml")

# Capturing a step's output would take standard error away from the terminal and its progress bar.
_NO_CAPTURE = {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}
_QUICK = {"module": QuickInstance.__module__, "class": QuickInstance.__name__}
_URL_SYNTAX = re.compile("[%?]")
_EARLIER_DEFAULTS = {"960b2416152d7a96d4449623f1de1bb859daee32ee864ea5ab20a1df144f6199"}
"""The checksum of each `dagster.yaml` that a release has put into homes."""


def dagster_home(home: Home) -> Path:
    """The folder of Dagster's state, by a path that Dagster can put into its databases' URLs unquoted."""
    folder = home.path / "dagster"
    if not _URL_SYNTAX.search(str(folder)):
        return folder
    link = cache_folder() / "homes" / checksum(bytes(folder))[:32]
    if _URL_SYNTAX.search(str(link)):
        raise InputError(
            f"Dagster cannot keep its databases in {folder}, because of the % or ? in that path. "
            "Set XDG_CACHE_HOME to a folder with neither, and disco will reach the home from there."
        )
    link.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(folder)
    return link


@contextmanager
def database_errors(home: Home) -> Iterator[None]:
    """Turns a failure of Dagster's database into a StorageError."""
    try:
        yield
    except Exception as error:
        # Once its retries are spent, dagster-postgres wraps the error in a plain exception of its own.
        for cause in (error, error.__cause__):
            if isinstance(cause, OperationalError):
                reason = str(cause.orig).strip().partition("\n")[0]
                raise StorageError(
                    f"Dagster's database failed: {reason} (see {home.path / 'dagster'})"
                ) from None
        raise


def open_instance(home: Home) -> dg.DagsterInstance:
    """The home's instance as a command uses it. Its `dagster.yaml` is the default, unless it was edited."""
    config = dagster_home(home) / "dagster.yaml"
    home.create()
    # Two processes that open a new SQLite instance at once corrupt it.
    with locked(home.path / "dagster.lock"), database_errors(home):
        if not config.exists() or checksum(config.read_bytes()) in _EARLIER_DEFAULTS:
            home.files.put("dagster/dagster.yaml", DEFAULT_CONFIG.read_bytes())
        try:
            # Despite its name, this keeps the folder. It is the public way to override settings.
            return dg.DagsterInstance.local_temp(str(config.parent), _overrides(config))
        except (dg.DagsterError, yaml.YAMLError) as error:
            raise InputError(f"{config}: {error}") from None
        except ModuleNotFoundError as error:
            hint = ""
            if error.name == "psycopg":
                hint = " Start its Postgres URL with postgresql+psycopg2://."
            raise InputError(f"{config}: {error}.{hint}") from None


def _overrides(config: Path) -> dict[str, Any]:
    overrides = {"compute_logs": _NO_CAPTURE}
    if "instance_class" not in (yaml.safe_load(config.read_bytes()) or ()):
        overrides["instance_class"] = _QUICK
    return overrides
