"""A result stays what it was, and disco deletes only what it wrote."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from disco_core.errors import InputError
from disco_core.experiment import load_results, run_experiment
from disco_core.experiment.cleaning import clean
from disco_core.experiment.dispatch.control import announce_search
from disco_core.storage import keys
from disco_core.storage.records import pack
from disco_core.study.home.home import Home
from disco_pipeline.cli import main
from tests.support.projects import write_project

SALES = """
import pandas as pd


def sales(k=1):
    with open("units.txt") as file:
        units = k * int(file.read())
    return {"units": units, "rows": pd.DataFrame({"units": [units]})}
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("sales.py").write_text(SALES)


def run(name="sales", units=1, k=1, home="home", **options):
    Path("units.txt").write_text(str(units))
    Path(f"{name}.yaml").write_text(f"model: sales.py:sales\nreplications: 2\nparams: {{k: {k}}}\n")
    return run_experiment(f"{name}.yaml", home=home, backend="inline", **options)


def shown(results):
    """Its figure, by each way that reads the store."""
    tables = results.table("rows"), pd.read_parquet(results.folder / "rows")
    return {*tables[0].units, *tables[1].units, *results.by_vertex()["mean"]}


def cached(results):
    return all(each.cached for each in results.replications)


@pytest.mark.parametrize("change", [{"k": 2}, {"units": 2}, {"units": 2, "force": True}], ids=str)
def test_results_keep_their_rows_and_report_through_a_later_run_and_a_clean_up(change):
    early, asked_late = run(), run()
    page = early.report.read_bytes()
    later = run(**change)
    assert clean(Home("home")) == 0
    assert (shown(early), shown(asked_late), shown(later)) == ({1}, {1}, {2})
    assert early.report.read_bytes() == page != later.report.read_bytes()
    assert Path("home/experiments/sales/report.html").read_bytes() == later.report.read_bytes()
    assert set(pd.read_parquet("home/experiments/sales/results/rows").units) == {2}
    folder = early.folder
    del early, asked_late
    assert clean(Home("home")) == 2
    assert not folder.exists()
    assert len(later.home.blobs.list("rows")) == 2


def test_results_in_another_process_are_held_until_it_dies():
    run()
    script = "from disco_core.experiment import load_results as load; held = load('sales', 'home'); input(1)"
    with subprocess.Popen([sys.executable, "-c", script], stdin=-1, stdout=-1) as holder:
        assert holder.stdout.read(1) == b"1"
        run(k=2)
        assert clean(Home("home")) == 0
        holder.kill()
    assert clean(Home("home")) == 2


def test_each_experiment_has_its_own_results_and_an_old_input_finds_its_own_again():
    run("jan", units=1)
    run("feb", units=2)
    assert clean(Home("home")) == 0
    january = load_results("jan", "home")
    assert shown(january) == {1}
    assert "stale, since units.txt has changed" in january.warnings[0]
    assert cached(run("feb", units=1))


def test_results_stay_until_their_successors_are_stored():
    run()
    assert run(units="none").status == load_results("sales", "home").status == "FAILED"
    assert clean(Home("home")) == 0
    assert cached(run())


def test_a_result_in_a_shared_store_goes_with_the_last_home_that_refers_to_it(monkeypatch, tmp_path):
    monkeypatch.setenv("DISCO_STORAGE__URL", str(tmp_path / "shared"))
    run(home="first")
    shutil.copytree("first", "copy")
    assert cached(run(home="second")) and cached(run(home="copy"))
    assert clean(Home("second"), ["sales"]) == clean(Home("copy"), ["sales"]) == 0
    assert shown(load_results("sales", "first")) == {1}
    assert clean(Home("first"), ["sales"]) == 2
    assert [path for path in Path("shared").rglob("*") if path.is_file()] == []


@pytest.mark.parametrize(("store", "stays"), [("shared", True), ("home/store", False)])
def test_an_earlier_releases_result_stays_where_a_home_of_its_own_may_need_it(store, stays, monkeypatch):
    monkeypatch.setenv("DISCO_STORAGE__URL", os.path.abspath(store))
    results = run()
    first, blobs = results.replications[0], results.home.blobs
    blobs.put(keys.result(first.fingerprint), pack("result", 1, results.stored(first)))
    clean(results.home, ["sales"])
    assert blobs.exists(keys.result(first.fingerprint)) == stays
    assert bool(blobs.list(keys.rows(first.fingerprint))) == stays


def test_nothing_of_a_running_search_is_removed():
    run()
    run(k=2)
    home = Home("home")
    with announce_search(home, "sales"):
        assert clean(home) == 0
        with pytest.raises(InputError, match="is running"):
            clean(home, ["sales"])
    assert clean(home) == 2


def test_a_users_files_in_the_home_survive_every_command(tmp_path):
    file = str(write_project(tmp_path / "experiments/line", machines=1, params={"record": True}))
    folders = "sources", "aside", "aside/old", "store", "store/results", "claims", "holds", "experiments"
    inner = "plans", "runs", "reports", "outputs/a", "optimum/scenario", "results/visits", "results/mine"
    for folder in (*folders, *(f"experiments/line/{each}" for each in inner)):
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "mine.csv").write_text("mine")
    theirs = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    running = ["run", file, "--backend", "inline"]
    for command in (
        [*running, "--force"],
        [*running, "--only", "line.base.0000"],
        ["clean"],
        ["clean", "line"],
    ):
        assert main([*command, "--home", "."]) == 0
        assert {path: path.read_bytes() for path in theirs} == theirs
    left = {path for path in Path("experiments").rglob("*") if path.is_file()} - theirs.keys()
    assert {path for path in left if "__pycache__" not in path.parts} == set()


def test_a_users_file_is_not_written_over():
    Path("experiments/sales").mkdir(parents=True)
    Path("experiments/sales/report.html").write_text("mine")
    with pytest.raises(InputError, match=r"report\.html is not disco's"):
        run(home=".")


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize(
    ("before", "after"), [(None, 0o700), (0o755, 0o700), (0o770, 0o770), (0o2775, 0o2775), (0o1777, 0o1777)]
)
def test_a_home_and_its_store_are_their_owners_alone_unless_set_up_to_be_shared(before, after, monkeypatch):
    monkeypatch.setenv("DISCO_STORAGE__URL", os.path.abspath("shared"))
    if before:
        for folder in ("home", "shared"):
            os.mkdir(folder)
            os.chmod(folder, before)
    run()
    assert mode("home") == mode("shared") == after
    os.chmod("home", 0o750)
    run()
    assert mode("home") == 0o750


def test_in_a_projects_folder_only_discos_own_parts_are_closed(tmp_path):
    os.chmod(tmp_path, 0o755)
    run_experiment(write_project(tmp_path, machines=1), home=".", backend="inline")
    assert [mode(each) for each in (".", "store", "experiments/line")] == [0o755, 0o700, 0o700]
    assert mode("scenarios.db") == 0o600
