import subprocess
import sys
import unicodedata

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.errors import InputError, ModelError
from disco_core.scenario import Scenario, read_scenario, write_scenario
from tests.support.models import idle_model, write_files

FILES = {
    "vertices.csv": "key,node_type,region\n007,plant,1.10\n1E5,depot,1.1\nNA,depot,1.1\n",
    "edges.csv": "simproc,source_key,target_key,weight\nsupply,007,1E5,2\nsupply,007,NA,\norder,NA,007,1\n",
    "depots.csv": "key,opening_stock\nNA,2.5\n1E5,4\n",
    "lanes.csv": "source_key,target_key,days\n007,NA,3\n",
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return idle_model(
        tmp_path_factory.mktemp("project"),
        {"order": {}, "supply": {"edge-data-table": "lanes"}},
        {"plant": {}, "depot": {"distinct-nodes": ["region"], "node-data-table": "depots"}},
    )


def read(model, folder, **changes):
    return read_scenario(model, write_files(folder, FILES | {f"{k}.csv": v for k, v in changes.items()}))


def test_keys_and_labels_that_name_nodes_stay_text(model, tmp_path):
    scenario = read(model, tmp_path)
    assert scenario.tables["vertices"].to_pydict() == {
        "key": ["007", "1E5", "NA"],
        "node_type": ["plant", "depot", "depot"],
        "region": ["1.10", "1.1", "1.1"],
    }
    graph = scenario.graph
    assert [list(part) for part in graph.get_matrix(1).to_coo()] == [[0, 0], [1, 2], [2, 1]]
    assert list(graph.get_vertices_for_label(graph.label_value_to_index("region")["1.1"])) == [1, 2]


def test_the_digest_follows_the_values_and_their_order(model, tmp_path):
    clean = read(model, tmp_path).digest
    assert read(model, tmp_path, depots="OpeningStock;KEY\n2,50;NA\n4,0;1E5").digest == clean
    assert read(model, tmp_path, depots="key,opening_stock\nNA,2.5\n1E5,5").digest != clean
    assert read(model, tmp_path, depots="key,opening_stock\n1E5,4\nNA,2.5").digest != clean


def test_a_workbook_gives_the_digest_of_the_folder(model, tmp_path):
    book = openpyxl.Workbook()
    for name, table in read(model, tmp_path).tables.items():
        sheet = book.create_sheet(name.title())
        for row in (table.column_names, *(list(row.values()) for row in table.to_pylist())):
            sheet.append(row)
    book.save(tmp_path / "all.xlsx")
    assert read_scenario(model, tmp_path / "all.xlsx").digest == read(model, tmp_path).digest


def test_reports_all_problems_at_once(model, tmp_path):
    with pytest.raises(InputError) as error:
        read(
            model,
            tmp_path,
            vertices="key,node_type,region,load\nmill,plant,,1\nhub,depot,,1\nhub,Depots,a,-1\n",
            edges="simproc,source_key,target_key,min_delay\nsupply,mill,hub,\nsupply,mill,hub,\nsuply,mil,hub,-1",
            depots="key\nhub\nhub\nshop\n",
            lanes="source_key,target_key\nhub,mill\n",
        )
    assert {problem.split(";")[0].removeprefix(f"{tmp_path}/") for problem in error.value.problems} == {
        'vertices.csv, row 4: node_type is "Depots"',
        'vertices.csv, row 4: key is "hub"',
        'vertices.csv, row 4: load is "-1"',
        "vertices.csv, row 3: region is blank",
        'edges.csv, row 3: target_key is "hub"',
        'edges.csv, row 4: simproc is "suply"',
        'edges.csv, row 4: source_key is "mil"',
        'edges.csv, row 4: min_delay is "-1"',
        'depots.csv, row 3: key is "hub"',
        'depots.csv, row 4: key is "shop"',
        'lanes.csv, row 2: target_key is "mill"',
    }


def test_a_cycle_is_named_along_with_other_problems(tmp_path):
    files = {"vertices.csv": "key\na\nb", "edges.csv": "source_key,target_key\na,b\nb,a\nb,c"}
    with pytest.raises(InputError, match=r'(?s)target_key is "c".*a → b → a'):
        read_scenario(idle_model(tmp_path), write_files(tmp_path, files))


def test_a_key_in_another_case_or_spacing_is_that_key(tmp_path):
    files = {"vertices.csv": "key\nplant\nmain dc", "edges.csv": "source_key,target_key\nPLANT,Main_DC"}
    edges = read_scenario(idle_model(tmp_path), write_files(tmp_path, files)).tables["edges"].to_pylist()
    assert [(edge["source_key"], edge["target_key"]) for edge in edges] == [("plant", "main dc")]


def test_a_label_in_another_case_or_spacing_names_the_same_node(tmp_path):
    model = idle_model(tmp_path, node_types={"zone": {"distinct-nodes": ["area"]}})
    vertices = "key,area\na,Far North\nb,far\xa0north\nc\0,far north\nd,south" + "\n" * 99
    files = {"vertices.csv": vertices, "edges.csv": "source_key,target_key"}
    found = read_scenario(model, write_files(tmp_path, files)).tables["vertices"].to_pydict()
    assert (found["key"], found["area"]) == (list("abcd"), [*["far north"] * 3, "south"])


@pytest.mark.parametrize(("keys", "typed"), [("dc\nDC", "Dc"), ("A-", "A"), ("1-12", "11-2")])
def test_a_key_that_fits_several_or_differs_in_a_sign_is_refused(keys, typed, tmp_path):
    files = {"vertices.csv": f"key\nplant\n{keys}", "edges.csv": f"source_key,target_key\nplant,{typed}"}
    with pytest.raises(InputError, match=f'target_key is "{typed}"; there is no such key'):
        read_scenario(idle_model(tmp_path), write_files(tmp_path, files))


def test_each_cycle_among_groups_is_named_along_with_other_problems(tmp_path):
    model = idle_model(tmp_path, node_types={"zone": {"distinct-nodes": ["area"]}})
    files = {
        "vertices.csv": "key,area\na,n\nb,s\nc,n\nd,e\ne,w\nf,",
        "edges.csv": "source_key,target_key\na,b\nb,c\nd,e\ne,d\nf,a",
    }
    with pytest.raises(InputError, match=r"(?s)area is blank.*e → zone/w → zone/e.*n → zone/s → zone/n"):
        read_scenario(model, write_files(tmp_path, files))


@pytest.mark.parametrize("name", FILES)
def test_a_missing_table_is_one_problem(model, tmp_path, name):
    (write_files(tmp_path, FILES) / name).unlink()
    with pytest.raises(InputError) as error:
        read_scenario(model, tmp_path)
    assert [f'"{name[:-4]}" is missing' in problem for problem in error.value.problems] == [True]


READER = """
from disco_core.scenario import Column
def read(source):
    sheet = source.read(source.names[0], [Column("name"), Column("size", "number")])
    return {"vertices": {"key": sheet["name"], "size": sheet["size"], "rank": [1 // int(sheet["size"][0])]}}
"""


def test_a_reader_takes_a_single_file_and_is_skipped_for_an_export(tmp_path):
    model = idle_model(tmp_path, source=READER, scenario_reader="nodes:read")
    write_files(tmp_path, {"a.csv": "name,size\nx,1", "b.csv": "name,size\nx,big", "c.csv": "name,size\nx,0"})
    scenario = read_scenario(model, tmp_path / "a.csv")
    assert str(scenario.tables["vertices"]["size"].type) == "double"
    write_scenario(scenario, tmp_path / "export")
    assert read_scenario(model, tmp_path / "export").digest == scenario.digest
    with pytest.raises(InputError, match='row 2: size is "big"'):
        read_scenario(model, tmp_path / "b.csv")
    with pytest.raises(ModelError, match=r"nodes\.py"):
        read_scenario(model, tmp_path / "c.csv")


def test_takes_data_frames(model, tmp_path):
    scenario = read(model, tmp_path)
    frames = {name: pd.DataFrame(table.to_pydict()) for name, table in scenario.tables.items()}
    assert Scenario.from_tables(model, frames).digest == scenario.digest


TEXTS = st.text("aZ0159.,;'\"/\\#%E-é中ж \n", min_size=1, max_size=6).filter(
    lambda text: text == unicodedata.normalize("NFC", text).strip()
)
CELLS = [TEXTS, st.integers(-(2**62), 2**62), st.integers(0, 9), st.floats(allow_nan=False), st.booleans()]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(TEXTS, min_size=1, max_size=5, unique=True), st.data())
def test_any_scenario_survives_files_and_bytes(model, tmp_path_factory, keys, data):
    def column():
        cells = data.draw(st.sampled_from(CELLS))
        return [data.draw(cells | st.none()) for _ in keys]

    pairs = {"source_key": keys, "target_key": keys[::-1]}
    tables = {
        "vertices": {"key": keys, "node_type": ["plant"] * len(keys), "region": column(), "note": column()},
        "edges": {"simproc": ["supply"] * len(keys), **pairs},
        "depots": {"key": keys, "stock": column()},
        "lanes": {**pairs, "days": column()},
    }
    scenario, folder = Scenario.from_tables(model, tables), tmp_path_factory.mktemp("export")
    write_scenario(scenario, folder)
    assert scenario.tables["vertices"]["key"].to_pylist() == keys
    for copy in (read_scenario(model, folder), Scenario.from_bytes(scenario.to_bytes())):
        assert (dict(copy.tables), copy.digest) == (dict(scenario.tables), scenario.digest)


def test_reading_and_partitioning_import_nothing_heavy(model, tmp_path):
    script = f"""
import sys
from disco_core.model import load_model
from disco_core.scenario.partition.partitioning import partition
from disco_core.scenario.partition.views import NodeViews
from disco_core.scenario import Scenario, read_scenario
model = load_model({str(model.folder)!r})
scenario = Scenario.from_bytes(read_scenario(model, ".").to_bytes())
NodeViews(model, scenario, partition(model, scenario, 2)).data(0).inbound("supply")["days"]
print(*sorted({{"pandas", "numba", "sqlalchemy", "graphblas", "openpyxl"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=write_files(tmp_path, FILES)) == b"\n"
