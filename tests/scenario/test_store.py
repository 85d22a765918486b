import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.errors import InputError
from disco_core.graph import Graph, create_scenario, load_graph_for_scenario, store_graph
from disco_core.graph.schema import graph_tables
from disco_core.model.loading import load_model
from disco_core.scenario import Scenario, ScenarioStore, read_scenario, write_scenario
from disco_core.scenario import store as store_module
from disco_core.storage.sql import open_engine
from tests.support.projects import NODES

MODEL = """
simprocs: {orders: {cyclic: true}, goods: {cyclic: true}}
default-edge-data-table: lanes
tables: [demand]
node-types:
  site: {class: "nodes:Machine", node-data-table: sites}
"""
KILLED_SAVE = """
import sys
from pathlib import Path
from disco_core.scenario import Scenario, ScenarioStore, store

def hang(*arguments, **keys):
    print("pandas" if "pandas" in sys.modules else "midway", flush=True)
    input()

store._write_blob = hang
ScenarioStore(sys.argv[1]).save("plan", Scenario.from_bytes(Path(sys.argv[2]).read_bytes()), replace=True)
"""
AWKWARD = [
    "007",
    "1E5",
    "NA",
    "null",
    "\\N",
    "\\.",
    "a,b",
    "a;b",
    '"',
    "'; --",
    "%s",
    ":x",
    "?",
    "a/b",
    "a\nb",
    "é",
]
texts = st.sampled_from(AWKWARD) | st.text("aZ\"'/\\%_ éñßΩж倉庫مخزن😀", min_size=1, max_size=6).map(
    lambda s: f"<{s}>"
)
floats = st.floats(allow_nan=False, allow_infinity=False)
kinds = st.sampled_from([texts, floats, st.integers(-(2**63), 2**63 - 1), st.booleans(), floats | st.none()])
names = st.sampled_from(
    ["scenario_id", "position", "index", "select", 'a"b', "%s", "größe", "x" * 70, "x" * 71]
)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    (folder / "model.yml").write_text(MODEL)
    (folder / "nodes.py").write_text(NODES)
    return load_model(folder)


@pytest.fixture
def store(database_url):
    return ScenarioStore(database_url)


@pytest.fixture
def engine(store, database_url):
    return open_engine(database_url)


def line(model, keys, **site_columns):
    ends = {"source_key": list(keys[:-1]), "target_key": list(keys[1:])}
    tables = {
        "vertices": {"key": list(keys), "tier": list(range(len(keys)))},
        "edges": {"simproc": ["goods"] * (len(keys) - 1), **ends},
        "sites": {"key": list(keys), **site_columns},
        "demand": {"key": []},
        "lanes": ends,
    }
    return Scenario.from_tables(model, tables)


def contents(scenario):
    return {name: (table.schema, table.to_pydict()) for name, table in scenario.tables.items()}


@st.composite
def random_tables(draw):
    def table(columns, rows, **more):
        more |= {name: draw(kinds) for name in draw(st.lists(names, max_size=2))}
        given = {name: [row[index] for row in rows] for index, name in enumerate(columns)}
        return given | {name: [draw(kind) for _ in rows] for name, kind in more.items()}

    keys = draw(st.lists(texts, min_size=1, max_size=6, unique=True))
    key, ends = st.sampled_from(keys), ["source_key", "target_key"]
    edges = draw(st.lists(st.tuples(st.sampled_from(["orders", "goods"]), key, key), max_size=8, unique=True))
    return {
        "vertices": table(["key"], [(each,) for each in keys], region=texts | st.none()),
        "edges": table(["simproc", *ends], edges, weight=floats, min_delay=st.none() | st.floats(0, 9)),
        "sites": table(["key"], draw(st.lists(st.tuples(key), unique=True))),
        "demand": table(["key"], draw(st.lists(st.tuples(key), max_size=8))),
        "lanes": table(ends, list(dict.fromkeys(edge[1:] for edge in edges))),
    }


