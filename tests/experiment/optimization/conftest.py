import warnings

import pytest

from disco_core import optimize


@pytest.fixture
def search(tmp_path):
    """`optimize` in this process. Its warnings are in the result too, so they are not issued."""

    def run(model, scenario=None, **options):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return optimize(model, scenario, **{"home": tmp_path / "home", "backend": "inline"} | options)

    return run
