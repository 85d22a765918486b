import pytest
from sqlalchemy import NullPool, create_engine
from sqlalchemy.orm import Session

from disco_core.graph import Graph, create_graph_schema, create_scenario, store_graph


@pytest.fixture
def engine(database_url):
    """An engine as a user would make it, with none of disco's settings."""
    engine = create_engine(database_url, poolclass=NullPool)
    create_graph_schema(engine)
    return engine


@pytest.fixture
def session(engine):
    with Session(engine) as session:
        yield session


@pytest.fixture
def graph(session):
    """A stored diamond a → b, c → d with one edge back in layer 1, beside another scenario."""
    layers = {0: ([0, 0, 1, 2], [1, 2, 3, 3], [0.1, 0, 3, 4]), 1: ([3], [0], [5]), 2: ([], [], [])}
    for scenario_id, keys in {"other": "dcba", "it's": "abcd"}.items():
        graph = Graph.from_edges(layers, num_vertices=4, scenario_id=scenario_id)
        graph.add_labels("site", {"z": [0, 1], "": [1], "unused": []})
        graph.add_labels("tier", {'"1",\n\\.': [3]})
        create_scenario(session, scenario_id, list(keys), chunk_size=3)
        store_graph(session, graph)
    session.commit()
    return graph
