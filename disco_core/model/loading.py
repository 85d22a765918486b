"""Finds a model by its folder, package or plugin, and imports its classes."""

from __future__ import annotations

import copy
import importlib
import importlib.metadata
import importlib.util
import inspect
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from disco_core.errors import InputError, ModelError, suggestion
from disco_core.findings import Findings
from disco_core.kernel.payloads import copy_value
from disco_core.model.contents import Contents, snapshot
from disco_core.model.copies import as_at_home
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.dependencies.trail import Trail
from disco_core.model.description import Description
from disco_core.model.documents import read_document
from disco_core.model.importing import ModelImporter
from disco_core.model.isolation.carrying import NO_CHANGES, Changes
from disco_core.model.isolation.chance import fixed_chance
from disco_core.model.isolation.isolation import Isolation
from disco_core.model.isolation.process import Origin, process
from disco_core.model.node import Node
from disco_core.model.numba_cache import move_caches, use_numba_cache
from disco_core.model.params import check_params, read_params
from disco_core.model.ready_made import ready_made_models
from disco_core.model.spec import ModelSpec
from disco_core.storage.passwords import conceal, reveal
from disco_core.storage.records import checksum

ENTRY_POINT_GROUP = "disco.models"
_SPEC_NAMES = ("model.yml", "model.yaml")
_SUSPENDING = (inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction)

# sys.modules belongs to the whole process, so the record of what is in it must too.
_loaded: dict[Path, Model] = {}
_loading = threading.RLock()


class ModelRef(msgspec.Struct, frozen=True):
    """What another process needs to load the same model: a folder, a package, a bundle or stored code."""

    location: str
    digest: str

    @property
    def is_code(self) -> bool:
        """Whether it has no folder: its location is `function:<digest>` or `nodes:<digest>`."""
        return self.location in (f"function:{self.digest}", f"nodes:{self.digest}")

    @property
    def is_function(self) -> bool:
        return self.location == f"function:{self.digest}"


