from datetime import UTC, datetime, timedelta

import graphblas as gb
import pytest
import sqlalchemy as sa

from disco_core.graph import Graph, create_scenario, delete_scenario, load_graph_for_scenario, store_graph
from disco_core.graph.schema import graph_tables


def contents(graph):
    labels = {graph.label_info(n): list(graph.get_vertices_for_label(n)) for n in range(graph.num_labels)}
    layers = [list(zip(*layer.to_coo(), strict=True)) for layer in graph.layers]
    return graph.num_vertices, layers, list(labels.items())


def scenario_ids(session):
    tables = graph_tables(session.bind).metadata.tables.values()
    return {found for table in tables for found in session.scalars(sa.select(table.c.scenario_id))}


def test_a_graph_returns_with_its_empty_layers_and_unused_labels(session, graph):
    assert contents(load_graph_for_scenario(session, "it's")) == contents(graph)


def test_a_graph_may_be_empty(session):
    create_scenario(session, "void", [])
    store_graph(session, Graph([], 0, "void"))
    assert contents(load_graph_for_scenario(session, "void")) == (0, [], [])


def test_storing_again_replaces_only_what_is_asked(session, graph):
    changed = Graph.from_edges({0: ([1], [0], [7])}, num_vertices=4, scenario_id="it's")
    changed.add_labels("colour", {"red": [2]})
    store_graph(session, changed, store_labels=False)
    assert contents(load_graph_for_scenario(session, "it's")) == (4, [[(1, 0, 7)]], contents(graph)[2])
    store_graph(session, changed, store_edges=False)
    assert contents(load_graph_for_scenario(session, "it's")) == contents(changed)


def test_replacing_is_explicit_and_the_caller_may_roll_it_back(session, graph):
    with pytest.raises(ValueError, match="already exists"):
        create_scenario(session, "it's", ["x"])
    create_scenario(session, "it's", ["x"], replace=True)
    assert contents(load_graph_for_scenario(session, "it's")) == (1, [], [])
    session.rollback()
    assert contents(load_graph_for_scenario(session, "it's")) == contents(graph)


def test_deleting_leaves_no_row_and_spares_other_scenarios(session, graph):
    graph.get_view(gb.Vector.from_coo([1], True, size=4)).graph_mask.ensure_persisted(session)
    delete_scenario(session, "it's")
    assert scenario_ids(session) == {"other"}
    assert contents(load_graph_for_scenario(session, "other")) == contents(graph)


def test_a_graph_must_match_its_scenario(session, graph):
    with pytest.raises(ValueError, match='key "a" is repeated'):
        create_scenario(session, "new", ["a", "b", "a"])
    with pytest.raises(ValueError, match='no scenario "new"'):
        store_graph(session, Graph([], 4, "new"))
    with pytest.raises(ValueError, match='no scenario "new"'):
        load_graph_for_scenario(session, "new")
    with pytest.raises(ValueError, match="has 4 vertices, the graph 5"):
        store_graph(session, Graph([], 5, "other"))


def test_writing_a_mask_removes_stale_ones_which_return_when_used(session, graph):
    masks = graph_tables(session.bind).vertex_masks
    old, recent, new = (graph.get_view(gb.Vector.from_coo([n], True, size=4)).graph_mask for n in range(3))
    for mask, minutes in ((recent, 50), (old, 70)):
        mask.ensure_persisted(session)
        then = datetime.now(UTC).replace(tzinfo=None) - timedelta(minutes=minutes)
        session.execute(masks.update().filter_by(mask_id=mask.mask_id).values(updated_at=then))
    new.ensure_persisted(session)
    assert sorted(session.scalars(sa.select(masks.c.vertex_index))) == [1, 2]
    old.ensure_persisted(session)
    new.ensure_persisted(session)
    assert sorted(session.scalars(sa.select(masks.c.vertex_index))) == [0, 1, 2]
