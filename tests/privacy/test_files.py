"""Which files leave in an archive and in a bundle."""

import os
import shutil
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.errors import InputError, StorageError
from disco_core.experiment import run_experiment
from disco_core.model.bundles.ignores import GitIgnores
from disco_core.model.contents import folder_digest
from disco_core.storage.sealed import Sealed, seal
from tests.support.marks import mark, marks_under
from tests.support.travelling import plant, total, write_reader

INLINE = ("--backend", "inline")
PRIVATE = [".env", ".keys/api", "id_rsa", "credentials.json", "owners.txt", "locked/rate", "linked/pay.csv"]


def test_private_and_ignored_files_stay_behind_and_the_archive_reproduces(disco, tmp_path):
    file = write_reader(tmp_path / "project", '[HERE / "wanted.tmp"]')
    plant(file.parent / "model")
    (file.parent / "model" / "wanted.tmp").write_text("7")
    assert disco("run", file, *INLINE)[0] == disco("archive", file, "kept.disco")[0] == 0
    status, said = disco("bundle", "push", file.parent / "model")
    assert status == 0 and "id_rsa" in said
    assert not marks_under(tmp_path / "kept.disco", tmp_path / "home")
    shutil.rmtree(file.parent / "model")
    assert disco("reproduce", "kept.disco", *INLINE, home="elsewhere")[0] == 0
    file.write_text(file.read_text().replace("model: model", f"model: {said.split()[0]}"))
    assert total(run_experiment(file, home=tmp_path / "home", backend="inline")) == 7


@pytest.mark.parametrize("name", PRIVATE)
def test_a_private_file_that_the_model_needs_stops_the_command_until_it_is_named(disco, tmp_path, name):
    file = write_reader(tmp_path / "project", f'[HERE / "{name}"]')
    plant(model := file.parent / "model")
    (model / name).write_text("7")
    assert disco("run", file, *INLINE)[0] == 0
    for command in (("archive", file, "kept.disco"), ("bundle", "push", model)):
        status, said = disco(*command)
        assert status == 2 and f"--include {model / name}" in said
        assert disco(*command, "--include", model / name)[0] == 0
    assert not marks_under(tmp_path / "kept.disco", tmp_path / "home")
    assert stat.S_IMODE((tmp_path / "kept.disco").stat().st_mode) == 0o600
    shutil.rmtree(file.parent)
    assert disco("reproduce", "kept.disco", *INLINE, home="elsewhere")[0] == 0


def test_a_file_whose_name_the_code_never_spells_goes_by_whether_it_was_read(disco, tmp_path):
    file = write_reader(tmp_path / "project", 'HERE.glob("w*.tmp")')
    plant(model := file.parent / "model")
    (model / "wanted.tmp").write_text("7")
    assert disco("run", file, *INLINE)[0] == disco("archive", file, "kept.disco")[0] == 0
    assert disco("reproduce", "kept.disco", *INLINE, home="elsewhere")[0] == 0
    (model / "wanted.tmp").chmod(0o600)
    for command in (("archive", file, "kept.disco"), ("bundle", "push", model)):
        assert "wanted.tmp, but it can be read by its owner alone" in disco(*command)[1]


@pytest.mark.parametrize("place", ["project/model", "elsewhere"])
def test_a_module_with_a_password_in_it_does_not_go_whole_unasked(disco, tmp_path, place, monkeypatch):
    file = write_reader(tmp_path / "project", "__import__('erp_config').FILES")
    (tmp_path / place).mkdir(exist_ok=True)
    (tmp_path / place / "erp_config.py").write_text(f"FILES = []\nDB_PASSWORD = '{mark('module')}'\n")
    monkeypatch.syspath_prepend(tmp_path / place)
    assert disco("run", file)[0] == 0
    status, said = disco("archive", file, "kept.disco")
    assert status == 2 and "erp_config.py, but its line 2 spells out a password" in said
    assert disco("archive", file, "kept.disco", "--include", tmp_path / place / "erp_config.py")[0] == 0


def test_a_folder_that_is_named_brings_its_files_but_not_its_hidden_ones(disco, tmp_path):
    file = write_reader(tmp_path / "project", "[]")
    planted = plant(model := file.parent / "model")
    (model / "linked" / ".token").write_text(mark("token"))
    assert disco("bundle", "push", model, "--include", "linked")[0] == 0
    assert marks_under(tmp_path / "home").keys() == {planted["linked/pay.csv"]}
    assert "no such file" in disco("bundle", "push", model, "--include", "lniked")[1]


@pytest.mark.parametrize("setting", ["strict umask", "ignored whole", "hidden parent"])
def test_an_ordinary_folder_travels_whole_wherever_it_lies(disco, tmp_path, setting):
    if setting == "strict umask":
        os.umask(0o077)
    if setting == "ignored whole":
        (tmp_path / ".gitignore").write_text("*\n")
    model = (
        write_reader(tmp_path / (".work" if setting == "hidden parent" else "work"), "[]").parent / "model"
    )
    (model / "rates.csv").write_text("1")
    assert disco("bundle", "push", model) == (0, f"sha256:{folder_digest(model)}\n")


def test_a_bundle_refuses_a_file_that_it_lacks_by_name_and_never_does_without(disco, tmp_path):
    file = write_reader(tmp_path, 'HERE.glob("*.out")', catch=True)
    (tmp_path / "model" / "fit.out").write_text("7")
    text = file.read_text()

    def run(*options):
        reference = disco("bundle", "push", "model", *options)[1].strip()
        file.write_text(text.replace("model: model", f"model: {reference}"))
        return run_experiment(file, home=tmp_path / "home", backend="inline")

    with pytest.raises(InputError, match=r"--include fit\.out"):
        run()
    assert total(run("--include", "fit.out")) == 7


