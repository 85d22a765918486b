"""Settings of cells that follow each other reuse what was read. Each gives what it would give alone."""

import random
import shutil
from pathlib import Path

import pytest

from disco_core import InputError
from disco_core.model import load_model
from disco_core.scenario import Scenario
from disco_core.scenario.edits.overrides import Tables
from disco_core.study.home.home import Home
from disco_core.study.plan.file import experiment_of_keys
from disco_core.study.plan.preflight import prepare
from disco_core.tables.conventions import Conventions

ROOT = Path(__file__).parents[2]
MODEL, CENTRE = ROOT / "models/queueing", ROOT / "examples/call-centre/scenario"
MINUTES = Conventions.checked("minutes", None, None)
CHOICES = {
    "pools.agents>0.servers": [3, 14, -1, {"plus": 2}],
    "pools.agents>120.from": [100, "2 h", "soon"],
    "classes.sales.service": ["exponential(mean=3)", 4, "nonsense(1)"],
    "classes.sales.service.mean": [3.5, 5, -1],
    "classes.sales.patience": ["90 s", {"times": 1.5}, None],
    "classes.sales.station": ["Calls", "nowhere"],
    "routes.calls.probability": [0.2, 0, 2],
    "routes.calls.target": ["calls", "specialist"],
    "stations.specialist.servers": [2, None],
    "stations.specialist.when_full": ["block"],
    "arrivals.*.rate": [{"times": 1.5}],
}


def outcome(tables, cells):
    try:
        scenario = tables.scenario(cells)
    except InputError as error:
        return error.problems
    stored = Scenario.from_bytes(scenario.to_bytes())
    assert Scenario(stored.simprocs, stored.tables).digest == scenario.digest
    return scenario.digest, scenario.warnings, scenario.changes


def test_a_setting_gives_the_same_after_any_others():
    model, chance = load_model(MODEL), random.Random(5)
    kept, kinds = Tables(model, CENTRE, MINUTES), set()
    for _ in range(40):
        paths = chance.sample(sorted(CHOICES), chance.randint(1, 2))
        cells = {path: chance.choice(CHOICES[path]) for path in paths}
        alone = outcome(Tables(model, CENTRE, MINUTES), cells)
        assert outcome(kept, cells) == alone, cells
        kinds.add(isinstance(alone[-1], dict))
    assert kinds == {True, False}


def test_a_date_that_is_set_moves_epoch_0_in_the_tables_that_were_left_alone(tmp_path):
    (tmp_path / "stations.csv").write_text("station,pool,service\ndesk,staff,1\n")
    (tmp_path / "arrivals.csv").write_text("station,time\ndesk,2026-03-05 08:00\n")
    (tmp_path / "pools.csv").write_text("pool,servers,from,note\nstaff,1,2026-03-05 07:00,early\n")
    tables = Tables(load_model(MODEL), tmp_path, MINUTES)
    for day in (5, 4, 5, 3):
        scenario = tables.scenario({"pools.*.from": f"2026-03-0{day} 07:00"})
        assert scenario.tables["sources"]["begin"].to_pylist() == [(5 - day) * 1440 + 480]
        assert any("note" in warning for warning in scenario.warnings)


@pytest.mark.parametrize(
    ("path", "values", "partitionings"),
    [("pools.agents>0.servers", [9, 10, 12], 1), ("routes.calls.target", ["calls", "specialist"], 2)],
)
def test_variants_store_no_sql_and_share_a_partitioning_while_their_links_stay(
    tmp_path, path, values, partitionings
):
    shutil.copytree(CENTRE, tmp_path / "scenario")
    keys = {"name": "a", "model": str(MODEL), "scenario": str(tmp_path / "scenario"), "duration": 750}
    home = Home(tmp_path / "home")
    plan = prepare(experiment_of_keys(keys | {"time_unit": "minutes", "sweep": {path: values}}), home).plan
    assert len({job.scenario for job in plan.jobs.values()}) == len(values)
    assert len({job.partitioning for job in plan.jobs.values()}) == partitionings
    assert not home.has_database
