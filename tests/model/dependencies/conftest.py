import sys

import pytest

from disco_core.model.dependencies.reach import names_of
from tests.support.probes import Probe


@pytest.fixture
def probe(tmp_path, monkeypatch):
    probe = Probe(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "library")
    monkeypatch.chdir(tmp_path)
    yield probe
    for name, module in list(sys.modules.items()):
        if (names_of(module).get("__file__") or "").startswith(str(tmp_path / "library")):
            del sys.modules[name]
