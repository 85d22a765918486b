from tests.model.dependencies.conftest import probe
from tests.python.conftest import cell, shared_home, simulate

__all__ = ["cell", "probe", "shared_home", "simulate"]
