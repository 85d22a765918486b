"""Finds a model by its folder, package or plugin, and imports its classes."""

from __future__ import annotations

import copy
import importlib
import importlib.metadata
import importlib.util
import os
import sys
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from disco_core.errors import InputError, suggestion
from disco_core.model.contents import Contents, snapshot
from disco_core.model.dependencies.tracker import Tracker
from disco_core.model.documents import read_document
from disco_core.model.importing import ModelImporter
from disco_core.model.interface import Model as Model
from disco_core.model.interface import ModelRef as ModelRef
from disco_core.model.interface import code_version, import_lock
from disco_core.model.isolation.chance import fixed_chance
from disco_core.model.isolation.process import Origin, process
from disco_core.model.node import Node
from disco_core.model.numba_cache import move_caches, use_numba_cache
from disco_core.model.ready_made import ready_made_models
from disco_core.model.spec import ModelSpec

ENTRY_POINT_GROUP = "disco.models"
_SPEC_NAMES = ("model.yml", "model.yaml")

# sys.modules belongs to the whole process, so the record of what is in it must too.
_loaded: dict[Path, Model] = {}


class FolderModel(Model):
    """The model of a model.yml, whose modules this process has imported."""

    def __init__(self, spec_file: Path, ref: ModelRef, contents: Contents) -> None:
        self._spec_file = spec_file
        self._notices: list[str] = []
        spec = read_document(spec_file, ModelSpec, self._notices)
        folder = spec_file.parent
        modules = [reference.partition(":")[0] for reference in spec.references]
        self._importer = ModelImporter(folder, contents.sources, modules)
        tracker = Tracker(folder, contents.hashes, contents.sources)
        super().__init__(spec, ref, folder, tracker, contents.sources, contents.files)
        self._import_classes()

    def activate(self) -> None:
        """Makes this the model that `import`, pickle and numba see, if another has used the same names."""
        with import_lock:
            use_numba_cache(self.folder, self._version)
            self._importer.activate()

    def resolve(self, reference: str) -> Any:
        """The class or function that a `module:name` of model.yml stands for.

        Raises InputError if the module cannot be imported, or has nothing of that name to call.
        """
        module_name, _, name = reference.partition(":")
        where = f'{self._spec_file}: "{reference}"'
        try:
            with import_lock:
                self.activate()
                module = sys.modules.get(module_name) or _import(module_name)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
                hint = suggestion(module_name, (Path(path).stem for path in self.sources))
                raise InputError(f'{where}: there is no module "{module_name}".{hint}') from None
            raise InputError(f"{where} cannot be imported.\n{self._traceback(error)}") from error
        if not hasattr(module, name):
            raise InputError(f'{where}: {module_name} has no "{name}".{suggestion(name, vars(module))}')
        found = getattr(module, name)
        if not callable(found):
            raise InputError(f"{where} must be a class or a function, not {type(found).__name__}.")
        return found

    def check_params(self, params: Mapping[str, Any]) -> list[str]:
        """As for any model. The warnings start with those about model.yml itself."""
        return [*self._notices, *super().check_params(params)]

    def _origin(self) -> Origin:
        return Origin(is_ready_made=self._spec_file in ready_made_models().values())

    def _import_classes(self) -> None:
        process.make_room()
        self._importer.activate()
        self._follow_imports()
        if self.tracker.holds_old_code():
            self.tracker.evict()
        known = self.tracker.dependencies()
        self._version = code_version(self.digest, known)
        for name, node_type in self.spec.node_types.items():
            self.node_classes[name] = self._node_class(node_type.class_ref)
        # The ORM provider waits until a database is used, because it imports SQLAlchemy.
        for reference in filter(None, (self.spec.scenario_reader, self.spec.check, self.spec.describe)):
            self.resolve(reference)
        # Importing may have read files, and added to the search path. numba compiles in what they held.
        self._follow_imports()
        version = code_version(self.digest, known | self.tracker.dependencies(packages=False))
        if version != self._version:
            self._version = version
            self.activate()
            move_caches(self.tracker.modules().values())

    def _follow_imports(self) -> None:
        self.tracker.follow(self.spec.references)
        clashes = self._importer.shadowed & self.tracker.imported
        if clashes:
            raise InputError(
                f"{self.folder}: \"import {min(clashes)}\" finds Python's own module, not the model's. "
                "Rename the file."
            )

    def _node_class(self, reference: str) -> type[Node]:
        found = self.resolve(reference)
        where = f'{self._spec_file}: "{reference}"'
        if not (isinstance(found, type) and issubclass(found, Node)):
            raise InputError(f"{where} must be a subclass of disco_core.Node.")
        self._check_hooks(found, where)
        return found


