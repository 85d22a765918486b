import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from disco_core.errors import InputError
from disco_core.experiment.backend_names import open_backend
from disco_core.study.home.home import Home
from tests.support.backend_contract import BackendContract
from tests.support.worker_contract import WorkerContract


class TestByName(BackendContract):
    @pytest.fixture(params=["inline", "thread"])
    def backend(self, request, home):
        with open_backend(request.param, home) as backend:
            yield backend


class TestProcesses(WorkerContract):
    slots = 3

    @pytest.fixture
    def backend(self, home):
        with open_backend("process", home) as backend:
            yield backend


@pytest.fixture(scope="module", params=["threads", "processes"])
def executor(request):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, spawn) as executor:
        yield executor


class TestExecutors(BackendContract):
    @pytest.fixture
    def backend(self, executor, home):
        return open_backend(executor, home)


def test_misspelt_backend_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match='Did you mean "process"'):
        open_backend("proces", Home(tmp_path))


def test_backend_without_its_extra_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "disco_core.backends.dask", None)
    with pytest.raises(InputError, match=r"disco-pipeline\[dask\]"):
        open_backend("dask", Home(tmp_path))
