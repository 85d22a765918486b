"""Every public name states its contract, to `help()` and to an editor."""

import ast
import inspect
from functools import cached_property
from pathlib import Path

import pytest

from disco_core.backends.dask import DaskBackend
from disco_core.kernel.events import Event
from disco_core.kernel.logger import DataLogger
from disco_core.kernel.runtime import NodeRuntime
from disco_core.kernel.streams import Stream, Streams
from tests.support.surface import exports

COMPILED = [NodeRuntime, Event, DataLogger, Stream, Streams]


def is_public(name):
    return not name.startswith(("_", "model_"))  # The second kind is pydantic's.


def is_field(kind, name):
    """Of a compiled class. It has no docstring of its own, so its class must name it."""
    return inspect.isgetsetdescriptor(member := vars(kind)[name]) and not member.__doc__


def unexplained(name, value):
    """A class needs a docstring of its own. A method may inherit that of the one that it overrides."""
    if not (value.__doc__ or "").strip() or value.__doc__.startswith(f"{value.__name__}("):  # A dataclass's.
        yield name
    bases = value.__mro__ if inspect.isclass(value) else ()
    for kind in (base for base in bases if base.__module__.startswith("disco_core")):
        for attribute in filter(is_public, vars(kind)):
            member = vars(kind)[attribute]
            if is_field(kind, attribute):
                is_explained = f"`{attribute}`" in (value.__doc__ or "")
            elif inspect.isroutine(member) or isinstance(member, property | cached_property):
                is_explained = inspect.getdoc(getattr(value, attribute))
            else:
                continue
            if not is_explained:
                yield f"{name}.{attribute}"


def test_every_public_name_has_a_docstring():
    public = [*exports(), *((kind.__name__, kind) for kind in [DaskBackend, *COMPILED])]
    public = [(name, value) for name, value in public if callable(value)]
    assert [missing for name, value in public for missing in unexplained(name, value)] == []


def test_a_missing_docstring_is_found():
    class Bare(Exception):
        __module__ = "disco_core.bare"
        limit = 3
        size = property(lambda self: 1)
        total = cached_property(lambda self: 1)
        make = classmethod(lambda cls: cls())

        def run(self): ...

        def stop(self):
            """Explained."""

    assert list(unexplained("Bare", Bare)) == ["Bare", "Bare.size", "Bare.total", "Bare.make", "Bare.run"]


@pytest.mark.parametrize("kind", COMPILED, ids=lambda kind: kind.__name__)
def test_an_editor_shows_what_help_shows_of_a_compiled_class(kind):
    compiled = Path(inspect.getfile(kind))
    stub = ast.parse(compiled.with_name(compiled.name.partition(".")[0] + ".pyi").read_text())
    [stated] = [each for each in stub.body if getattr(each, "name", None) == kind.__name__]
    assert ast.get_docstring(stated) == inspect.getdoc(kind)

    methods = [each for each in stated.body if isinstance(each, ast.FunctionDef) and is_public(each.name)]
    assert [each.name for each in methods if not ast.get_docstring(each)] == []
    first_overloads = {each.name: ast.get_docstring(each) for each in reversed(methods)}
    for name in filter(is_public, vars(kind)):
        if not is_field(kind, name):
            assert first_overloads.get(name) == inspect.getdoc(getattr(kind, name)), name
