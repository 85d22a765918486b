"""Scenarios as people save them, through a model: declared kinds, what is left unread, and exports."""

import csv
import json
import math
import os
import subprocess
import sys

import openpyxl
import pytest

from disco_core.errors import InputError
from disco_core.experiment import run_experiment
from disco_core.scenario import Scenario, read_scenario, write_scenario
from disco_core.study.plan.inputs.isolated_model import IsolatedModel, open_tables
from disco_core.tables.conventions import Conventions
from tests.support.models import idle_model, write_files

EDGES = {"edges.csv": "source_key,target_key\n"}


def test_model_yml_declares_the_kinds_of_columns(tmp_path):
    kinds = {
        "open": "boolean",
        "takes": "duration",
        "bin": "text",
        "room": {"kind": "integer", "unlimited": True},
    }
    kinds["spare"] = {"kind": "boolean", "default": True}
    model = idle_model(tmp_path, columns={"vertices": kinds})
    files = {"vertices.csv": "key,Open,takes,bin,room,other\na,yes,90 min,1.10,inf,2 h\nb,No,2:00,1.1,3,1 h"}
    scenario = read_scenario(model, write_files(tmp_path / "s", files | EDGES), time_unit="hours")
    assert scenario.tables["vertices"].drop(["key", "node_type"]).to_pydict() == {
        "open": [True, False],
        "takes": [1.5, 2],
        "bin": ["1.10", "1.1"],
        "room": [math.inf, 3],
        "spare": [True, True],
        "other": ["2 h", "1 h"],
    }
    write_scenario(scenario, tmp_path / "export")
    assert read_scenario(model, tmp_path / "export").digest == scenario.digest


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"vertex": {"a": "text"}}, "none of the tables"),
        ({"vertices": {"Key": "number"}}, "kind is fixed"),
        ({"vertices": {"a": "flag"}}, "'boolean'"),
        ({"vertices": {"a": {"kind": "duration", "default": "2 h"}}}, "default must be a number"),
    ],
)
def test_a_bad_declaration_is_refused(tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        idle_model(tmp_path, columns=columns)


def test_a_declaration_may_be_typed_loosely(tmp_path):
    kinds = {
        "open": "Bool",
        "size": {"kind": "INT", "default": "5"},
        "room": {"kind": "number", "unlimited": True, "default": "unlimited"},
        "bin": {"kind": "str", "default": "5"},
    }
    model = idle_model(tmp_path, columns={"vertices": kinds})
    scenario = read_scenario(model, write_files(tmp_path / "s", {"vertices.csv": "key,open\na,yes"} | EDGES))
    [row] = scenario.tables["vertices"].select(list(kinds)).to_pylist()
    assert row == {"open": True, "size": 5, "room": math.inf, "bin": "5"}


def test_epoch_0_is_the_earliest_date_of_all_tables(tmp_path):
    columns = {"vertices": {"opens": "date"}, "log": {"at": "date"}}
    model = idle_model(tmp_path, tables=["log"], columns=columns)
    files = {"vertices.csv": "key,opens\na,2026-01-07", "log.csv": "key,at\na,2026-01-05 12:00"}
    tables = read_scenario(model, write_files(tmp_path / "s", files), time_unit="days").tables
    assert (tables["vertices"]["opens"].to_pylist(), tables["log"]["at"].to_pylist()) == ([2], [0.5])


READER = """
from disco_core.scenario import Column
def read(source):
    source.ignore("archive")
    source.has("arrivals")
    columns = [Column("name"), Column("service_mean", "number", required=False)]
    return {"vertices": {"key": source.read("stations", columns)["name"]}}
"""


def warnings_of(folder, files, **model):
    model = model or {"source": READER, "scenario_reader": "nodes:read"}
    return read_scenario(idle_model(folder, **model), write_files(folder / "s", files)).warnings


@pytest.mark.parametrize("name", ["arrivals_2026.csv", "Arivals.tsv", "shifts.parquet", "log.txt"])
def test_a_table_that_is_not_read_is_named_with_the_nearest(tmp_path, name):
    [warning] = warnings_of(tmp_path, {"stations.csv": "name\na", name: "a,b\n1,2"})
    assert f"{name} is not read" in warning and 'reads is "arrivals"' in warning


def test_a_table_in_an_unknown_format_is_named(tmp_path):
    [warning] = warnings_of(tmp_path, {"stations.csv": "name\na", "arrivals.csv.gz": b"\x1f\x8b"})
    assert "arrivals.csv.gz is not read" in warning


def test_notes_are_not_tables(tmp_path):
    names = ("README.txt", "notes.csv", "_old.csv", "archive.csv", "plot.py", "~$stations.xlsx")
    files = dict.fromkeys(names, "a,b\n1,2") | {"todo.txt": "Ask Ann, then Bob.\nRun it, and wait."}
    assert warnings_of(tmp_path, files | {"stations.csv": "name\na"}) == []


@pytest.mark.parametrize("given", ["stations.xlsx", "."])
def test_a_sheet_that_is_not_read_is_named(tmp_path, given):
    book = openpyxl.Workbook()
    for title in ("stations", "shifts", "Notes"):
        sheet = book.create_sheet(title)
        sheet.append(["name", "service_mean"])
        sheet.append(["a", 1])
    (tmp_path / "s").mkdir()
    book.save(tmp_path / "s" / "stations.xlsx")
    model = idle_model(tmp_path, source=READER, scenario_reader="nodes:read")
    [warning] = read_scenario(model, tmp_path / "s" / given).warnings
    assert 'sheet "shifts" is not read' in warning


def test_a_column_that_is_not_read_is_named_with_the_nearest(tmp_path):
    titled, untitled = warnings_of(tmp_path, {"stations.csv": "name,service time,empty,\na,1,,2"})
    assert 'nearest to "service time" is "service_mean"' in titled and "empty" not in titled.split(":")[1]
    assert untitled.endswith("no title, so their cells are ignored: D.")


def test_a_model_without_a_reader_hears_of_tables_and_columns_too(tmp_path):
    code = "def speed(data):\n    return data['speed'] if 'speed' in data else 1\n"
    files = {"vertices.csv": "key,speeds,region\na,2,north", "edge list.csv": "source_key,target_key\n"}
    table, column = warnings_of(tmp_path, files, source=code)
    assert 'reads is "edges"' in table
    assert 'never names the column "speeds", but asks for "speed"' in column


def test_an_export_holds_no_formula_and_reads_back_as_it_was(tmp_path):
    keys = ["=1+1", "'=1+1", "''+x", "-a", "@b", "'c", "a=b"]
    edges = {"source_key": keys[:1], "target_key": keys[1:2]}
    tables = {"vertices": {"key": keys, "=note": keys[::-1], "n": range(-7, 0)}, "edges": edges}
    scenario = Scenario.from_tables(model := idle_model(tmp_path), tables)
    for file in write_scenario(scenario, tmp_path / "export"):
        cells = [cell for row in csv.reader(file.read_text("utf-8-sig").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@")) and not cell[1:].isdigit()]
    assert dict(read_scenario(model, tmp_path / "export").tables) == dict(scenario.tables)


def test_a_vertex_that_looks_like_a_footer_survives_an_export(tmp_path):
    model = idle_model(tmp_path)
    scenario = Scenario.from_tables(model, {"vertices": {"key": ["a", "b", "Average"], "n": [2, 4, 3]}})
    write_scenario(scenario, tmp_path / "export")
    assert read_scenario(model, tmp_path / "export").digest == scenario.digest


PROJECT = {
    "model/model.yml": """
simprocs: [flow]
node-types: {machine: {class: "nodes:Machine", distinct-nodes: [key]}}
columns: {vertices: {takes: duration}}
""",
    "model/nodes.py": """
from disco_core import Node
class Machine(Node):
    def on_events(self, simproc, events):
        print(self.name)
        self.dlogger.count("takes", self.data["takes"][0])
""",
    "scenario/vertices.csv": "key,takes\nKöln,90 min",
    "scenario/extra.csv": "a,b\n1,2",
}


def test_another_time_unit_reads_the_same_files_again(tmp_path):
    for unit, takes in (("hours", 1.5), ("minutes", 90), ("hours", 1.5)):
        text = f"model: model\nscenario: scenario\nduration: 1\ntime-unit: {unit}"
        write_files(tmp_path, PROJECT | {"e.yaml": text})
        results = run_experiment(tmp_path / "e.yaml", home=tmp_path / "home", backend="inline")
        assert results.replications[0].metrics["takes"] == takes
        assert any("extra.csv is not read" in warning for warning in results.warnings)


def test_the_time_unit_reaches_a_model_in_a_process_of_its_own(tmp_path):
    write_files(tmp_path, PROJECT)
    (packages := tmp_path / "packages").mkdir()
    model = IsolatedModel(tmp_path / "model" / "model.yml", str(tmp_path / "model"), packages)
    scenario = open_tables(model, tmp_path / "scenario", Conventions("hour")).scenario({})
    assert scenario.tables["vertices"]["takes"].to_pylist() == [1.5]
    assert "extra.csv is not read" in scenario.warnings[0]


def test_names_with_accents_work_in_an_ascii_locale(tmp_path):
    text = "name: Größe\nmodel: model\nscenario: scenario\nduration: 1\ntime-unit: h"
    write_files(tmp_path, PROJECT | {"e.yaml": text})
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

    def disco(*arguments):
        command = [sys.executable, "-m", "disco_pipeline.cli", *arguments, "--home", "home"]
        return subprocess.check_output(command, cwd=tmp_path, env=env).decode()

    assert json.loads(disco("run", "e.yaml", "--json"))["status"] == "FINISHED"
    assert "Köln" in disco("results", "Größe", "--view", "vertex")
