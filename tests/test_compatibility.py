"""What a release offered and stored keeps working."""

import json
import tarfile

import pandas as pd
import pytest

from disco_core.experiment import load_results, run_experiment
from disco_core.study.home.home import Home
from tests.support.services import ROOT
from tests.support.surface import PINNED, commands, exports, surface


def test_the_public_names_signatures_and_flags_are_those_that_are_pinned():
    """A line may be added, or grow an optional parameter. A released one may not go."""
    pinned, present = set(PINNED.read_text().splitlines()), surface()
    assert pinned - set(present) == set()
    assert {line for line in present if line.startswith("disco ")} - pinned == set()
    assert {name for name, _ in exports()} <= {line.partition("(")[0] for line in pinned}


def test_every_command_is_in_the_manual_and_has_an_example():
    manual = (ROOT / "docs" / "reference" / "command-line.md").read_text()
    for command in commands():
        if command.get_default("handler"):
            assert "Example: " in command.format_help(), command.prog
            assert f"`{' '.join(command.prog.split()[:2])}" in manual


@pytest.mark.parametrize("archive", sorted(PINNED.parent.glob("home-*.tar.gz")), ids=lambda path: path.name)
def test_a_home_of_an_earlier_release_opens_and_resumes(archive, tmp_path):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    home, digests = Home(tmp_path / "home"), json.loads((tmp_path / "digests.json").read_text())
    [listing] = home.scenario_store().list()
    assert home.scenario_store().load(listing[0]).tables["vertices"]["key"].to_pylist() == ["m0", "m1", "m2"]
    stored = load_results("line", home.path)
    assert [each.digest for each in stored.replications] == digests[:1]
    assert "stale, since an earlier release" in stored.warnings[0]

    results = run_experiment(tmp_path / "line.yaml", home=home.path, replications=2, backend="inline")
    assert [(each.digest, each.cached, each.resumed_from) for each in results.replications] == [
        (digests[0], False, None),
        (digests[1], False, 10),
    ]
    assert set(stored.table("calls").repno) == {0}
    assert set(pd.read_parquet(results.folder / "calls").query("epoch == 0").repno) == {0, 1}
