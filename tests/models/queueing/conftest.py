import pytest


@pytest.fixture
def uncompiled(monkeypatch):
    """For tests of the rules. Others show that compiled code does the same."""
    monkeypatch.setenv("DISCO_COMPILE", "0")