def test_random_scenarios_survive_files_and_both_databases(model, tmp_path, postgres_url):
    stores = [ScenarioStore(f"sqlite:///{tmp_path}/disco.db"), ScenarioStore(postgres_url)]

    @settings(max_examples=40)
    @given(random_tables(), texts)
    def round_trip(tables, scenario_id):
        scenario = original = Scenario.from_tables(model, tables)
        for store in stores:
            store.save(scenario_id, scenario, replace=True)
            assert contents(store.load(scenario_id)) == contents(original)
            scenario = store.load(scenario_id, model)
            assert contents(scenario) == contents(original)
        folder = tempfile.mkdtemp(dir=tmp_path)
        write_scenario(scenario, folder)
        assert read_scenario(model, folder).digest == original.digest
        for name, table in tables.items():
            for column in {"key", "source_key", "target_key", "region", "weight"} & table.keys():
                assert scenario.tables[name][column].to_pylist() == table[column]

    round_trip()


def test_one_table_name_may_have_other_columns_in_each_scenario(store, model, monkeypatch):
    monkeypatch.setattr(store_module, "_PART_BYTES", 500)
    scenarios = {"b": line(model, "xyz", size=["S", "M", "L"]), "a": line(model, "yx", size=[0.5, 2])}
    for scenario_id, scenario in scenarios.items():
        store.save(scenario_id, scenario)
    assert all(contents(store.load(name, model)) == contents(scenarios[name]) for name in "ab")
    assert [(each.scenario_id, each.num_vertices, each.num_edges) for each in store.list()] == [
        ("a", 2, 1),
        ("b", 3, 2),
    ]


def test_ids_are_checked(store, model):
    store.save("march", line(model, "ab"))
    with pytest.raises(InputError, match='"march" exists'):
        store.save("march", line(model, "abc"))
    with pytest.raises(InputError, match='Did you mean "march"'):
        store.load("mrach", model)
    for bad in ("", "a\0b", "x" * 5000):
        assert not store.has(bad)
        with pytest.raises(InputError, match="1 to 200 characters"):
            store.save(bad, line(model, "ab"))


def test_a_saved_scenario_is_a_graph_and_follows_changes_to_its_rows(store, engine, model):
    store.save("plan", line(model, "cab"))
    with engine.begin() as connection:
        graph = load_graph_for_scenario(connection, "plan")
        assert (graph.get_matrix(0).nvals, graph.get_matrix(1).to_dicts()) == (0, {0: {1: 1}, 1: {2: 1}})
        tables = graph_tables(connection)
        connection.execute(tables.edges.update().filter_by(source_index=1).values(weight=9))
        connection.execute(tables.labels.update().filter_by(type="tier", value="2").values(value="7"))
    changed = store.load("plan", model).tables
    assert (changed["edges"]["weight"].to_pylist(), changed["vertices"]["tier"].to_pylist()) == (
        [1, 9],
        [0, 1, 7],
    )


def test_readers_see_whole_scenarios_while_writers_replace_one_id(store, model):
    versions = [line(model, "abcdef"[:size]) for size in (2, 4, 6)]

    def save_and_load(number):
        store.save("plan", versions[number % 3], replace=True)
        return store.load("plan").digest

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(save_and_load, range(18))) <= {version.digest for version in versions}


