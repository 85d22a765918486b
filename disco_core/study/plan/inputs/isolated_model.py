"""An experiment's model: a folder, a package or a bundle, whether or not this process can import it."""

from __future__ import annotations

import copy
import socket
import threading
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from disco_core.errors import DiscoError, InputError, ModelError
from disco_core.findings import Findings
from disco_core.model.bundles.archive import bundle_digest, resolve_bundle, unpack_bundle
from disco_core.model.bundles.registry import Registry, RegistrySettings
from disco_core.model.bundles.requirements import install_packages
from disco_core.model.bundles.shipping import load_code, ship_file
from disco_core.model.contents import folder_digest
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.description import Description
from disco_core.model.documents import read_document
from disco_core.model.loading import Model, ModelRef, load_model, locate_model
from disco_core.model.spec import ModelSpec
from disco_core.replication.pool.children import Child, Pipe
from disco_core.scenario.edits.cells import Cells, Value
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
    if (ref := ModelRef(reference, reference.partition(":")[2])).is_code:
        return load_code(home.blobs, ref)
    if FUNCTION_IN_FILE.fullmatch(reference):
        home.create()
        return load_code(home.blobs, ship_file(home.blobs, reference))
    digest, registry = bundle_digest(reference), RegistrySettings().registry
    if digest and registry and not home.blobs.exists(keys.bundle(digest)):
        unpack_bundle(digest, data := Registry(registry).pull(digest))
        home.create()
        home.blobs.put(keys.bundle(digest), data)
    spec_file, location = locate_model(resolve_bundle(home.blobs, reference) if digest else reference, base)
    packages = install_packages(spec_file.parent)
    model = IsolatedModel(spec_file, location, packages) if packages else copy.copy(load_model(location))
    if digest:
        model.ref = ModelRef(reference, digest)
    return model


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


_Request = _Load | _Read | _Values | _Write | _CheckParams | _Check | _Describe | _Dependencies


class IsolatedModel(Model):
    """A model whose code runs only in a child process, which has its packages. It has no node classes."""

    def __init__(self, spec_file: Path, location: str, packages: Path) -> None:
        self.spec, self.folder = read_document(spec_file, ModelSpec), spec_file.parent
        self.digest, self.node_classes = folder_digest(self.folder), {}
        self.ref = ModelRef(location, self.digest)
        self._child: Child[_Reply] = Child(f"{__name__}:serve", _Reply, packages)
        self._asking = threading.Lock()
        weakref.finalize(self, self._child.kill)
        self._ask(_Load(location))

    def read(self, path: str, conventions: Conventions, cells: Cells) -> Scenario:
        data, warnings, changes = self._ask(_Read(path, conventions, dict(cells)))
        scenario = Scenario.from_bytes(data)
        scenario.warnings, scenario.changes = warnings, changes
        return scenario

    def values(self, path: str, conventions: Conventions, cells: Cells, selected: str) -> dict[str, Value]:
        return dict(self._ask(_Values(path, conventions, dict(cells), selected)))

    def write(self, path: str, conventions: Conventions, cells: Cells, folder: Path) -> None:
        self._ask(_Write(path, conventions, dict(cells), str(folder)))

    def check_params(self, params: Mapping[str, Any]) -> list[str]:
        return list(self._ask(_CheckParams(dict(params))))

    def _findings(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> Findings:
        if not self.spec.check:
            return Findings([], [])
        return Findings(*self._ask(_Check(scenario.to_bytes(), dict(params), duration, warmup)))

    def _describe(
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

    def _dependencies(self) -> Dependencies:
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
                        reply.value = Tables(model, path, conventions).edit(cells).expand(selected)
                    case _Write(path, conventions, cells, folder):
                        Tables(model, path, conventions).edit(cells).write(folder)
                    case _Read(path, conventions, cells):
                        read = Tables(model, path, conventions).edit(cells).scenario
                        reply.value = read.to_bytes(), read.warnings, read.changes
                    case _Dependencies():
                        reply.value = model._dependencies()
                    case _CheckParams(params):
                        reply.value = model.check_params(params)
                    case _Describe(scenario, params, duration, warmup):
                        reply.value = model._describe(Scenario.from_bytes(scenario), params, duration, warmup)
                    case _Check(scenario, params, duration, warmup):
                        reply.value = model._findings(Scenario.from_bytes(scenario), params, duration, warmup)
            except InputError as error:
                reply.problems = error.problems
            except DiscoError as error:
                reply.failure = str(error)
            pipe.send(reply)
