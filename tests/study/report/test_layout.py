"""Tiers, the drawing, and axes, without running a model."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core.scenario.scenario import Scenario
from disco_core.study.report.elements.axes import Axis
from disco_core.study.report.parts.network import MAX_CELLS, MAX_COLUMNS, MAX_LINKS, WIDTH, Drawing
from disco_core.study.report.parts.tiers import flow_of, tiers_of
from disco_core.study.wording.measures import Measure


def scenario(size, **layers):
    rows = [(layer, str(source), str(target)) for layer, edges in layers.items() for source, target in edges]
    columns = {
        name: pa.array([row[number] for row in rows], pa.string())
        for number, name in enumerate(["simproc", "source_key", "target_key"])
    }
    vertices = pa.table({"key": [str(number) for number in range(size)]})
    return Scenario(list(layers), {"vertices": vertices, "edges": pa.table(columns)})


def tiers(size, **layers):
    return tiers_of(size, *flow_of(scenario(size, **layers))).tolist()


def test_a_vertex_sits_just_before_its_nearest_need():
    assert tiers(4, flow=[(0, 1), (1, 2), (3, 2)]) == [0, 1, 2, 1]


def test_the_last_layer_decides_the_direction_and_earlier_ones_add_their_own_edges():
    assert tiers(3, order=[(1, 0), (1, 2)], supply=[(0, 1)]) == [0, 1, 2]


def test_a_cycle_unrolls_from_where_the_flow_enters_it():
    assert tiers(4, flow=[(3, 2), (2, 1), (1, 0), (0, 2), (1, 1)]) == [3, 2, 1, 0]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7))))
def test_only_an_edge_on_a_cycle_may_lead_back(edges):
    links = np.eye(8)
    for edge in edges:
        links[edge] = 1
    reaches, tier = np.linalg.matrix_power(links, 8) > 0, tiers(8, flow=edges)
    assert all(tier[source] < tier[target] or reaches[target, source] for source, target in edges)


@pytest.mark.parametrize(
    ("size", "edges"),
    [
        (1, []),
        (300, []),
        (50, list(pairwise([*range(50), 0]))),
        (3000, list(pairwise(range(3000)))),
        (20_000, [(number // 3, number) for number in range(1, 20_000)]),
        (2000, set(map(tuple, np.random.default_rng(0).integers(0, 2000, (16_000, 2))))),
    ],
    ids=["one", "unlinked", "ring", "line", "tree", "tangle"],
)
def test_any_network_fits_the_page_with_each_vertex_in_one_cell(size, edges):
    drawing = Drawing(scenario(size, flow=edges))
    assert sorted(np.concatenate([cell.vertices for cell in drawing.cells])) == list(range(size))
    assert len(drawing.cells) <= MAX_CELLS + MAX_COLUMNS and len(drawing.links) <= MAX_LINKS
    assert len({(cell.x, cell.y) for cell in drawing.cells}) == len(drawing.cells)
    assert all(0 <= cell.x <= WIDTH - drawing.cell_width for cell in drawing.cells)
    assert all(0 <= cell.y <= drawing.height - drawing.cell_height for cell in drawing.cells)
    assert drawing.height < 1200 and drawing.cell_width > 6


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.floats(), max_size=3))
def test_any_axis_has_a_few_ticks_in_order(values):
    axis = Axis(values)
    positions = [position for position, _ in axis.placed(Measure("x").ticks(axis.low, axis.high))]
    assert 2 <= len(positions) <= 6
    assert positions == sorted(set(positions)) and positions[0] >= 0 and positions[-1] <= 100


@pytest.mark.parametrize(
    ("values", "labels"),
    [([0.93, 0.99], "0.94 0.96 0.98"), ([-1, 1], "−1.0 −0.5 0 0.5 1.0"), ([1e6, 2.4e6], "1.0M 1.5M 2.0M")],
)
def test_ticks_are_round(values, labels):
    axis = Axis(values)
    assert [label for _, label in Measure("x").ticks(axis.low, axis.high)] == labels.split()
