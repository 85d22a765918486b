import pytest
import sqlalchemy as sa

from disco_core.errors import InputError
from disco_core.model.loading import load_model
from disco_core.model.orm import load_orm
from disco_core.scenario import read_scenario

MODEL = """
simprocs: {orders: {edge-data-table: lanes}, goods: {}}
default-edge-data-table: routes
node-types:
  site: {class: "parts:Site", node-data-table: sites}
"""
PARTS = """
import sqlalchemy as sa
from disco_core import Node

class Site(Node):
    def on_events(self, simproc, events): ...

def provider(nullable=False):
    metadata = sa.MetaData()
    ends = ["source_key", "target_key"]
    for name, keys in {"sites": ["key"], "lanes": ends, "routes": ends}.items():
        columns = [sa.Column(key, sa.Text, nullable=nullable) for key in ("scenario_id", *keys)]
        sa.Table(name, metadata, *columns, sa.Column("cost", sa.Double), sa.UniqueConstraint(*columns))
    return metadata

def careless(): return provider(nullable=True)
def empty(): return sa.MetaData()
def wrong(): return {}
constant = 3
"""
TEXT = "TEXT NOT NULL"


@pytest.fixture
def engine(database_url):
    return sa.create_engine(database_url, poolclass=sa.NullPool)


def model_in(folder, provider=None):
    (folder / "model").mkdir()
    (folder / "model/parts.py").write_text(PARTS)
    (folder / "model/model.yml").write_text(MODEL + (f"orm: {provider}" if provider else ""))
    return load_model(folder / "model")


def create(engine, sites, *statements):
    edges = f"(scenario_id {TEXT}, source_key VARCHAR(9) NOT NULL, target_key {TEXT})"
    with engine.begin() as connection:
        for table in (f"lanes {edges}", f"routes {edges}", f"sites ({sites})"):
            connection.exec_driver_sql(f"CREATE TABLE {table}")
        for statement in statements:
            connection.exec_driver_sql(statement)


def test_a_provider_creates_its_tables_only_when_asked(tmp_path, engine):
    model = model_in(tmp_path, "parts:provider")
    with pytest.raises(InputError, match='"sites", which the database lacks'):
        load_orm(model, engine)
    load_orm(model, engine, create_tables=True)
    orm = load_orm(model, engine)
    assert orm.node_tables == {"site": orm.metadata.tables["sites"]}
    assert orm.edge_tables_by_simproc == {"orders": orm.metadata.tables["lanes"]}
    assert orm.default_edge_table.name == "routes"


def test_a_declared_column_must_be_in_the_database(tmp_path, engine):
    create(engine, f"scenario_id {TEXT}, key {TEXT}, costs FLOAT")
    with pytest.raises(InputError, match=r'"sites" in the database lacks "cost"\. Did you mean "costs"'):
        load_orm(model_in(tmp_path, "parts:provider"), engine)


@pytest.mark.parametrize(
    ("provider", "message"),
    [
        ("absent:provider", 'no module "absent"'),
        ("parts:constant", "must be a class or a function"),
        ("parts:wrong", "must return a sqlalchemy.MetaData, not dict"),
        ("parts:empty", '"sites", which parts:empty lacks'),
        ("parts:careless", '"source_key" must be NOT NULL'),
    ],
)
def test_a_faulty_provider_is_named(tmp_path, provider, message):
    model = model_in(tmp_path, provider)
    with pytest.raises(InputError, match=message):
        load_orm(model, sa.create_engine("sqlite://"), create_tables=True)
    with pytest.raises(InputError, match=message):
        read_scenario(model, tmp_path)


@pytest.mark.parametrize(
    ("constraint", "index", "is_unique"),
    [
        (", PRIMARY KEY (key, scenario_id)", None, True),
        (", UNIQUE (scenario_id, key)", None, True),
        ("", "(scenario_id, key)", True),
        ("", "(scenario_id, key) WHERE n > 0", False),
        (", PRIMARY KEY (scenario_id, key, n)", "(key)", False),
    ],
)
def test_a_reflected_node_table_must_be_unique_on_its_key(tmp_path, engine, constraint, index, is_unique):
    indexes = [f"CREATE UNIQUE INDEX once ON sites {index}"] if index else []
    create(engine, f"scenario_id {TEXT}, key {TEXT}, n INTEGER{constraint}", *indexes)
    if is_unique:
        assert load_orm(model_in(tmp_path), engine).node_tables["site"].c.keys() == [
            "scenario_id",
            "key",
            "n",
        ]
    else:
        with pytest.raises(InputError, match=r"exactly \(scenario_id, key\)"):
            load_orm(model_in(tmp_path), engine)


def test_every_breach_is_reported_at_once(tmp_path, engine):
    create(engine, "scenario_id INTEGER, keys TEXT", "DROP TABLE lanes")
    with pytest.raises(InputError) as raised:
        load_orm(model_in(tmp_path), engine)
    expected = ["must hold text", "must be NOT NULL", 'Did you mean "keys"', "UNIQUE", '"lanes", which the']
    assert all(part in problem for part, problem in zip(expected, raised.value.problems, strict=True))