def load_model(reference: str | Path, base: Path | None = None) -> Model:
    """Loads a folder (relative to `base`), a `disco.models` plugin, a package or a ready-made model.

    This runs the model's code. A model whose files have not changed is loaded once. After any edit, also
    to another module or a file that it has read, its modules are imported afresh. Raises InputError if it is
    not found, or if model.yml or what it names is faulty.
    """
    with import_lock:
        spec_file, location = locate_model(reference, base)
        try:
            spec_file, contents = _original_of(spec_file, snapshot(spec_file.parent))
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
        ref = ModelRef(location, contents.digest)
        model = _loaded.get(spec_file)
        is_outdated = model is not None and model.tracker.has_changed()
        if model and is_outdated:
            model.tracker.evict()
        if model is None or is_outdated or model.digest != contents.digest:
            _loaded.pop(spec_file, None)
            model = _loaded[spec_file] = FolderModel(spec_file, ref, contents)
        model.activate()
        if model.ref != ref:
            model = copy.copy(model)
            model.ref = ref
        return model


def reload_model(model: Model) -> Model:
    """Imports the modules in its folder afresh, and leaves all others as they are."""
    with import_lock:
        _loaded.pop(locate_model(model.ref.location)[0], None)
        return load_model(model.ref.location)


def running_folder(folder: Path) -> Path:
    """The folder whose code runs for that of a model: the ready-made one, if it is an exact copy of that."""
    if folder.name not in ready_made_models():
        return folder
    spec_file, _ = locate_model(folder)
    original, _ = _original_of(spec_file, snapshot(folder))
    return original.parent


def _original_of(spec_file: Path, contents: Contents) -> tuple[Path, Contents]:
    """For an exact copy of a ready-made model that model itself, whose code may be compiled already."""
    original = ready_made_models().get(spec_file.parent.name, spec_file)
    if original != spec_file:
        shipped = snapshot(original.parent)
        if shipped.digest == contents.digest:
            return original, shipped
    return spec_file, contents


def locate_model(reference: str | Path, base: Path | None = None) -> tuple[Path, str]:
    """The model's model.yml, and a location that finds it again from any working folder."""
    path = ((base or Path()) / Path(reference).expanduser()).resolve()
    folder = path
    if path.name in _SPEC_NAMES:
        folder = path.parent
    spec_file = _spec_file(folder)
    if spec_file:
        return spec_file, str(spec_file.parent)
    name = package = str(reference)
    plugins = _plugins(tuple(map(_stamp_of_folder, sys.path)))
    if name in plugins.names:
        package = _plugin_package(plugins[name])
    folders = _package_folders(package)
    for spec_file in map(_spec_file, folders):
        if spec_file:
            return spec_file, package
    ready_made = ready_made_models()
    if name in ready_made and name not in plugins.names:
        return ready_made[name], name
    if path.is_dir():
        raise InputError(f"{path} holds no model.yml.")
    if folders:
        raise InputError(f"{folders[0]} holds no model.yml.")
    if name in plugins.names:
        raise InputError(f'The plugin "{name}" names the package "{package}", which is not installed.')
    raise InputError(
        f'There is no model "{name}": no folder {path}, and no plugin or package of that name.'
        + suggestion(name, [*plugins.names, *ready_made])
    )


@lru_cache(1)
def _plugins(search_path: object) -> importlib.metadata.EntryPoints:
    """Finding them reads a file of every installed package. Installing one changes a folder of the path."""
    return importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)


def _stamp_of_folder(folder: str) -> tuple[str, int]:
    path = os.path.abspath(folder)
    try:
        return path, os.stat(path).st_mtime_ns
    except OSError:
        return path, 0


def _import(name: str) -> ModuleType:
    with fixed_chance():
        return importlib.import_module(name)


def _spec_file(folder: Path) -> Path | None:
    return next((folder / name for name in _SPEC_NAMES if (folder / name).is_file()), None)


def _package_folders(package: str) -> list[Path]:
    """Where a package is installed, as opposed to a folder of that name that was loaded as a model."""
    try:
        with ModelImporter.hidden():
            spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    return [Path(folder).resolve() for folder in (spec and spec.submodule_search_locations) or ()]


def _plugin_package(plugin: importlib.metadata.EntryPoint) -> str:
    where = f'The plugin "{plugin.name}" ({plugin.value})'
    try:
        with ModelImporter.hidden():
            package = plugin.load()()
    except Exception as error:
        raise InputError(f"{where} must be a function that returns a package's name: {error!r}.") from error
    if not (isinstance(package, str) and package):
        raise InputError(f"{where} must return a package's name, not {package!r}.")
    return package
