"""An experiment's model: a folder, a package or a bundle, whether or not this process can import it."""

from __future__ import annotations

import copy
import socket
import threading
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from disco_core.errors import DiscoError, InputError, ModelError
from disco_core.findings import Findings
from disco_core.model.bundles.archive import bundle_digest, resolve_bundle, unpack_bundle
from disco_core.model.bundles.registry import Registry, RegistrySettings
from disco_core.model.bundles.requirements import install_packages
from disco_core.model.bundles.shipping import open_code, ship_file
from disco_core.model.contents import folder_digest
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.dependencies.tracker import Tracker
from disco_core.model.description import Description
from disco_core.model.documents import read_document
from disco_core.model.interface import Model, ModelRef
from disco_core.model.loading import load_model, locate_model
from disco_core.model.spec import ModelSpec
from disco_core.replication.pool.children import Child, Pipe
from disco_core.scenario.edits.cells import Cells, Value
from disco_core.scenario.edits.editing import CellKind
from disco_core.scenario.edits.overrides import Tables
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import FUNCTION_IN_FILE
from disco_core.tables.conventions import Conventions


def open_model(home: Home, reference: str, base: Path | None = None) -> Model:
    """As `load_model`, but also for a bundle, a function, and a model that needs packages of its own.

    A bundle from the registry is copied to the home's store, which is all that workers read.
    """
    ref = ModelRef(reference, reference.partition(":")[2])
    if ref.is_code:
        return open_code(home.blobs, ref)
    if FUNCTION_IN_FILE.fullmatch(reference):
        home.create()
        return ship_file(home.blobs, reference)
    digest = bundle_digest(reference)
    if digest:
        _pull_bundle(home, digest)
    spec_file, location = locate_model(resolve_bundle(home.blobs, reference), base)
    packages = install_packages(spec_file.parent)
    if packages:
        model: Model = IsolatedModel(spec_file, location, packages)
    else:
        model = copy.copy(load_model(location))
    if digest:
        model.ref = ModelRef(reference, digest)
    return model


def open_tables(model: Model, path: str | Path, conventions: Conventions | None) -> Tables:
    """The tables at a path, which are read in the process that has the model's code."""
    if isinstance(model, IsolatedModel):
        return _IsolatedTables(model, path, conventions)
    return Tables(model, path, conventions)


def _pull_bundle(home: Home, digest: str) -> None:
    registry = RegistrySettings().registry
    if registry and not home.blobs.exists(keys.bundle(digest)):
        data = Registry(registry).pull(digest)
        unpack_bundle(digest, data)
        home.create()
        home.blobs.put(keys.bundle(digest), data)


class _Load(msgspec.Struct, tag=True):
    location: str


class _Read(msgspec.Struct, tag=True):
    path: str
    conventions: Conventions
    cells: dict[str, Any]


class _Values(_Read, tag=True):
    selected: str


class _Write(_Read, tag=True):
    folder: str


class _Freeze(_Read, tag=True):
    pass


class _Kinds(_Read, tag=True):
    paths: list[str]


class _CheckParams(msgspec.Struct, tag=True):
    params: dict[str, Any]


class _Check(msgspec.Struct, tag=True):
    scenario: bytes
    params: dict[str, Any]
    duration: float
    warmup: float


class _Describe(_Check):
    pass


class _Dependencies(msgspec.Struct, tag=True):
    pass


class _Reply(msgspec.Struct):
    value: Any = None
    problems: tuple[str, ...] = ()
    failure: str | None = None


_Request = (
    _Load | _Read | _Values | _Write | _Freeze | _Kinds | _CheckParams | _Check | _Describe | _Dependencies
)


