import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.errors import InputError
from disco_core.scenario import Scenario
from disco_core.scenario.partition.partitioning import Partitioning, partition
from disco_core.scenario.partition.views import NodeViews
from tests.support.models import idle_model


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    simprocs = {"order": {}, "supply": {}, "loop": {"cyclic": True, "min-delay": 2}}
    node_types = {
        "site": {"distinct-nodes": ["key"]},
        "zone": {"distinct-nodes": ["a", "b"], "self-relations": [["order", "loop"]]},
        "rest": {},
    }
    return idle_model(tmp_path_factory.mktemp("project"), simprocs, node_types)


def network(model, keys, edges, **labels):
    """Each edge is (simproc, source, target) or (simproc, source, target, min_delay)."""
    names = ("simproc", "source_key", "target_key", "min_delay")
    columns = {name: [(*edge, None)[index] for edge in edges] for index, name in enumerate(names)}
    vertices = {"key": list(keys), "node_type": ["site"] * len(keys)} | labels
    return Scenario.from_tables(model, {"vertices": vertices, "edges": columns})


def workers_of(partitioning, keys):
    worker = dict(zip(partitioning.topology.nodes, partitioning.placement.tolist(), strict=True))
    return [worker[key] for key in keys]


def links_of(topology):
    links = zip(topology.source.tolist(), topology.target.tolist(), topology.min_delay, strict=True)
    return {(topology.names(source), topology.names(target)): delay for source, target, delay in links}


def test_nodes_have_readable_names_that_never_collide(model):
    types = ["site", "zone", "zone", "zone", "rest", "rest"]
    labels = {"a": ["", "x/y", "x", "x", "", ""], "b": ["", "z", "y/z", "y/z", "", ""]}
    result = partition(model, network(model, "uvwxyz", [], node_type=types, **labels), 1)
    names = [result.topology.nodes[node] for node in result.vertex_node]
    assert names == ["u", r"zone/x\/y/z", r"zone/x/y\/z", r"zone/x/y\/z", "rest", "rest"]
    assert [result.node_types[node] for node in result.vertex_node] == types


@pytest.mark.parametrize(
    ("keys", "edges", "message"),
    [
        (["rest", "b"], [], 'named "rest"'),
        (["self", "b"], [], 'named "self"'),
        (["a", "b"], [("order", "a", "b"), ("order", "b", "a")], "a → rest → a"),
    ],
)
def test_refuses_clashing_names_and_cycles(model, keys, edges, message):
    with pytest.raises(InputError, match=message):
        partition(model, network(model, keys, edges, node_type=["site", "rest"]), 2)


VERTEX = st.integers(0, 9)


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    st.lists(st.integers(0, 6), min_size=10, max_size=10),
    st.dictionaries(
        st.tuples(st.sampled_from(["order", "supply", "loop"]), VERTEX, VERTEX),
        st.sampled_from([None, 0, 1, 5]),
    ),
    st.lists(st.sampled_from([0, 1, 1, 3, 1000]), min_size=10, max_size=10),
    st.integers(1, 9),
)
def test_links_and_placement_agree_with_their_definition(model, zones, drawn, loads, workers):
    edges = {e: delay for e, delay in drawn.items() if e[0] == "loop" or zones[e[1]] <= zones[e[2]]}
    rows = [(simproc, str(s), str(t), delay) for (simproc, s, t), delay in edges.items()]
    scenario = network(model, "0123456789", rows, node_type=["zone"] * 10, a=zones, b=["b"] * 10, load=loads)
    result = Partitioning.from_bytes(partition(model, scenario, workers).to_bytes())

    node = [f"zone/{zone}/b" for zone in zones]
    expected = {((name, "order"), (name, "loop")): 0 for name in node}
    for (simproc, s, t), delay in edges.items():
        if simproc == "loop" or node[s] != node[t]:
            link, delay = ((node[s], simproc), (node[t], simproc)), 2 if delay is None else delay
            expected[link] = min(expected.get(link, np.inf), delay if simproc == "loop" else 0)
    assert links_of(result.topology) == expected
    assert set(result.placement) == set(range(result.num_partitions)) and result.num_partitions <= workers
    left, right = result.topology.inseparable()
    assert (result.placement[left] == result.placement[right]).all()


def shuffled_keys(count):
    return random.Random(1).sample([f"k{number}" for number in range(count)], count)


