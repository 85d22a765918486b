from tests.python.conftest import cell, shared_home, simulate  # noqa: F401
