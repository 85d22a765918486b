"""The home folder, and the settings that move parts of it to a database or an object store."""

from __future__ import annotations

import os
import re
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field, SecretStr

from disco_core.errors import InputError
from disco_core.replication.job import Stores
from disco_core.settings import EnvironmentSettings, refuse_misspelt_settings
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore, open_store
from disco_core.storage.folders import make_private
from disco_core.storage.locations import is_remote
from disco_core.storage.records import checksum, is_record

if TYPE_CHECKING:
    from disco_core.scenario.store import ScenarioStore

MARK = ".disco-home"
_OWN_ENTRIES = re.compile(
    r"aside|claims|commands|dagster|experiments|holds|inbox|pool|sources|store"
    r"|(\w+\.)?lock|scenarios\.db.*|\.disco-home|\.[0-9a-f]{16}"
)


class _Settings(EnvironmentSettings):
    home: Path = Field(default=Path(".disco"), validation_alias="DISCO_HOME")
    database_url: SecretStr | None = Field(default=None, validation_alias="DISCO_DATABASE__URL")
    storage_url: SecretStr | None = Field(default=None, validation_alias="DISCO_STORAGE__URL")
    checkpoints_url: SecretStr | None = Field(default=None, validation_alias="DISCO_STORAGE__CHECKPOINTS_URL")


def _reveal(secret: SecretStr | None) -> str | None:
    if secret:
        return secret.get_secret_value()
    return None


class Home:
    """Where disco keeps its state: `path`, or else DISCO_HOME, or else `.disco`."""

    def __init__(self, path: str | Path | None = None) -> None:
        refuse_misspelt_settings()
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
        if isinstance(home, Home):
            return home
        return cls(home)

    def create(self) -> None:
        """Makes the folder, for its owner alone unless it is set up to be shared.

        Its mark keeps it out of the digest of a model's folder around it. Modes are set once, with the mark.
        """
        mark = self.path / MARK
        if mark.exists() and mark.stat().st_size:
            return
        if all(_OWN_ENTRIES.fullmatch(entry.name) for entry in self.path.glob("*")):
            make_private(self.path)
        else:  # A project's folder stays as it is.
            for name in ("store", "dagster"):
                make_private(self.path / name)
        if not is_remote(self.stores.blobs) and not any(Path(self.blobs.url).glob("*")):
            make_private(Path(self.blobs.url))
        if not self.files.put_new(MARK, uuid.uuid4().hex.encode()) and not mark.stat().st_size:
            self.files.put(MARK, uuid.uuid4().hex.encode())

    def create_experiment(self, name: str) -> None:
        """Makes the home and an experiment's folder. Raises InputError if a user's file is in the way."""
        self.create()
        folder = self.folder(name)
        if not folder.exists():
            make_private(folder)
        elif not any(is_record(path) for path in (folder / "plan", *folder.glob("plans/*"))):
            for path in (folder / each for each in ("plan", "launch", "stamps", "report.html")):
                if path.exists() and not is_record(path):
                    raise InputError(
                        f"{path} is not disco's, and a run would replace it. Move it, or use another home."
                    )

    @property
    def has_own_store(self) -> bool:
        """Whether the store lies in the home, where no other home is expected."""
        return self.blobs.url == str(self.path / "store")

    @cached_property
    def id(self) -> str:
        """What its store knows it by. A copy of a home that shares a store is another home."""
        if self.has_own_store:
            return "own"
        self.create()
        return checksum((self.path / MARK).read_bytes() + bytes(self.path))[:32]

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
        if self.database is None and not self.has_database:
            # As open as the store, since the home may be a project's folder that anyone can read.
            mode = 0o666
            with suppress(FileNotFoundError):
                mode &= (self.path / "store").stat().st_mode
            (self.path / "scenarios.db").touch(mode)
        return ScenarioStore(self.database_url)

    def folder(self, name: str) -> Path:
        """The folder of an experiment: its plans, its recorded tables and its report."""
        return self.path / keys.experiment(name)

    def twin_of(self, name: str) -> str | None:
        """Another experiment that has this one's folder, as names that differ in case do on a Mac."""
        folder = self.folder(name)
        if not folder.exists():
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