@pytest.mark.parametrize(("count", "workers"), [(2, 2), (3, 2), (4, 3), (5, 5), (3, 8), (50, 2), (600, 7)])
def test_a_line_is_cut_into_consecutive_pieces(model, count, workers, capfd):
    keys = shuffled_keys(count)
    result = partition(model, network(model, keys, [("order", *pair) for pair in pairwise(keys)]), workers)
    assert result.cut_links + 1 == result.num_partitions == min(count, workers)
    assert np.bincount(result.placement).max() <= np.ceil(1.05 * count / workers)
    assert capfd.readouterr().out == ""


def tiers(depth, width):
    keys, rng = np.reshape(shuffled_keys(depth * width), (depth, width)).tolist(), random.Random(2)
    arcs = [arc for above, below in pairwise(keys) for arc in zip(above, below, strict=True)]
    arcs += [(rng.choice(above), key) for above, below in pairwise(keys) for key in below]
    return keys, sorted(set(arcs))


def test_workers_on_a_one_way_network_never_wait_for_each_other_in_a_circle(model):
    levels, arcs = tiers(4, 60)
    keys = [key for level in levels for key in level]
    result = partition(model, network(model, keys, [("order", *arc) for arc in arcs]), 3)
    sends = np.zeros((3, 3), int)
    sends[tuple(workers_of(result, ends) for ends in zip(*arcs, strict=True))] = 1
    np.fill_diagonal(sends, 0)
    assert not np.linalg.matrix_power(sends, 3).any() and result.imbalance < 1.06


@pytest.mark.parametrize("workers", [2, 3])
def test_workers_share_each_tier_of_a_two_way_network(model, workers):
    levels, arcs = tiers(12, 6)
    edges = [edge for s, t in arcs for edge in (("supply", s, t), ("order", t, s))]
    result = partition(model, network(model, [key for level in levels for key in level], edges), workers)
    assert max(np.bincount(workers_of(result, level)).max() for level in levels) == 6 / workers


def test_separate_chains_are_not_cut(model):
    chains = np.reshape(shuffled_keys(40), (4, 10)).tolist()
    arcs = [pair for chain in chains for pair in pairwise(chain)]
    edges = [edge for s, t in arcs for edge in (("supply", s, t), ("order", t, s))]
    result = partition(model, network(model, shuffled_keys(40), edges), 2)
    assert (result.cut_links, result.imbalance) == (0, 1)


def test_a_heavy_vertex_gets_a_worker_to_itself(model):
    result = partition(model, network(model, "abcde", [], load=[1, 1, 4, None, 1]), 2)
    assert (sorted(np.bincount(result.placement)), result.imbalance) == ([1, 4], 1)


def test_a_node_sees_its_own_rows_in_file_order(tmp_path):
    node_types = {"zone": {"distinct-nodes": ["area"], "node-data-table": "stock"}}
    model = idle_model(tmp_path, node_types=node_types, default_edge_data_table="lanes", tables=["demand"])
    tables = {
        "vertices": {"key": ["c", "b", "a"], "area": ["n", "s", "n"]},
        "edges": {"source_key": ["a", "c", "c"], "target_key": ["b", "a", "b"]},
        "stock": {"key": ["a", "c"], "On Hand": [1, 3]},
        "lanes": {"source_key": ["c", "a"], "target_key": ["b", "b"], "days": [5, 7]},
        "demand": {"key": ["a", "b", "c", "a"], "quantity": [1, 2, 3, 4]},
    }
    scenario = Scenario.from_tables(model, tables)
    views = NodeViews(model, scenario, partition(model, scenario, 2))
    north, south = views.data(0), views.data(1)
    assert (len(north), list(north["key"]), list(north["on_hand"])) == (2, ["c", "a"], [3, 1])
    assert list(south["key"]) == ["b"] and np.isnan(south["OnHand"][0])
    assert list(north.table("demand")["quantity"]) == [1, 3, 4]
    assert list(south.inbound("flow")["days"]) == [7, 5]
    outbound = north.outbound("flow")
    assert list(outbound["target_node"]) == ["zone/s", "zone/n", "zone/s"]
    assert list(views.vertices(0)) == [0, 2]
    with pytest.raises(ValueError, match="read-only"):
        north["on_hand"][0] = 0
    with pytest.raises(KeyError, match='Did you mean "on_hand"'):
        north["on_hnad"]