FUNCTION = """
import netrc
from pathlib import Path


def rate(path=""):
    netrc.netrc()
    return {"rate": float(Path(path).read_text())}
"""


def test_a_login_that_a_library_consulted_is_left_out_and_a_private_input_is_named(
    disco, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".netrc").write_text(f"machine other.invalid login first password {mark('netrc')}")
    (tmp_path / ".netrc").chmod(0o600)
    (tmp_path / ".rate").write_text("7")
    (tmp_path / "rates.py").write_text(FUNCTION)
    (tmp_path / "e.yaml").write_text("model: rates.py:rate\nparams: {path: .rate}\n")
    assert disco("run", "e.yaml", *INLINE)[0] == 0
    status, said = disco("archive", "e", "e.disco")
    assert status == 2 and ".rate, but it is hidden" in said and "netrc" not in said
    status, said = disco("archive", "e", "e.disco", "--include", ".rate")
    assert status == 0 and ".netrc, which is left out" in said
    assert not marks_under(tmp_path / "e.disco")


@pytest.mark.parametrize(
    ("source", "mode"), [("", 0o644), ("e.yaml", 0o600), ("scenario/vertices.csv", 0o600)]
)
def test_an_archive_is_no_more_readable_than_its_sources(disco, tmp_path, source, mode):
    file = write_reader(tmp_path, "[]")
    if source:
        (tmp_path / source).chmod(0o640)
    assert disco("run", file, *INLINE)[0] == disco("archive", file, "kept.disco")[0] == 0
    assert stat.S_IMODE((tmp_path / "kept.disco").stat().st_mode) == mode


PATHS = ["a.csv", "b.txt", "data/a.csv", "data/b.txt", "data/raw/a.csv", "raw/b.txt"]
LINES = [
    "*.csv",
    "!a.csv",
    "/a.csv",
    "data/",
    "!data/",
    "raw",
    "data/*",
    "!*.txt",
    "**/raw/a.csv",
    "b.txt",
    "[",
]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@settings(max_examples=100)
@given(st.tuples(*[st.lists(st.sampled_from(LINES), max_size=3)] * 3))
def test_ignored_files_are_those_that_git_ignores(tmp_path, lines):
    folder = tmp_path / "model"
    for name in PATHS:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    for place, own in zip((tmp_path, folder, folder / "data"), lines, strict=True):
        (place / ".gitignore").write_text("\r\n".join(own), "utf-8-sig")
    if not (tmp_path / ".git").exists():
        subprocess.run(["git", "init", "-q", tmp_path], check=True)
    said = subprocess.run(["git", "check-ignore", *PATHS], cwd=folder, capture_output=True, text=True)
    ignores = GitIgnores(folder)
    assert [name for name in PATHS if ignores.covers(folder / name)] == said.stdout.split()


KILLED = """
import os, pathlib
from disco_core.storage.sealed import seal

def members():
    yield "first", os.urandom(2**20)
    os.kill(os.getpid(), 9)

seal(pathlib.Path("kept.disco"), members())
"""


def test_a_killed_writer_leaves_the_old_archive_and_nothing_else(tmp_path):
    seal(tmp_path / "kept.disco", [("old", b"1")])
    assert subprocess.run([sys.executable, "-c", KILLED]).returncode == -9
    assert Sealed(tmp_path / "kept.disco").get("old") == b"1"
    if sys.platform != "linux":
        seal(tmp_path / "kept.disco", [])
    assert os.listdir(tmp_path) == ["kept.disco"]


def test_a_full_disk_names_the_archive(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(StorageError, match=r"kept\.disco: No space left"):
        seal(tmp_path / "kept.disco", [("first", b"1")])
    assert os.listdir(tmp_path) == []


def test_a_database_and_a_file_that_only_has_to_exist_are_there_again(disco, tmp_path):
    paths = '(HERE.glob("*.out") if (HERE / ".ready").exists() and rows() else [])'
    file = write_reader(tmp_path / "project", paths)
    model = file.parent / "model"
    (model / "fit.out").write_text("7")
    (model / ".ready").write_text(mark("unread"))
    with (model / "nodes.py").open("a") as nodes:
        nodes.write("import sqlite3\n")
        nodes.write(
            "rows = lambda: sqlite3.connect(HERE.parent / 'erp').execute('select * from t').fetchall()\n"
        )
    with closing(sqlite3.connect(file.parent / "erp")) as database:
        database.executescript("pragma journal_mode = wal; create table t as select 1")
        assert disco("run", file)[0] == disco("archive", file, "kept.disco")[0] == 0
    assert not marks_under(tmp_path / "kept.disco")
    shutil.rmtree(file.parent)
    assert disco("reproduce", "kept.disco", home="elsewhere")[0] == 0


def test_an_empty_file_that_the_model_looked_for_is_there_again(disco, tmp_path):
    file = write_reader(tmp_path / "project", '[HERE / "n.csv"] * (HERE.parent / "flag").exists()')
    (file.parent / "model" / "n.csv").write_text("7")
    (file.parent / "flag").touch()
    assert disco("run", file, *INLINE)[0] == disco("archive", file, "kept.disco")[0] == 0
    shutil.rmtree(file.parent)
    assert disco("reproduce", "kept.disco", *INLINE, home="elsewhere")[0] == 0
