import graphblas as gb
import pytest
import sqlalchemy as sa

from disco_core.graph import (
    GraphMask,
    get_inbound_edge_data,
    get_inbound_map,
    get_outbound_edge_data,
    get_outbound_map,
    get_vertex_data,
    get_vertex_numeric_vector,
)


def model_table(session, name, keys, rows):
    columns = [sa.Column(key, sa.Text) for key in ("scenario_id", *keys)]
    table = sa.Table(name, sa.MetaData(), *columns, sa.Column("value", sa.Double))
    table.create(session.connection())
    session.execute(table.insert().values(rows))
    return table


@pytest.fixture
def stock(session, graph):
    rows = [("it's", "d", 4), ("it's", "a", 1), ("it's", "c", None), ("other", "b", 99)]
    return model_table(session, "vertices", ["key"], rows)


@pytest.fixture
def lanes(session, graph):
    rows = [("it's", "a", "b", 1), ("it's", "b", "d", 2), ("other", "a", "c", 99)]
    return model_table(session, "edges", ["source_key", "target_key"], rows)


def selecting(*vertices):
    """With a stored False for each other vertex, which must not count."""
    return gb.Vector.from_dense([vertex in vertices for vertex in range(4)])


def test_vertex_data_has_a_row_for_each_vertex_in_the_mask(session, graph, stock):
    def data(graph, **options):
        return get_vertex_data(
            session, graph, stock, [stock.c.key, stock.c.value], default_fill=-1, **options
        )

    view = graph.get_view(selecting(1, 3))
    assert data(graph)["value"].to_dict() == {0: 1, 1: -1, 2: -1, 3: 4}
    assert data(view, index_by="key")["value"].to_dict() == {"b": -1, "d": 4}
    assert data(view, mask=GraphMask(selecting(0), "it's"))["key"].to_dict() == {0: "a"}
    assert data(graph.get_view(selecting())).empty


def test_a_vector_omits_missing_values_only_if_their_default_is_zero(session, graph, stock):
    def vector(graph, **options):
        return get_vertex_numeric_vector(session, graph, stock, stock.c.value * 2, **options).to_dict()

    assert vector(graph) == {0: 2, 3: 8}
    assert vector(graph.get_view(selecting(0, 1)), default_value=7) == {0: 2, 1: 7}
    assert vector(graph.get_view(selecting())) == {}


def test_outbound_edges_leave_the_mask_and_inbound_edges_reach_it(session, graph, lanes):
    view = graph.get_view(selecting(0, 1))
    arguments = (session, view, lanes, [lanes.c.value])
    outbound = get_outbound_edge_data(*arguments, layer_idx=0, default_fill=0)
    inbound = get_inbound_edge_data(*arguments, layer_idx=0, index_by="keys")
    assert outbound["value"].to_dict() == {(0, 1): 1, (0, 2): 0, (1, 3): 2}
    assert inbound["value"].to_dict() == {("a", "b"): 1}
    assert get_outbound_map(session, view, layer_idx=0).to_dicts() == {0: {1: 0.1, 2: 0}, 1: {3: 3}}
    assert get_inbound_map(session, view, layer_idx=1).to_dicts() == {3: {0: 5}}
    assert get_outbound_map(session, graph, layer_idx=2).isequal(gb.Matrix(float, 4, 4))


def test_misuse_is_named(session, graph, stock):
    with pytest.raises(ValueError, match='"vertices" lacks the columns source_key, target_key'):
        get_outbound_edge_data(session, graph, stock, [], layer_idx=0)
    with pytest.raises(ValueError, match="must be 'index' or 'key'"):
        get_vertex_data(session, graph, stock, [], index_by="keys")
    with pytest.raises(ValueError, match='mask is of scenario "other"'):
        get_inbound_map(session, graph, layer_idx=0, mask=GraphMask(selecting(0), "other"))
