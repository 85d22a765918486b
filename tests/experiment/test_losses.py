"""Torn files are mended, a reader never lacks rows in silence, and cleaning takes only what is unused."""

import shutil

import pandas as pd
import pytest

from disco_core.errors import StorageError
from disco_core.experiment import load_results, run_experiment
from disco_core.experiment.cleaning import clean
from disco_core.model.loading import load_model
from disco_core.replication.store import blob_of
from disco_core.scenario.reading import read_scenario
from disco_core.study.home.home import Home
from tests.support.projects import write_project


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "home")


@pytest.fixture
def run(tmp_path, home):
    def run(**experiment):
        path = write_project(
            tmp_path, **{"machines": 2, "duration": 10, "params": {"record": True}} | experiment
        )
        return run_experiment(path, home=home, backend="inline")

    return run


def tear(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def files(folder):
    """Without the holds, which go whenever Python frees an earlier run's results."""
    return sorted(path for path in folder.rglob("*") if path.is_file() and path.parent.name != "holds")


@pytest.mark.parametrize("harm", [tear, lambda path: path.unlink()], ids=["torn", "lost"])
def test_a_rerun_mends_any_one_file(run, home, harm):
    rows = run().table("visits")
    for number in range(len(files(home.path))):
        if (path := files(home.path)[number]).name.startswith("scenarios.db"):
            continue
        harm(path)
        results = run()
        assert results.table("visits").equals(rows), path
        assert pd.read_parquet(results.folder / "visits").equals(rows), path
        assert results.report.read_text().rstrip().endswith("</html>"), path


def test_only_the_replication_whose_rows_are_torn_runs_again(run, home):
    first = run()
    tear(files(home.path / "store/rows" / first.replications[1].fingerprint)[0])
    shutil.rmtree(first.folder)
    with pytest.raises(StorageError, match=r"line\.base\.0001: Recorded rows .* disco run"):
        load_results("line", home).table("visits")
    assert [replication.cached for replication in run().replications] == [True, False]


def test_a_reader_refuses_to_leave_out_a_damaged_result(run, home):
    earlier = run()
    tear(stored := home.path / "store" / blob_of(earlier.replications[1].key))
    for results in (earlier, load_results("line", home)):
        with pytest.raises(StorageError, match=r"line\.base\.0001: A stored result is damaged"):
            results.table("visits")
        with pytest.raises(StorageError, match=r"line\.base\.0001"):
            results.by_vertex()
    stored.unlink()
    with pytest.raises(StorageError, match="no longer in the store"):
        earlier.table("visits")
    with pytest.warns(UserWarning, match="lacks the rows of 1 of 2 replications"):
        assert set(load_results("line", home).table("visits").repno) == {0}


def test_cleaning_keeps_the_replications_that_a_shorter_run_left_out(run, home):
    run(replications=5, seed=1)
    run(replications=5)
    run(replications=2, workers=2)
    assert [clean(home), clean(home)] == [5, 0]
    assert all(replication.cached for replication in run(replications=5).replications)
    run(replications=1)
    assert [clean(home), clean(home, ["line"])] == [0, 5]
    assert not files(home.path / "store/results")


def test_a_scenario_goes_with_the_last_experiment_that_uses_it(run, home, tmp_path):
    def stored():
        return [(each.scenario_id[:4], each.num_vertices) for each in home.scenario_store().list()]

    run(machines=3)
    model = load_model(tmp_path / "model")
    home.scenario_store().save("mine", read_scenario(model, tmp_path / "scenario"), model)
    run()
    run(name="twin")
    run(name="by_id", scenario="mine")
    clean(home, ["line", "by_id"])
    assert stored() == [("mine", 3), ("scen", 2)]
    clean(home, ["twin"])
    assert stored() == [("mine", 3)]
    run()
    assert stored() == [("mine", 3), ("scen", 2)]


def test_a_torn_plan_neither_blocks_cleaning_nor_costs_results(run, home):
    run()
    tear(files(home.folder("line") / "plans")[0])
    assert clean(home) == 0
    assert all(replication.cached for replication in run().replications)
    tear(home.folder("line") / "plan")
    with pytest.raises(StorageError):
        clean(home)
    assert clean(home, ["line"]) == 2