def test_a_save_that_is_killed_midway_leaves_the_earlier_scenario_whole(store, model, database_url, tmp_path):
    earlier = line(model, "abc", size=[1, 2, 3])
    store.save("plan", earlier)
    keys = [f"{number:0500}" for number in range(6000)]  # More than SQLite's cache, so its file changes.
    (tmp_path / "later").write_bytes(line(model, keys).to_bytes())
    command = [sys.executable, "-c", KILLED_SAVE, database_url, tmp_path / "later"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        reached = process.stdout.readline()
        process.kill()
    assert reached == b"midway\n"  # And without pandas, whose import would slow every first run.
    assert contents(store.load("plan", model)) == contents(earlier)
    store.save("plan", line(model, "ab"), replace=True)


KEYS = ["é", "b", "Z", "😀", "a", "ｚ"]


@pytest.fixture
def team_graph(engine):
    """A scenario that a team made with its own code, in no particular order."""
    graph = Graph.from_edges(
        {0: ([], [], []), 1: ([0, 2, 2], [1, 1, 4], [1, 2, 3])}, num_vertices=6, scenario_id="q1"
    )
    graph.add_labels("node-type", {"site": range(6)})
    graph.add_labels("zip", {"01": [0], "1": [2]})
    graph.add_labels("load", {"2.0": [2]})
    key, text = "scenario_id TEXT NOT NULL, key TEXT NOT NULL", "TEXT NOT NULL"
    with engine.begin() as connection:
        create_scenario(connection, "q1", KEYS)
        store_graph(connection, graph)
        for statement in (
            f"CREATE TABLE sites ({key}, cost NUMERIC, open BOOLEAN, since DATE, UNIQUE (scenario_id, key))",
            f"CREATE TABLE demand ({key}, period INTEGER)",
            f"CREATE TABLE lanes (scenario_id {text}, source_key {text}, target_key {text})",
            "INSERT INTO sites VALUES ('q1', 'a', 0.1, TRUE, '2024-03-01'), ('q1', 'Z', 2, FALSE, NULL)",
            "INSERT INTO demand VALUES ('q1', 'b', 10), ('q2', 'a', 1), ('q1', 'b', 9), ('q1', 'Z', 11)",
        ):
            connection.exec_driver_sql(statement)
    return graph


def test_a_teams_own_tables_are_read_in_order_of_code_point(store, model, team_graph):
    tables = {name: table.to_pydict() for name, table in store.load("q1", model).tables.items()}
    assert tables["vertices"] == {
        "key": sorted(KEYS),
        "node_type": ["site"] * 6,
        "zip": ["1", None, None, "01", None, None],
        "load": [2, None, None, None, None, None],
    }
    assert list(zip(*tables["edges"].values(), strict=True)) == [
        ("goods", "Z", "a", 3),
        ("goods", "Z", "b", 2),
        ("goods", "é", "b", 1),
    ]
    assert tables["sites"] == {
        "key": ["Z", "a"],
        "cost": [2, 0.1],
        "open": [False, True],
        "since": [None, "2024-03-01"],
    }
    assert tables["demand"] == {"key": ["Z", "b", "b"], "period": [11, 9, 10]}
    with pytest.raises(InputError, match="Name that model"):
        store.load("q1")


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    "change", ["demand SET period = 0.9", "sites SET open = 'false'", "sites SET cost = 'n/a'"]
)
def test_a_value_that_sqlite_let_into_the_wrong_column_is_refused(store, engine, model, team_graph, change):
    with engine.begin() as connection:
        connection.exec_driver_sql(f"UPDATE {change} WHERE key = 'Z'")
    with pytest.raises(InputError, match=f'column "{change.split()[2]}" does not fit'):
        store.load("q1", model)


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_a_domain_is_read_as_the_type_beneath_it(store, engine, model, team_graph):
    first = store.load("q1", model).digest
    with engine.begin() as connection:
        connection.exec_driver_sql(
            "CREATE DOMAIN day AS integer; CREATE DOMAIN sku AS text;"
            "ALTER TABLE demand ALTER period TYPE day; ALTER TABLE sites ALTER key TYPE sku"
        )
    assert store.load("q1", model).digest == first


def test_only_a_change_to_its_own_rows_changes_a_scenarios_digest(store, engine, model, team_graph):
    def digest_after(statement):
        with engine.begin() as connection:
            connection.exec_driver_sql(statement)
        return store.load("q1", model).digest

    first = store.load("q1", model).digest
    assert digest_after("UPDATE demand SET period = 5 WHERE scenario_id = 'q2'") == first
    assert digest_after("UPDATE demand SET period = 19 - period WHERE key = 'b'") == first
    assert digest_after("UPDATE sites SET cost = 0.2 WHERE key = 'a'") != first


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_a_commit_during_a_load_is_not_half_seen(store, engine, model, team_graph, monkeypatch):
    first, read_graph = store.load("q1", model).digest, store_module.read_graph

    def interrupted(*arguments):
        with engine.begin() as other:
            other.execute(sa.text("UPDATE sites SET cost = 0; UPDATE graph.edges SET weight = 0"))
        return read_graph(*arguments)

    monkeypatch.setattr(store_module, "read_graph", interrupted)
    assert store.load("q1", model).digest == first
    assert store.load("q1", model).digest != first


def test_a_graph_that_does_not_fit_the_model_is_named(store, engine, model, team_graph):
    team_graph.add_labels("zip", {"02": [0]})
    with engine.begin() as connection:
        store_graph(connection, team_graph)
    with pytest.raises(InputError, match='vertex "é" has two labels of type "zip"'):
        store.load("q1", model)
    with engine.begin() as connection:
        create_scenario(connection, "q1", KEYS, replace=True)
        store_graph(connection, Graph([team_graph.get_matrix(1)] * 3, 6, "q1"))
    with pytest.raises(InputError, match="layer 2, but the simprocs are orders, goods"):
        store.load("q1", model)
