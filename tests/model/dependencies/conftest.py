import sys
from inspect import getattr_static

import pytest

from tests.support.probes import Probe


@pytest.fixture
def probe(tmp_path, monkeypatch):
    probe = Probe(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "library")
    monkeypatch.chdir(tmp_path)
    yield probe
    for name, module in sys.modules.copy().items():
        if (getattr_static(module, "__file__", None) or "").startswith(str(tmp_path / "library")):
            del sys.modules[name]
