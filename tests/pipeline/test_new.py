"""`disco new` with the examples."""

import json
import subprocess
import sys

import pytest

from disco_core.experiment import load_results
from disco_core.model import load_model
from disco_core.model.dependencies.stamps import has_absolute_paths
from disco_core.replication.inputs import present_of
from disco_core.storage.blobs import open_store
from disco_pipeline.cli import main
from tests.support.services import ROOT

EXAMPLES = sorted(file.parent.name for file in ROOT.glob("examples/*/experiment.yaml"))


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_is_a_project_that_stands_alone(example, tmp_path):
    experiment = tmp_path / "mine" / "experiment.yaml"
    assert main(["new", str(experiment.parent), "--example", example]) == 0
    assert "../" not in experiment.read_text()
    assert not list(experiment.parent.rglob("*.nb[ci]"))
    assert main(["check", str(experiment), "--home", str(tmp_path / "home")]) == 0


def test_an_unknown_example_is_refused_with_the_known_ones(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["new", str(tmp_path / "mine"), "--example", "clinc"])
    assert "clinic" in capsys.readouterr().err
    assert not (tmp_path / "mine").exists()


def test_an_example_is_computed_once_and_depends_on_no_file_of_the_engine(tmp_path):
    assert main(["new", str(tmp_path / "mine"), "--example", "call-centre"]) == 0
    command = [sys.executable, "-m", "disco_pipeline.cli", "run", "mine", "--replications=1", "--json"]
    for is_cached in (False, True):
        done = subprocess.run([*command, "--home=home"], cwd=tmp_path, capture_output=True, check=True)
        assert {each["cached"] for each in json.loads(done.stdout)["replications"]} == {is_cached}
        assert b"stale" not in done.stderr
    results = load_results("mine", tmp_path / "home")
    assert not has_absolute_paths(results.stored(results.replications[0]).dependencies)


def test_what_ran_for_an_exact_copy_of_a_ready_made_model_has_not_moved(tmp_path):
    assert main(["new", str(tmp_path / "mine"), "--example", "clinic"]) == 0
    copy, store = tmp_path / "mine/models/queueing", open_store(str(tmp_path / "store"))
    model = load_model(copy)
    assert present_of(store, model.ref).difference({"model folder": str(model.folder)}) is None
    (copy / "node.py").write_text("# Edited\n")
    assert "has moved" in present_of(store, model.ref).difference({"model folder": str(model.folder)})
