"""`disco fit` and `fit`, from a log to a project that runs."""

import json

import numpy as np
import pandas as pd
import pytest

from disco_core import InputError, fit
from disco_core.experiment import run_experiment
from disco_pipeline.cli import main
from tests.support.models import write_files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SPEC = """
simprocs: [flow]
node-types:
  machine: {class: "mill:Machine", distinct-nodes: [key]}
scenario-fitter: mill:fit_machines
"""
MILL = """
from disco_core import Node
from disco_core.scenario import Fitted

class Machine(Node):
    def on_events(self, simproc, events):
        self.dlogger.tally("work", self.rng.normal(self.data["work"][0], 0.1))

def fit_machines(log):
    work = float((log.visits["end"] - log.visits["start"]).mean())
    return Fitted(
        {"vertices": {"key": ["=mill"], "work": [work + BIAS]}},
        {"duration": 1, "observed": {"work": work}},
        doubts={"vertices.*.work": {"min": 0.0, "max": 20.0}},
        size=100_000,
    )
"""
LOG = "Visit,Arrived,Seen,Left,Type\n1,8:00,8:00,8:30,<b>\n2,8:10,8:12,8:32,<b>\n3,8:20,8:25,8:35,<b>\n"


def mill(folder, bias):
    return write_files(
        folder, {"mill/model.yml": SPEC, "mill/mill.py": f"{MILL}\nBIAS = {bias}", "log.csv": LOG}
    )


@pytest.mark.parametrize("bias", [0, -5])
def test_any_model_with_a_fitter_is_checked_and_gets_its_doubts_if_it_disagrees(tmp_path, bias):
    mill(tmp_path, bias)
    found = fit(tmp_path / "log.csv", tmp_path / "out", model=tmp_path / "mill", backend="inline")
    assert found.validation()[["metric", "observed", "inside"]].to_numpy().tolist() == [
        ["work", 20, not bias]
    ]
    assert ("vertices.*.work" in found.experiment.read_text()) == bool(bias)
    page = found.report.read_text()
    assert ("disagrees with the log on work" in page) == bool(bias)
    assert "&lt;b&gt;" in page
    assert run_experiment(found.experiment, home=tmp_path / "home", backend="inline").status == "FINISHED"


def test_a_what_if_is_not_held_against_the_log(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(mill(tmp_path, -5))
    fit("log.csv", "out", model=tmp_path / "mill", backend="inline")
    experiment = tmp_path / "out/experiment.yaml"
    experiment.write_text("model: ../mill\nscenario: scenario\nduration: 1\nobserved: {work: 20}")
    for setting, is_doubted in (([], True), (["--set", "vertices.*.work=3"], False)):
        assert main(["run", str(experiment), "--backend", "inline", *setting]) == 0
        printed = capfd.readouterr().out
        assert ("do not rely" in printed) == is_doubted
        assert "could hardly have produced" in printed


def test_the_suggested_what_if_runs_whatever_a_station_is_called(tmp_path, monkeypatch):
    log = LOG.replace("Type", "Station").replace("<b>", "=Check.in")
    monkeypatch.chdir(write_files(tmp_path, {"log.csv": log}))
    what_if = fit("log.csv", "out", backend="inline").fitted.what_if
    assert main(["run", "out/replay.yaml", "--backend", "inline", "--set", what_if]) == 0


def test_a_fit_replaces_an_earlier_one_but_nothing_that_a_user_wrote(tmp_path):
    options = {"model": mill(tmp_path, 0) / "mill", "backend": "inline"}
    for _ in range(2):
        fit(tmp_path / "log.csv", tmp_path / "out", **options)
    (tmp_path / "out/scenario/vertices.csv").write_text("key,work\nmill,3")
    for folder, cause in (("out", "vertices.csv has changed"), ("mill", "not an empty folder")):
        with pytest.raises(InputError, match=cause):
            fit(tmp_path / "log.csv", tmp_path / folder, **options)


def test_the_command_writes_a_replay_in_which_the_staff_is_one_setting(tmp_path, monkeypatch, capfd):
    """Services of 30, 20 and 10 had waits of 0, 2 and 5. With one server those are 0, 20 and 30."""
    monkeypatch.chdir(write_files(tmp_path, {"log.csv": LOG}))
    assert main(["fit", "log.csv", "clinic", "--jobs", "1", "--json"]) == 0
    assert {"role": "start", "title": "Seen", "meaning": "times of day"} in json.loads(
        capfd.readouterr().out
    )["columns"]
    waits = []
    for setting in ([], ["--set", "pools.*.servers=1"]):
        assert main(["run", "clinic/replay.yaml", "--backend", "inline", "--json", *setting]) == 0
        summary = pd.DataFrame(json.loads(capfd.readouterr().out)["summary"]).set_index("metric")
        waits.append(summary["mean"]["wait"])
    assert np.allclose(waits, [7 / 3, 50 / 3])
