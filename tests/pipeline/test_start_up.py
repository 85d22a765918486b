"""What a command saves as it starts, and that no answer depends on it."""

import json
import shutil
import sys

import pytest

from disco_core.model import load_model
from tests.support.probes import MODEL, Probe
from tests.support.services import ROOT

COUNTS_IMPORTS = "print('imported', flush=True)"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")


def run(probe, *arguments, **variables):
    done = probe.disco("run", "probe.yaml", "--json", "--jobs=2", *arguments, **variables)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_a_cached_run_imports_neither_the_model_nor_a_heavy_library(tmp_path):
    probe = Probe(tmp_path)
    probe.model("1.5", f"import numba\n{COUNTS_IMPORTS}")
    first, _ = run(probe)
    again, said = run(probe, PYTHONPROFILEIMPORTTIME="1")
    assert again["summary"] == first["summary"]
    assert all(each["cached"] for each in again["replications"])
    imported = {line.rpartition("|")[2].strip() for line in said.splitlines()}
    assert "numpy" in imported
    assert not imported & {"imported", "numba", "scipy", "sqlalchemy", "pandas", "jinja2", "dagster"}


def test_a_remembered_plan_whose_scenario_was_lost_is_made_again(tmp_path):
    probe = Probe(tmp_path)
    probe.model("1.5")
    probe.seen()
    for blob in [
        *(tmp_path / "home/store/scenarios").iterdir(),
        *(tmp_path / "home/store/results").glob("*/*/*"),
    ]:
        blob.write_bytes(blob.read_bytes()[:20])
    assert probe.seen() == ([1.5, 1.5], False)


@linux_only
def test_workers_start_with_the_model_imported_and_with_nothing_that_its_check_did(tmp_path):
    probe = Probe(tmp_path)
    probe.write("model/model.yml", f"{MODEL}check: 'nodes:check'\n")
    probe.model("len(CHECKED)", f"{COUNTS_IMPORTS}\nCHECKED = []\ndef check(*given): CHECKED.append(1)")
    shown, said = run(probe)
    assert shown["summary"][0]["mean"] == 0
    assert said.count("imported") == 1


@linux_only
def test_a_model_that_opens_a_file_as_it_is_imported_gets_workers_of_its_own(tmp_path):
    probe = Probe(tmp_path)
    probe.write("model/price.txt", "7")
    top = f"{COUNTS_IMPORTS}\nFILE = open(Path(__file__).with_name('price.txt'))\nREAD = {{}}"
    probe.model("int(READ.setdefault(0, FILE.read()))", top)
    shown, said = run(probe)
    assert shown["summary"][0]["mean"] == 7
    assert said.count("imported") > 1


def test_one_worker_compiles_for_all_and_the_user_is_told(tmp_path):
    probe = Probe(tmp_path)
    top = """
    import time
    from numba import njit
    from numba.extending import overload

    def price(): ...

    @overload(price)
    def slow_to_compile():
        print("compiling price", flush=True)
        time.sleep(2.5)
        return lambda: 4.0

    @njit(cache=True)
    def doubled():
        return 2 * price()
    """
    probe.model("doubled()", top)
    shown, said = run(probe)
    assert shown["summary"][0]["mean"] == 8
    assert said.count("compiling price") == 1
    assert said.count("Compiling the model") == 1
    assert "ompiling" not in run(probe, "--home", "another")[1]


def test_a_copy_of_a_ready_made_model_shares_its_compiled_code_until_it_is_edited(tmp_path):
    original, copy = ROOT / "models" / "queueing", tmp_path / "queueing"
    shutil.copytree(original, copy, ignore=shutil.ignore_patterns("__pycache__"))
    assert load_model(copy).node_classes["station"] is load_model(original).node_classes["station"]
    with (copy / "node.py").open("a") as file:
        file.write("Station.is_edited = True\n")
    assert load_model(copy).node_classes["station"].is_edited
    assert not hasattr(load_model(original).node_classes["station"], "is_edited")
