"""Archives: writing, reproducing and comparing them."""

import gc
import json
import shutil
import zipfile

import msgspec
import pytest
from scipy import stats

from disco_core.experiment import load_results
from disco_core.storage.sealed import Sealed, seal
from disco_core.study.plan.plan import Plan
from disco_pipeline.cli import main
from tests.support.projects import NODES, write_project

FUNCTION = """
from pathlib import Path

import archived_rates

EXTRA = Path(__file__).parent / "extra.txt"


def bank(rng, factor=1.0):
    paths = Path("extra.txt"), EXTRA, Path(__file__).with_name("more")
    extra = sum(float(path.read_text()) for path in paths)
    return {"wait": factor * rng.uniform(1, 2) * archived_rates.RATE + extra}
"""


@pytest.fixture
def disco(capsys, tmp_path):
    def call(*arguments, home="home"):
        inline = ["--backend", "inline"] * (arguments[0] in ("run", "materialize"))
        status = main([*map(str, arguments), *inline, "--home", str(tmp_path / home)])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def archived(disco, tmp_path):
    def archive(file):
        assert disco("run", file)[0] == 0
        assert disco("archive", file, tmp_path / "kept.disco")[0] == 0
        return tmp_path / "kept.disco"

    return archive


def test_a_folders_model_reproduces_after_its_project_is_gone(disco, archived, tmp_path):
    path = archived(
        write_project(tmp_path / "project", params={"record": True}, sweep={"service_mean": [1, 2]})
    )
    rows = len(load_results("line", tmp_path / "home").table("visits"))
    for gone in ("project", "home"):
        shutil.rmtree(tmp_path / gone)
    status, output, _ = disco("reproduce", path, "--json", "--workers", 2, "--backend", "inline", home="new")
    assert (status, json.loads(output)["replications"], json.loads(output)["mismatches"]) == (0, 4, [])
    assert len(load_results("line", tmp_path / "new/aside/line").table("visits")) == rows


def test_a_function_reproduces_with_the_module_and_the_file_beside_it(disco, archived, tmp_path, monkeypatch):
    (project := tmp_path / "project").mkdir()
    files = {"bank.py": FUNCTION, "archived_rates.py": "RATE = 3", "extra.txt": "0.5", "more": "1"}
    for name, text in (files | {"bank.yaml": "model: bank.py:bank\nreplications: 3"}).items():
        (project / name).write_text(text)
    monkeypatch.chdir(project)
    path = archived(project / "bank.yaml")
    monkeypatch.chdir(tmp_path)
    for gone in ("project", "home"):
        shutil.rmtree(tmp_path / gone)
    status, output, errors = disco("reproduce", path, home="new")
    assert status == 0, output + errors


def test_a_model_that_reads_the_clock_is_caught_by_reproduce_and_by_force(disco, archived, tmp_path):
    clocked = 'self.dlogger.count("jobs", time.time() if self._host.repno else 1)'
    file = write_project(tmp_path, nodes=NODES.replace('self.dlogger.count("jobs")', clocked), replications=3)
    status, output, _ = disco("reproduce", archived(file), "--backend", "inline")
    assert status == 1
    assert "2 of 3 replications differ" in output
    assert ["line.base.0000" in output, "line.base.0002 differs in jobs" in output] == [False, True]
    assert "nodes.py, line 27: the model reads the clock" in output
    assert (
        "another digest than the stored one for line.base.0001, line.base.0002."
        in disco("run", file, "--force")[2]
    )


def test_a_changed_model_is_not_archived_and_no_other_file_is_replaced(disco, archived, tmp_path):
    before = archived(file := write_project(tmp_path)).read_bytes()
    assert disco("archive", "line", file)[0] == 2
    (tmp_path / "model/nodes.py").write_text(NODES + "\n# Edited.")
    status, _, errors = disco("archive", "line", tmp_path / "kept.disco")
    assert (status, (tmp_path / "kept.disco").read_bytes()) == (2, before)
    assert "has changed" in errors


def resealed(path, name, edit):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist() if each != "contents.json"}
    name = next(each for each in members if each.startswith(name))
    seal(path, (members | {name: edit(members[name])}).items())


def renamed(data):
    plan, replace = Plan.from_bytes(data), msgspec.structs.replace
    return replace(plan, experiment=replace(plan.experiment, name="../../out")).to_bytes()


def with_origin(**keys):
    return lambda path: resealed(path, "origin", lambda data: json.dumps(json.loads(data) | keys).encode())