class IsolatedModel(Model):
    """A model whose code runs only in a child process, which has its packages. It has no node classes."""

    can_be_called = False

    def __init__(self, spec_file: Path, location: str, packages: Path) -> None:
        folder = spec_file.parent
        ref = ModelRef(location, folder_digest(folder))
        super().__init__(read_document(spec_file, ModelSpec), ref, folder, Tracker(None, {}, {}), {})
        self._child: Child[_Reply] = Child(f"{__name__}:serve", _Reply, packages)
        self._asking = threading.Lock()
        weakref.finalize(self, self._child.kill)
        self._ask(_Load(location))

    def check_params(self, params: Mapping[str, Any]) -> list[str]:
        return list(self._ask(_CheckParams(dict(params))))

    def findings(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> Findings:
        if not self.spec.check:
            return Findings([], [])
        return Findings(*self._ask(_Check(scenario.to_bytes(), dict(params), duration, warmup)))

    def describe(
        self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float
    ) -> Description:
        if not self.spec.describe:
            return Description()
        said = self._ask(_Describe(scenario.to_bytes(), dict(params), duration, warmup))
        return msgspec.convert(said, Description)

    def resolve(self, reference: str) -> Any:
        raise InputError(
            f'"{reference}" cannot be used here: the model needs packages that this Python lacks.'
        )

    def dependencies(self) -> Dependencies:
        return dict(self._ask(_Dependencies()))

    def _ask(self, request: _Request) -> Any:
        try:
            with self._asking:
                self._child.pipe.send(request)
                reply, _ = self._child.pipe.receive()
        except (EOFError, OSError):
            status = self._child.kill()
            raise ModelError(f"The process that checks {self.folder} ended with status {status}.") from None
        if reply.problems:
            raise InputError(*reply.problems)
        if reply.failure:
            raise ModelError(reply.failure)
        return reply.value


class _IsolatedTables(Tables):
    model: IsolatedModel

    def scenario(self, cells: Cells) -> Scenario:
        data, warnings, changes = self.model._ask(_Read(str(self.path), self.conventions, dict(cells)))
        scenario = Scenario.from_bytes(data)
        scenario.warnings, scenario.changes = warnings, changes
        return scenario

    def values(self, cells: Cells, path: str) -> dict[str, Value]:
        return dict(self.model._ask(_Values(str(self.path), self.conventions, dict(cells), path)))

    def write(self, cells: Cells, folder: Path) -> None:
        self.model._ask(_Write(str(self.path), self.conventions, dict(cells), str(folder)))

    def freeze(self, cells: Cells) -> bytes:
        return bytes(self.model._ask(_Freeze(str(self.path), self.conventions, dict(cells))))

    def kinds(self, cells: Cells, paths: Sequence[str]) -> list[CellKind]:
        found = self.model._ask(_Kinds(str(self.path), self.conventions, dict(cells), list(paths)))
        return list(map(CellKind._make, found))


def serve(connection: socket.socket) -> None:
    """The child of an IsolatedModel."""
    pipe: Pipe[_Request] = Pipe(connection, _Request)
    with suppress(EOFError, ConnectionError):
        while True:
            reply = _Reply()
            try:
                match pipe.receive()[0]:
                    case _Load(location):
                        model = load_model(location)
                    case _Values(path, conventions, cells, selected):
                        reply.value = Tables(model, path, conventions).values(cells, selected)
                    case _Write(path, conventions, cells, folder):
                        Tables(model, path, conventions).write(cells, Path(folder))
                    case _Freeze(path, conventions, cells):
                        reply.value = Tables(model, path, conventions).freeze(cells)
                    case _Kinds(path, conventions, cells, paths):
                        reply.value = Tables(model, path, conventions).kinds(cells, paths)
                    case _Read(path, conventions, cells):
                        read = Tables(model, path, conventions).scenario(cells)
                        reply.value = read.to_bytes(), read.warnings, read.changes
                    case _Dependencies():
                        reply.value = model.dependencies()
                    case _CheckParams(params):
                        reply.value = model.check_params(params)
                    case _Describe(scenario, params, duration, warmup):
                        reply.value = model.describe(Scenario.from_bytes(scenario), params, duration, warmup)
                    case _Check(scenario, params, duration, warmup):
                        reply.value = model.findings(Scenario.from_bytes(scenario), params, duration, warmup)
            except InputError as error:
                reply.problems = error.problems
            except DiscoError as error:
                reply.failure = str(error)
            pipe.send(reply)
