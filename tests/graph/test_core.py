import graphlib
from itertools import product

import graphblas as gb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.graph import Graph


def graph_of(edges, num_vertices=4):
    layer = ([source for source, _ in edges], [target for _, target in edges], [1] * len(edges))
    return Graph.from_edges({0: layer}, num_vertices=num_vertices)


def mask_of(*vertices):
    return gb.Vector.from_coo(vertices, True, size=4)


def test_edges_keep_their_weights_even_at_zero():
    graph = Graph.from_edges({1: ([], [], []), 0: ([0, 0, 2], [1, 2, 1], [0.5, 0, 3])}, num_vertices=3)
    assert graph.get_out_edges(0, 0).to_dict() == {1: 0.5, 2: 0}
    assert graph.get_in_edges(0, 1).to_dict() == {0: 0.5, 2: 3}
    assert [layer.nvals for layer in graph.layers] == [3, 0]


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ({1: ([0], [1], [1])}, "contiguous"),
        ({0: ([0], [2], [1])}, "no vertex 2"),
        ({0: ([-1], [0], [1])}, "no vertex -1"),
        ({0: ([0.5], [1], [1])}, "integers"),
        ({0: ([0, 0], [1, 1], [1, 2])}, "Duplicate"),
    ],
)
def test_impossible_edges_are_refused(layers, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Graph.from_edges(layers, num_vertices=2)


def test_matrices_and_masks_must_fit_the_graph():
    graph = graph_of([])
    with pytest.raises(ValueError, match="shape"):
        Graph([gb.Matrix(float, 4, 3)], 4)
    with pytest.raises(ValueError, match="size 3"):
        graph.set_mask(gb.Vector(bool, 3))
    with pytest.raises(TypeError, match="BOOL"):
        graph.set_mask(gb.Vector(int, 4))
    with pytest.raises(TypeError, match="BOOL"):
        graph.set_labels(gb.Matrix(int, 4, 1))
    with pytest.raises(ValueError, match="4 rows"):
        graph.set_labels(gb.Matrix(bool, 3, 1))
    with pytest.raises(ValueError, match="one column"):
        graph.set_labels(gb.Matrix(bool, 4, 1), {1: ("site", "a")})


@settings(max_examples=60)
@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=7))
def test_validate_finds_the_cycles_that_graphlib_finds(edges):
    sorter = graphlib.TopologicalSorter()
    for source, target in edges:
        sorter.add(target, source)
    try:
        sorter.prepare()
    except graphlib.CycleError:
        with pytest.raises(ValueError, match=r"cycle|self-loop"):
            graph_of(edges, 6).validate()
    else:
        graph_of(edges, 6).validate()


def test_without_check_cycles_only_self_loops_are_refused():
    graph_of([(0, 1), (1, 0)]).validate(check_cycles=False)
    with pytest.raises(ValueError, match="self-loop at vertex 2"):
        graph_of([(2, 2)]).validate(check_cycles=False)


def test_adding_labels_is_a_union():
    graph = graph_of([])
    graph.add_labels("site", {"a": [0, 0], "b": [1]})
    graph.add_labels("tier", {"top": []})
    graph.add_labels("site", {"c": [3], "a": [0, 2]})
    assert graph.label_value_to_index("site") == {"a": 0, "b": 1, "c": 3}
    assert graph.label_index_to_value_for_type("tier") == {2: "top"}
    assert [list(graph.get_vertices_for_label(label)) for label in range(4)] == [[0, 2], [1], [], [3]]
    with pytest.raises(KeyError, match='Did you mean "site"'):
        graph.labels_for_type("sites")


def test_a_false_entry_is_no_label():
    graph = graph_of([])
    graph.set_labels(
        gb.Matrix.from_coo([0, 1], [0, 1], [False, True], nrows=4), {0: ("t", "a"), 1: ("t", "b")}
    )
    assert graph.by_distinct_labels(["t"]).tolist() == [[1]]


def test_a_view_shares_layers_but_changes_nothing_in_its_parent():
    graph = graph_of([(0, 1)])
    graph.add_labels("site", {"a": [0]})
    view = graph.get_view(mask_of(1, 2))
    view.add_labels("site", {"a": [1], "b": [2]})
    assert view.get_matrix(0) is graph.get_matrix(0)
    assert view.get_view().mask_vector.to_dict() == {1: True, 2: True}
    assert graph.mask_vector is None
    assert (graph.label_meta, graph.label_matrix.nvals) == ({0: ("site", "a")}, 1)


@settings(max_examples=60)
@given(st.lists(st.dictionaries(st.sampled_from("abc"), st.lists(st.integers(0, 3)), min_size=1), min_size=1))
def test_distinct_labels_are_the_combinations_that_some_vertex_carries(types):
    graph = graph_of([])
    for number, labels in enumerate(types[:4]):
        graph.add_labels(str(number), labels)
    carried = {
        combination
        for vertex in range(4)
        for combination in product(*([v for v in labels if vertex in labels[v]] for labels in types[:4]))
    }
    found = graph.by_distinct_labels([str(number) for number in range(len(types[:4]))]).tolist()
    assert found == sorted(found)
    assert sorted(tuple(graph.label_info(label)[1] for label in row) for row in found) == sorted(carried)
