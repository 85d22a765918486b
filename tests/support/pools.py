"""Worker processes that stay warm for all the tests of a file."""

import pytest

from disco_core.replication.job import Stores
from disco_core.replication.pool.pool import WorkerPool


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return Stores(str(tmp_path_factory.mktemp("store")))


@pytest.fixture(scope="module")
def pool(stores):
    with WorkerPool(stores) as pool:
        yield pool
