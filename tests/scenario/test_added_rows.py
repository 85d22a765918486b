"""A variant adds rows to a table, as if they had been typed at the end of its file."""

from datetime import date

import pytest

from disco_core import InputError
from disco_core.model.loading import load_model
from disco_core.scenario.edits.cells import split_cells
from disco_core.scenario.edits.overrides import Tables
from disco_core.tables.conventions import Conventions
from tests.support.chains import MODEL, read, write_tables
from tests.support.services import ROOT, shared

STAGES = "stage;lead_time;demand_mean\nshop;1,5;4\n"
OUTAGE = {"stage": "shop", "kind": "shutdown", "from_period": date(2027, 1, 6), "to_period": 5}


def test_rows_join_a_table_or_make_one_and_later_cells_reach_them(tmp_path):
    cells = {
        "stages": {"add": [{"Stage": "mill", "lead_time": 2.5, "holding_cost": 1}]},
        "arcs": {"add": {"supplier": "mill", "customer": "shop"}},
        "disruptions": {"add": [OUTAGE]},
        "stages.mill.lead_time": {"times": 3},
    }
    folder = write_tables(tmp_path / "given", stages=STAGES)
    tables = Tables(load_model(MODEL), folder, Conventions(None, "2027-01-04"))
    edition = tables.edit(cells)
    typed = write_tables(
        tmp_path / "typed",
        stages="stage,lead_time,demand_mean,holding_cost\nshop,1.5,4,\nmill,7.5,,1\n",
        arcs="supplier,customer\nmill,shop\n",
        disruptions="stage,kind,from_period,to_period\nshop,shutdown,2,5\n",
    )
    assert edition.scenario.digest == read(typed, start="2027-01-04").digest
    assert edition.scenario.changes["arcs"] == "a row added: supplier mill, customer shop"
    assert tables.edit({}).scenario.digest == read(folder, start="2027-01-04").digest
    edition.write(tmp_path / "written")


def test_a_converted_file_gains_its_rows_once():
    row = {"stage": "Part_0001", "kind": "shutdown", "from_period": 1, "to_period": 2}
    edition = Tables(load_model(MODEL), shared("willems") / "01.csv").edit({"disruptions": {"add": [row]}})
    assert len(edition.scenario.tables["disruptions"]) == 1


def test_a_model_without_a_reader_gains_vertices_and_edges(tmp_path):
    project = ROOT / "tests/releases/project"
    tables = Tables(load_model(project / "model"), project / "python")
    before = tables.edit({}).scenario.tables
    vertex = {title: cell for title, cell in before["vertices"].to_pylist()[-1].items() if cell is not None}
    edge = {title: before["edges"][title][0].as_py() for title in ("simproc", "source_key")}
    cells = {"vertices": {"add": vertex | {"key": "new"}}, "edges": {"add": edge | {"target_key": "new"}}}
    assert split_cells(tables.model.spec, cells) == ({}, cells)
    after = tables.edit(cells).scenario.tables
    assert after["vertices"]["key"].to_pylist() == [*before["vertices"]["key"].to_pylist(), "new"]
    assert after["edges"]["target_key"][-1].as_py() == "new"


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ({"stages": {"add": []}}, "add takes a list of rows"),
        ({"stages": {"add": ["mill"]}}, "add takes a list of rows"),
        ({"stages": {"add": {"stage": "a", "lead_tme": 1}}}, 'Did you mean "lead_time"'),
        ({"stages": {"add": {"stage": "a", "lead_time": {"plus": 1}}}}, "a new row takes values"),
        ({"stages": {"add": {"stage": "shop", "lead_time": 1}}}, "row 3"),
        ({"stagse": {"add": {"stage": "a"}}}, 'reads no table "stagse"'),
    ],
)
def test_a_bad_row_is_refused_with_its_cause(cells, problem, tmp_path):
    with pytest.raises(InputError, match=problem):
        Tables(load_model(MODEL), write_tables(tmp_path, stages=STAGES)).edit(cells)