class Model:
    """A model as `load_model` returns it, with its `spec`, and its `node_classes` by node type.

    `files` are the paths, relative to `folder`, that its `digest` covers.
    """

    _notices: tuple[str, ...] = ()

    def __init__(self, spec_file: Path, ref: ModelRef, contents: Contents) -> None:
        notices: list[str] = []
        self.spec = read_document(spec_file, ModelSpec, notices)
        self._notices = tuple(notices)
        self.folder = spec_file.parent
        self.files = contents.files
        self.ref = ref
        self.digest = ref.digest
        self._spec_file = spec_file
        self._isolations: list[Isolation] = []  # Copies of the model share the one in it.
        self._sources = contents.sources
        modules = [reference.partition(":")[0] for reference in self.spec.references]
        self._importer = ModelImporter(self.folder, contents.sources, modules)
        self._trail = Trail(self.folder, contents.hashes, contents.sources)
        process.make_room()
        self._importer.activate()
        self._follow_imports()
        if self._trail.holds_old_code():
            self._trail.evict()
        known = self._trail.dependencies()
        self._version = self._version_with(known)
        self.node_classes = {
            name: self._node_class(each.class_ref) for name, each in self.spec.node_types.items()
        }
        # The ORM provider waits until a database is used, because it imports SQLAlchemy.
        for reference in filter(None, (self.spec.scenario_reader, self.spec.check, self.spec.describe)):
            self.resolve(reference)
        # Importing may have read files, and added to the search path. numba compiles in what they held.
        self._follow_imports()
        if (version := self._version_with(known | self._trail.dependencies(packages=False))) != self._version:
            self._version = version
            self.activate()
            move_caches(self._trail.modules().values())

    def activate(self) -> None:
        """Makes this the model that `import`, pickle and numba see, if another has used the same names."""
        with _loading:
            use_numba_cache(self.folder, self._version)
            self._importer.activate()

    def resolve(self, reference: str) -> Any:
        """The class or function that a `module:name` of model.yml stands for.

        Raises InputError if the module cannot be imported, or has nothing of that name to call.
        """
        module_name, _, name = reference.partition(":")
        where = f'{self._spec_file}: "{reference}"'
        try:
            with _loading:
                self.activate()
                module = sys.modules.get(module_name) or _import(module_name)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
                hint = suggestion(module_name, (Path(path).stem for path in self._sources))
                raise InputError(f'{where}: there is no module "{module_name}".{hint}') from None
            raise InputError(f"{where} cannot be imported.\n{self._traceback(error)}") from error
        if not hasattr(module, name):
            raise InputError(f'{where}: {module_name} has no "{name}".{suggestion(name, vars(module))}')
        if not callable(found := getattr(module, name)):
            raise InputError(f"{where} must be a class or a function, not {type(found).__name__}.")
        return found

    def call(self, reference: str, *arguments: Any) -> Any:
        """Calls the function that `resolve` finds, and returns what it does.

        An InputError passes through. Any other exception becomes a ModelError that shows the model's
        lines.
        """
        function: Callable[..., Any] = self.resolve(reference)
        try:
            return function(*reveal(arguments))
        except InputError:
            raise
        except Exception as error:
            raise ModelError(f"{reference} failed.\n{self._traceback(error)}") from error

    def params(self, given: Mapping[str, Any] | None) -> dict[str, Any]:
        """The given params as they were meant ("95%" as 0.95), over the defaults of model.yml, as a copy."""
        meant = read_params(given or {}, self.spec, self._initializers)
        return copy.deepcopy(conceal(self.spec.params or {}) | meant)

    def check_params(self, params: Mapping[str, Any]) -> list[str]:
        """Raises InputError for unknown, missing or misread params, and returns warnings."""
        source = b"\n".join(self._sources.values()).decode(errors="replace")
        return [*self._notices, *check_params(params, self.spec, self._initializers, source)]

    def _copy_params(self, params: dict[str, Any]) -> dict[str, Any]:
        """For one node, so that none can change what another sees."""
        return dict(copy_value(params))

    def _mentions(self, word: str) -> bool:
        """Whether the model's code has the word in quotes, as it would to look a column up."""
        quoted = [f"{quote}{word}{quote}".encode() for quote in "'\""]
        return any(text in source for source in self._sources.values() for text in quoted)

    def check(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> list[str]:
        """Runs the model's own `check`, if it has one, and returns its warnings. It raises as `call` does."""
        return self._findings(scenario, params, duration, warmup).warnings

    def _findings(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> Findings:
        """As `check`, with the warnings that say that the system cannot cope."""
        if not self.spec.check:
            return Findings([], [])
        said = self.call(self.spec.check, scenario, self.params(params), duration, warmup)
        return Findings.of(conceal(list(said or ())))

    def _describe(
        self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float
    ) -> Description:
        """What the model's own `describe` says of inputs that have passed its `check`."""
        if not self.spec.describe:
            return Description()
        said = self.call(self.spec.describe, scenario, self.params(params), duration, warmup)
        try:
            return msgspec.convert(conceal(said), Description)
        except msgspec.ValidationError as error:
            raise ModelError(f"{self.spec.describe} returned no valid description: {error}.") from None

    def _dependencies(self) -> Dependencies:
        """What its code has imported and read so far. Raises InputError if that was not the digest's."""
        if self._trail.edited:
            raise InputError(
                f"{self._trail.edited} has changed since this run began. Run it again to use it."
            )
        return as_at_home(self.folder, self._trail.dependencies())

    def _isolation(self, carried: Changes = NO_CHANGES) -> Isolation:
        """`carried` is what the caller has changed, unless that came with the model's code."""
        if carried is not NO_CHANGES:
            origin = self._origin()._replace(objects={"changes": carried}, changes=carried)
            return Isolation(self._trail, origin, self._sources)
        with _loading:
            if not self._isolations:
                self._isolations.append(Isolation(self._trail, self._origin(), self._sources))
            return self._isolations[0]

    def _origin(self) -> Origin:
        return Origin(is_ready_made=self._spec_file in ready_made_models().values())

    def _follow_imports(self) -> None:
        self._trail.follow(self.spec.references)
        if clash := min(self._importer.shadowed & self._trail.imported, default=None):
            raise InputError(
                f"{self.folder}: \"import {clash}\" finds Python's own module, not the model's. Rename the "
                "file."
            )

    def _version_with(self, dependencies: Dependencies) -> str:
        return checksum(repr((self.digest, sorted(dependencies.items()))).encode())

    @property
    def _is_savable(self) -> bool:
        return all(cls._is_savable for cls in self.node_classes.values())

    @property
    def _initializers(self) -> list[Any]:
        return [cls.initialize for cls in self.node_classes.values() if cls.initialize is not Node.initialize]

    def _node_class(self, reference: str) -> type[Node]:
        found = self.resolve(reference)
        where = f'{self._spec_file}: "{reference}"'
        if not (isinstance(found, type) and issubclass(found, Node)):
            raise InputError(f"{where} must be a subclass of disco_core.Node.")
        if problems := [f"{where} {problem}" for problem in self._hook_problems(found)]:
            raise InputError(*problems)
        return found

    def _hook_problems(self, cls: type[Node]) -> Iterator[str]:
        """Most of these would let a run finish without an error, and without the model's code."""
        if not _takes(cls.__init__, 1):
            yield "must take its arguments in initialize, not __init__."
        if cls.on_events is Node.on_events or not _takes(cls.on_events, 3):
            yield "must define on_events(self, simproc, events)."
        for hook in ("initialize", "on_events", "finalize"):
            if any(test(getattr(cls, hook)) for test in _SUSPENDING):
                yield f"has yield or async in {hook}, which would never run. To wait, call wakeup and return."
        for hook, british in (("initialize", "initialise"), ("finalize", "finalise")):
            is_called = any(f".{british}".encode() in source for source in self._sources.values())
            if hasattr(cls, british) and getattr(cls, hook) is getattr(Node, hook) and not is_called:
                yield f'defines {british}, which nothing calls. Did you mean "{hook}"?'

    def _traceback(self, error: Exception) -> str:
        """The traceback from the model's first frame on."""
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename not in self._sources:
            frames = frames.tb_next
        return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def load_model(reference: str | Path, base: Path | None = None) -> Model:
    """Loads a folder (relative to `base`), a `disco.models` plugin, a package or a ready-made model.

    This runs the model's code. A model whose files have not changed is loaded once. After any edit, also
    to another module or a file that it has read, its modules are imported afresh. Raises InputError if it is
    not found, or if model.yml or what it names is faulty.
    """
    with _loading:
        spec_file, location = locate_model(reference, base)
        try:
            spec_file, contents = _original_of(spec_file, snapshot(spec_file.parent))
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
        ref = ModelRef(location, contents.digest)
        model = _loaded.get(spec_file)
        is_outdated = model is not None and model._trail.has_changed()
        if model and is_outdated:
            model._trail.evict()
        if model is None or is_outdated or model.digest != contents.digest:
            _loaded.pop(spec_file, None)
            model = _loaded[spec_file] = Model(spec_file, ref, contents)
        model.activate()
        if model.ref != ref:
            model = copy.copy(model)
            model.ref = ref
        return model


def _original_of(spec_file: Path, contents: Contents) -> tuple[Path, Contents]:
    """For an exact copy of a ready-made model that model itself, whose code may be compiled already."""
    original = ready_made_models().get(spec_file.parent.name, spec_file)
    if original != spec_file and (shipped := snapshot(original.parent)).digest == contents.digest:
        return original, shipped
    return spec_file, contents


def locate_model(reference: str | Path, base: Path | None = None) -> tuple[Path, str]:
    """The model's model.yml, and a location that finds it again from any working folder."""
    path = ((base or Path()) / Path(reference).expanduser()).resolve()
    if spec_file := _spec_file(path.parent if path.name in _SPEC_NAMES else path):
        return spec_file, str(spec_file.parent)
    name = str(reference)
    plugins = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    package = _plugin_package(plugins[name]) if name in plugins.names else name
    folders = _package_folders(package)
    if spec_file := next(filter(None, map(_spec_file, folders)), None):
        return spec_file, package
    if name in (ready_made := ready_made_models()) and name not in plugins.names:
        return ready_made[name], name
    if path.is_dir() or folders:
        raise InputError(f"{path if path.is_dir() else folders[0]} holds no model.yml.")
    if name in plugins.names:
        raise InputError(f'The plugin "{name}" names the package "{package}", which is not installed.')
    raise InputError(
        f'There is no model "{name}": no folder {path}, and no plugin or package of that name.'
        + suggestion(name, [*plugins.names, *ready_made])
    )


def _import(name: str) -> ModuleType:
    with fixed_chance():
        return importlib.import_module(name)


def _takes(method: Any, count: int) -> bool:
    """False if it is a Python function that cannot be called with that many arguments."""
    try:
        if inspect.isfunction(method):
            inspect.signature(method, follow_wrapped=False).bind(*[None] * count)
    except TypeError:
        return False
    return True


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
