import warnings
from functools import partial

import pytest

import disco_core
from disco_core.model.dependencies.threads import limited_threads


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture
def one_thread():
    """As the methods run in a command. On a busy machine, more threads take many times as long."""
    with limited_threads():
        yield


def quietly(function, home, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments, **{"home": home, "backend": "inline"} | options)


@pytest.fixture
def simulate(home):
    return partial(quietly, disco_core.simulate, home)
