"""`disco new` with the examples."""

import pytest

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
