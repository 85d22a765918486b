"""Each release, built from git's history, leaves a home. Today's code opens it and resumes.

Both are driven by the command line alone, which every release must keep.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest

from disco_core.experiment import load_results
from tests.support.dagster import digests, materializations
from tests.support.projects import write_project, write_shop
from tests.support.services import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]  # It compiles a release.

RELEASES = {
    "0.1.0": "b71e5a25c0ced1bf5341d29af2f7855f30d8662d",
    "6fa60ec": "6fa60ec88edf92c5544cbedb966a32bdf7504b9d",
}
"""Add the commit of each release, and remove none."""


def call(*command, cwd, status=0, **env):
    """What the command printed. None of the caller's own settings reach it."""
    inherited = {name: os.environ[name] for name in os.environ if not name.startswith(("DISCO_", "NUMBA_"))}
    ended = subprocess.run(command, cwd=cwd, env=inherited | env, capture_output=True, text=True)
    assert ended.returncode == status, ended.stderr
    return ended.stdout


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """The release's source with its modules compiled. It runs on today's libraries, so digests compare."""
    tmp_path = tmp_path_factory.mktemp(request.param)
    commit, source = RELEASES[request.param], tmp_path / "release"
    lookup = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    if not shutil.which("git") or subprocess.run(lookup, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this copy lacks the history of release {request.param}; try git fetch --unshallow")
    call("git", "archive", "--output", tmp_path / "release.tar", commit, cwd=ROOT)
    source.mkdir()
    call("tar", "xf", tmp_path / "release.tar", cwd=source)
    # Without optimisation it compiles in a third of the time.
    call(sys.executable, "setup.py", "build_ext", "--inplace", cwd=source, CFLAGS="-O0")
    where = "import disco_core.kernel.scheduler as module; print(module.__file__)"
    assert call(sys.executable, "-c", where, cwd=tmp_path, PYTHONPATH=str(source)).startswith(str(source))
    (source / "disco_assets").symlink_to("assets")
    return source


def test_a_home_that_a_release_left_opens_and_resumes(release, tmp_path):
    project = shutil.copytree(Path(__file__).with_name("project"), tmp_path / "project")

    def disco(source, arguments, **options):
        command = sys.executable, "-m", "disco_pipeline.cli", *arguments.split()
        return call(*command, cwd=project, PYTHONPATH=str(source), **options)

    def run(source, flags, **options):
        """The results' folder, and each replication by its variant and number."""
        printed = json.loads(disco(source, f"run experiment.yaml --json {flags}", **options))
        replications = {(each["variant"], each["repno"]): each for each in printed["replications"]}
        return printed["results"], replications

    disco(release, "scenario load compiled --id stored --model model --home old")
    run(release, "--home old --replications 1")
    _, left = run(release, "--home old --replications 2", status=1, BLOW_FUSE="1")
    disco(ROOT, "scenario load compiled --id stored --model model --home new")
    whole_folder, whole = run(ROOT, "--home new --replications 2")

    disco(ROOT, "scenario export stored exported --home old")
    for table in ("vertices.csv", "edges.csv"):
        given, exported = (pd.read_csv(project / folder / table) for folder in ("compiled", "exported"))
        pd.testing.assert_frame_equal(exported[given.columns], given)

    opened = load_results("kept", project / "old")
    assert [each.digest for each in opened.finished()] == [
        left[each, 0]["digest"] for each in opened.plan.jobs
    ]
    with pytest.warns(UserWarning, match="lacks the rows of 2 of 4"):
        calls = opened.table("calls")
    assert set(calls.variant) == set(opened.by_vertex().variant) == {"python", "compiled"}
    assert opened.report.read_text().rstrip().endswith("</html>")
    assert len(pd.read_parquet(opened.folder / "calls")) == len(calls)
    disco(ROOT, "archive kept opened.disco --home old")
    disco(ROOT, "clean --home old")

    resumed_folder, resumed = run(ROOT, "--home old --replications 2 --workers 1")
    for variant in ("python", "compiled"):
        finished, halfway = (variant, 0), (variant, 1)
        assert not resumed[finished]["cached"]
        assert resumed[finished]["digest"] == left[finished]["digest"] == whole[finished]["digest"]
        assert "the fuse blew" in left[halfway]["error"]
        assert resumed[halfway]["resumed_from"] == 10
        assert resumed[halfway]["digest"] == whole[halfway]["digest"]
    resumed_rows, whole_rows = (pd.read_parquet(f"{each}/calls") for each in (resumed_folder, whole_folder))
    pd.testing.assert_frame_equal(resumed_rows, whole_rows)


def test_a_dagster_home_that_a_release_left_opens_with_its_history(release, tmp_path):
    file = write_project(tmp_path / "project")

    def materialize(source, replications):
        command = sys.executable, "-m", "disco_pipeline.cli", "materialize", file, "--json"
        printed = call(*command, "--replications", replications, cwd=tmp_path, PYTHONPATH=str(source))
        return json.loads(printed)["replications"]

    left = materialize(release, "2")
    assert [each["cached"] for each in materialize(ROOT, "3")] == [False, False, False]

    with dg.DagsterInstance.from_config(str(tmp_path / ".disco" / "dagster")) as instance:
        assert instance.is_tuned
        assert [run.is_success for run in instance.get_runs()] == [True] * 4
        assert [each["replications"] for _, each in materializations(instance, "summary")] == [2, 3]
        earliest = digests(materializations(instance, "replication")[:2])
        assert earliest == {each["repid"]: each["digest"] for each in left}


def test_an_archive_and_a_search_that_a_release_left_open(release, tmp_path):
    if release.parent.name.startswith("0.1.0"):
        pytest.skip("this release had neither")

    def disco(source, *arguments):
        command = sys.executable, "-m", "disco_pipeline.cli", *arguments
        return call(*command, cwd=tmp_path, PYTHONPATH=str(source))

    line = write_project(tmp_path / "line", duration=20, params={"record": True})
    disco(release, "run", line)
    disco(release, "archive", "line", "old.disco")
    disco(ROOT, "reproduce", "old.disco")
    disco(ROOT, "run", line)
    disco(ROOT, "compare", "old.disco", "line")

    shop = write_shop(tmp_path, "shop", demand=4)
    changes = tmp_path / ".disco/experiments/shop/optimum/changes.csv"
    disco(release, "optimize", shop)
    assert changes.with_name(".journal").stat().st_size
    changes.unlink()
    disco(ROOT, "optimize", shop)
    assert pd.read_csv(changes).new.tolist() == [4]
