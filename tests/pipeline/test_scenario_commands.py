import json

import pytest
import sqlalchemy as sa

from disco_core.graph.schema import graph_tables
from disco_core.storage.sql import open_engine
from disco_pipeline.cli import main
from tests.support.projects import write_project


@pytest.fixture
def disco(tmp_path, monkeypatch, capsys, database_url):
    write_project(tmp_path, scenario="march", replications=1)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DISCO_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("DISCO_DATABASE__URL", database_url)

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr()[bool(status)]

    return run


def test_a_scenario_is_loaded_listed_exported_and_deleted(disco, tmp_path):
    assert "Vertices: 4, edges: 3" in disco("scenario load scenario --model model --id march")
    assert "exists" in disco("scenario load scenario --model model --id march", status=2)
    assert disco("scenario list").splitlines()[1].split()[:3] == ["march", "4", "3"]
    disco("scenario export march copy")
    assert '"flow","m2","m3"' in (tmp_path / "copy/edges.csv").read_text()
    disco("scenario load copy --model model")
    disco("scenario delete march")
    assert [line.split()[0] for line in disco("scenario list").splitlines()] == ["id", "copy"]
    assert 'no stored scenario "march"' in disco("scenario delete march", status=2)


def test_a_deleted_scenario_is_stored_again_by_the_next_run_on_its_files(disco, tmp_path):
    write_project(tmp_path, "files", replications=1)
    for _ in range(2):
        disco("run files.yaml --backend inline")
        disco(f"scenario delete {disco('scenario list').splitlines()[1].split()[0]}")
        assert "scenario-" not in disco("scenario list")


def test_a_run_by_id_follows_the_stored_scenario(disco, tmp_path):
    def run():
        return json.loads(disco("run line.yaml --backend inline --json"))["replications"][0]

    disco("scenario load scenario --model model --id march")
    first, again = run(), run()
    assert again["cached"] and again["digest"] == first["digest"]
    write_project(tmp_path, machines=5, scenario="march", replications=1)
    disco("scenario load scenario --model model --id march --replace")
    longer = run()
    assert not longer["cached"] and longer["events"] > first["events"]


def test_a_change_to_the_rows_of_a_stored_scenario_changes_the_fingerprint(disco, database_url):
    def run_with_weight(weight):
        with open_engine(database_url).begin() as connection:
            connection.execute(sa.update(graph_tables(connection).edges).values(weight=weight))
        return json.loads(disco("run line.yaml --backend inline --json"))["replications"][0]

    disco("scenario load scenario --model model --id march")
    first, changed, restored = map(run_with_weight, (1, 2, 1))
    assert first["fingerprint"] == restored["fingerprint"] != changed["fingerprint"]
    assert restored["cached"] and not changed["cached"]


def test_a_respelt_param_gives_the_same_result(disco, tmp_path):
    disco("scenario load scenario --model model --id march")
    spellings = {"plain": 0.25, "quoted": "0.25", "percent": "25%", "other": 0.3}
    variants = {name: {"service_mean": value} for name, value in spellings.items()}
    write_project(tmp_path, scenario="march", replications=1, variants=variants)
    replications = json.loads(disco("run line.yaml --backend inline --json"))["replications"]
    plain, quoted, percent, other = (replication["digest"] for replication in replications)
    assert plain == quoted == percent != other
