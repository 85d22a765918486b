import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from disco_core import ModelError
from disco_core.graph import Graph
from disco_core.replication.attributes import dump_attributes, load_attributes
from tests.support.scripted import scripted_run


@pytest.fixture
def nodes(tmp_path):
    """Node b, and a twin of it in another run."""
    return [scripted_run(tmp_path, {}).nodes["b"] for _ in range(2)]


VIEWS = {
    "row": lambda table: table[1],
    "column": lambda table: table[:, 2],
    "reversed": lambda table: table[::-1, ::-2],
    "transposed": lambda table: table.T,
    "windows": lambda table: sliding_window_view(table[0], 2),
    "broadcast": lambda table: np.broadcast_to(table[2], (2, 4)),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(("order", "dtype"), [("C", float), ("F", np.int8), ("C", object)])
def test_views_of_one_array_stay_views_over_two_resumes(nodes, view, order, dtype):
    node, twin = nodes
    table = np.array(np.arange(12).reshape(3, 4), dtype, order=order)
    node.parts = {"view": VIEWS[view](table), "table": table}
    for _ in range(2):
        load_attributes(twin, dump_attributes(node))
        node, twin = twin, node
    node.parts["table"] += 50
    assert node.parts["view"].tolist() == VIEWS[view](table + 50).tolist()
    assert node.parts["view"].flags.writeable == VIEWS[view](table).flags.writeable


def test_the_engines_objects_are_saved_by_reference(nodes):
    node, twin = nodes
    node.kept = node, node.stream("s").random, node.stream("s", ["x"]), node.rng, node.dlogger, node.data
    node.edges, node.view = node.data.inbound("flow"), node.graph
    load_attributes(twin, saved := dump_attributes(node))
    assert twin.kept[1].__self__ is twin.stream("s")
    assert twin.kept[2][0] is twin.stream("s", "x")
    assert [twin.kept[0], *twin.kept[3:]] == [twin, twin.rng, twin.dlogger, twin.data]
    assert twin.edges["source_key"].tolist() == ["a"]
    assert twin.view.mask_vector.to_coo()[0].tolist() == [1]
    assert saved.count(b"disco_core") == 1


def test_what_cannot_be_saved_is_named(nodes):
    node, _ = nodes
    node.fine, node.rule = 1, {"choose": lambda: 1}
    with pytest.raises(ModelError, match='the attribute "rule"'):
        dump_attributes(node)


def test_a_view_that_would_become_a_copy_is_refused_by_name(nodes):
    node, _ = nodes
    memory = bytearray(16)
    node.words, node.halves = np.frombuffer(memory, np.int64), np.frombuffer(memory, np.int32)
    with pytest.raises(ModelError, match='"halves": it shares memory'):
        dump_attributes(node)


def test_a_graph_of_the_nodes_own_is_saved_whole(nodes):
    node, twin = nodes
    node.own, node.labelled = Graph.from_edges({0: ([2], [0], [7])}, num_vertices=3), node.graph
    node.labelled.add_labels("mine", {"x": [0]})
    load_attributes(twin, dump_attributes(node))
    assert twin.own.get_matrix(0)[2, 0].value == 7
    assert list(twin.labelled.label_value_to_index("mine")) == ["x"]
