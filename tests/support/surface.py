"""The exported names, their members and the flags, as lines.

`python -m tests.support.surface` prints those that are not pinned. Pin one by hand when the manual names it.
"""

import argparse
import ast
import enum
import importlib
import inspect
import pkgutil

import disco_core
from disco_pipeline.cli import _parser
from tests.support.services import ROOT

PINNED = ROOT / "tests" / "fixtures" / "surface.txt"
# What a Node hands out is public too. These classes are compiled, so their stubs describe them.
STUBS = {
    "runtime": ["NodeRuntime"],
    "events": ["Event"],
    "logger": ["DataLogger"],
    "streams": ["Stream"],
}


def signature(function):
    """Without annotations, which may change without breaking a caller."""
    found = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def members(name, value):
    yield name + (signature(value) if inspect.isfunction(value) else "")
    if not inspect.isclass(value):
        return
    own = [kind for kind in value.__mro__ if kind.__module__.startswith("disco_core")]
    attributes = value.__members__ if issubclass(value, enum.Enum) else {n for k in own for n in vars(k)}
    for attribute in attributes:
        if attribute == "__init__" or not attribute.startswith(("_", "model_")):
            member = getattr(value, attribute, None)
            is_python = inspect.isfunction(member) or inspect.ismethod(member)
            if is_python or attribute != "__init__":
                yield f"{name}.{attribute}{signature(member) if is_python else ''}"


def exports():
    packages = [f"disco_core.{each.name}" for each in pkgutil.iter_modules(disco_core.__path__) if each.ispkg]
    for package in map(importlib.import_module, ["disco_core", *packages]):
        for name in getattr(package, "__all__", ()):
            yield f"{package.__name__}.{name}", getattr(package, name)


def python_surface():
    for name, value in exports():
        yield from members(name, value)
    for module, classes in STUBS.items():
        for kind in ast.parse((ROOT / f"disco_core/kernel/{module}.pyi").read_text()).body:
            for method in kind.body if getattr(kind, "name", None) in classes else ():
                if isinstance(method, ast.FunctionDef) and not method.name.startswith("_"):
                    for parameter in ast.walk(method.args):
                        parameter.annotation = None
                    yield f"{kind.name}.{method.name}({ast.unparse(method.args)})"


def commands(parser=None):
    parser = parser or _parser()
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for child in action.choices.values():
                yield from commands(child)


def surface():
    flags = {
        f"{command.prog} {flag}"
        for command in commands()
        for action in command._actions
        for flag in action.option_strings or [action.metavar or action.dest]
        if flag not in ("-h", "--help")
    }
    return sorted({*python_surface(), *flags})


if __name__ == "__main__":
    print(*sorted(set(surface()) - set(PINNED.read_text().splitlines())), sep="\n")
