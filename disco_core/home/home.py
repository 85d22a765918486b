"""The home folder, and the settings that move parts of it to a database or an object store."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field, SecretStr

from disco_core.errors import InputError
from disco_core.replication.job import Stores
from disco_core.settings import EnvironmentSettings
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore, open_store

if TYPE_CHECKING:
    from disco_core.scenario.store import ScenarioStore


class _Settings(EnvironmentSettings):
    home: Path = Field(default=Path(".disco"), validation_alias="DISCO_HOME")
    database_url: SecretStr | None = Field(default=None, validation_alias="DISCO_DATABASE__URL")
    storage_url: SecretStr | None = Field(default=None, validation_alias="DISCO_STORAGE__URL")
    checkpoints_url: SecretStr | None = Field(default=None, validation_alias="DISCO_STORAGE__CHECKPOINTS_URL")


def _reveal(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None


class Home:
    """Where disco keeps its state: `path`, or else DISCO_HOME, or else `.disco`."""

    def __init__(self, path: str | Path | None = None) -> None:
        settings = _Settings()
        self.path = Path(path or settings.home).expanduser().resolve()
        existing = next(folder for folder in (self.path, *self.path.parents) if folder.exists())
        if not existing.is_dir():
            raise InputError(f"{self.path} cannot be the home folder, because {existing} is a file.")
        self.database = settings.database_url
        self.stores = Stores(
            _reveal(settings.storage_url) or str(self.path / "store"), _reveal(settings.checkpoints_url)
        )
        self.lock = self.path / "lock"
        """Held shared while a plan or a run is being recorded, and exclusively while cleaning."""

    @classmethod
    def of(cls, home: Home | str | Path | None) -> Home:
        return home if isinstance(home, Home) else cls(home)

    def create(self) -> None:
        """Makes the folder, with a mark that keeps it out of the digest of a model's folder around it."""
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / ".disco-home").touch()

    @property
    def has_database(self) -> bool:
        return self.database is not None or (self.path / "scenarios.db").exists()

    @property
    def database_url(self) -> str:
        """The scenario store's URL. It may hold a password."""
        from sqlalchemy import URL

        return _reveal(self.database) or str(URL.create("sqlite", database=str(self.path / "scenarios.db")))

    @cached_property
    def blobs(self) -> BlobStore:
        """Scenarios, partitionings, results and checkpoints, by content."""
        return open_store(self.stores.blobs)

    @cached_property
    def files(self) -> BlobStore:
        """The home folder itself, for atomic writes."""
        return open_store(self.path)

    def scenario_store(self) -> ScenarioStore:
        from disco_core.scenario.store import ScenarioStore

        self.create()
        return ScenarioStore(self.database_url)

    def folder(self, name: str) -> Path:
        """The folder of an experiment: its plans, its recorded tables and its report."""
        return self.path / keys.experiment(name)

    def twin_of(self, name: str) -> str | None:
        """Another experiment that has this one's folder, as names that differ in case do on a Mac."""
        if not (folder := self.folder(name)).exists():
            return None
        others = (each for each in folder.parent.iterdir() if each.name.casefold() == name.casefold())
        return next((each.name for each in others if each.name != name and each.samefile(folder)), None)

    def experiments(self) -> list[str]:
        """The names of the experiments that were planned in this home."""
        return sorted(path.parent.name for path in self.path.glob(keys.current_plan("*")))

    def has_experiment(self, name: str) -> bool:
        """Whether `experiments` would list the name, without the cost of listing them."""
        is_plain = name not in ("", ".", "..") and "/" not in name
        return is_plain and os.path.isfile(self.path / keys.current_plan(name))
