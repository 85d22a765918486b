import os
from unittest.mock import patch

import pytest

from disco_pipeline.cli import main


@pytest.fixture(autouse=True)
def own_environment(tmp_path, monkeypatch):
    """A password that a test conceals stays in the environment, so that is put back."""
    monkeypatch.chdir(tmp_path)
    umask = os.umask(0o022)
    with patch.dict(os.environ):
        yield
    os.umask(umask)


@pytest.fixture
def disco(capsys, tmp_path):
    """Runs a command in this process, and returns its status and all that it printed."""

    def call(*arguments, home="home"):
        status = main([*map(str, arguments), "--home", str(tmp_path / home)])
        return status, "".join(capsys.readouterr())

    return call