def with_member(path, name="../out", size=1):
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(name, b"x")
        archive.getinfo(name).file_size = size


HARMS = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "a flipped byte": lambda path: path.write_bytes(
        (data := path.read_bytes())[:99] + bytes([~data[99] % 256]) + data[100:]
    ),
    "no archive": lambda path: path.write_text("model: x"),
    "a member too many": with_member,
    "a bomb": lambda path: with_member(path, "big", 2**31 - 1),
    "a name that climbs": lambda path: resealed(path, "plan", renamed),
    "a file that climbs": with_origin(files={"/../../../out": "plan"}),
    "a folder that climbs": with_origin(model_folder="/../../../out"),
    "another model": lambda path: resealed(path, "bundles", lambda data: data[:-40]),
    "other tables": lambda path: resealed(path, "scenarios", lambda data: data[:-1]),
    "figures of no form": lambda path: resealed(path, "figures", lambda data: b"[]"),
}


def test_a_damaged_or_hostile_archive_is_refused_and_writes_nothing(disco, archived, tmp_path):
    whole = (path := archived(write_project(tmp_path))).read_bytes()
    gc.collect()  # The run's Results has a file in the home until it is collected.
    before = set(tmp_path.rglob("*"))
    for name, harm in HARMS.items():
        path.write_bytes(whole)
        harm(path)
        status, _, errors = disco("reproduce", path, home="new")
        assert (status, "is refused" in errors, set(tmp_path.rglob("*"))) == (2, True, before), name


def test_comparing_runs_none_of_the_code_and_says_what_changed(disco, archived, tmp_path):
    nodes = f"open({str(tmp_path / 'ran')!r}, 'w').close()\n" + NODES
    old = archived(write_project(tmp_path, nodes=nodes, replications=4)).rename(tmp_path / "old.disco")
    earlier = load_results("line", tmp_path / "home").by_replication()["jobs"]
    file = write_project(
        tmp_path, machines=5, nodes=nodes + "# New.", replications=5, params={"service_mean": 0.7}
    )
    new = archived(file)
    later = load_results("line", tmp_path / "home").by_replication()["jobs"][:4]
    (tmp_path / "ran").unlink()
    found = json.loads(disco("compare", old, new, "--json")[1])
    [row] = [row for row in found["differences"] if row["metric"] == "jobs"]
    low, high = stats.ttest_rel(later, earlier).confidence_interval()
    assert row["difference"] == pytest.approx((low + high) / 2)
    shorter_arm = min(row["high"] - row["difference"], row["difference"] - row["low"])
    assert shorter_arm == pytest.approx((high - low) / 2)
    assert {(each["kind"], each["what"]) for each in found["changes"]} == {
        ("code", "nodes.py has changed"),
        ("cells", "vertices: new rows: m4"),
        ("cells", "edges: new rows: flow>m3>m4"),
        ("params", "service_mean: not set → 0.7"),
    }
    assert "5 are identical" in disco("compare", new, "line")[1]
    assert not (tmp_path / "ran").exists()


def test_only_runs_one_replication_afresh_and_leaves_the_results_alone(disco, tmp_path):
    file = write_project(tmp_path, params={"record": True}, sweep={"service_mean": [1, 2]})
    stored = json.loads(disco("run", file, "--json")[1])["replications"][3]
    kept = [path for path in (tmp_path / "home/experiments/line").rglob("*.*") if path.is_file()]
    before = [path.read_bytes() for path in kept]
    [again] = json.loads(disco("run", "--only", stored["repid"], "--json")[1])["replications"]
    assert (again["repid"], again["digest"], again["cached"]) == (stored["repid"], stored["digest"], False)
    write_project(tmp_path, nodes=NODES.replace("(1.0)", "(2.0)"), sweep={"service_mean": [1, 2]})
    [edited] = json.loads(disco("run", file, "--only", stored["repid"], "--json")[1])["replications"]
    assert edited["digest"] != stored["digest"]
    assert [path.read_bytes() for path in kept] == before
    assert load_results("line", tmp_path / "home").replications[3].digest == stored["digest"]


def test_what_is_sealed_opens_however_well_it_compresses(tmp_path, monkeypatch):
    monkeypatch.setattr("disco_core.storage.sealed._PLAUSIBLE_BYTES", 0)
    seal(tmp_path / "zeros", [("zeros", bytes(2**21))])
    assert Sealed(tmp_path / "zeros").get("zeros") == bytes(2**21)
