import linecache
import sys
import types
import warnings

import pytest

import disco_core


@pytest.fixture(scope="session")
def shared_home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture
def simulate(shared_home):
    """With one home, so that all tests share the warm workers."""

    def call(*arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return disco_core.simulate(*arguments, **{"home": shared_home, "replications": 2} | options)

    return call


@pytest.fixture
def cell(monkeypatch):
    """Runs text as a notebook does: in `__main__`, under a new name each time. Returns that module."""
    main = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)

    def run(text, keeps_source=True):
        file = f"<cell {len(linecache.cache)} {id(text)}>"
        if keeps_source:
            linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
        exec(compile(text, file, "exec"), vars(main))
        return main

    return run
