import warnings
from functools import partial

import pytest

import disco_core


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


def quietly(function, home, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments, **{"home": home, "backend": "inline"} | options)


@pytest.fixture
def simulate(home):
    return partial(quietly, disco_core.simulate, home)
