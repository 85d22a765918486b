"""The layered graph: in memory, in a database, and joined to a model's tables."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.graph.core import Graph
    from disco_core.graph.extract import (
        get_inbound_edge_data,
        get_inbound_map,
        get_outbound_edge_data,
        get_outbound_map,
        get_vertex_data,
        get_vertex_numeric_vector,
    )
    from disco_core.graph.mask import GraphMask
    from disco_core.graph.schema import create_graph_schema
    from disco_core.graph.store import create_scenario, delete_scenario, load_graph_for_scenario, store_graph

__all__ = [
    "Graph",
    "GraphMask",
    "create_graph_schema",
    "create_scenario",
    "delete_scenario",
    "get_inbound_edge_data",
    "get_inbound_map",
    "get_outbound_edge_data",
    "get_outbound_map",
    "get_vertex_data",
    "get_vertex_numeric_vector",
    "load_graph_for_scenario",
    "store_graph",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Graph": "graph.core",
        "GraphMask": "graph.mask",
        "create_graph_schema": "graph.schema",
        "create_scenario": "graph.store",
        "delete_scenario": "graph.store",
        "load_graph_for_scenario": "graph.store",
        "store_graph": "graph.store",
        "get_inbound_edge_data": "graph.extract",
        "get_inbound_map": "graph.extract",
        "get_outbound_edge_data": "graph.extract",
        "get_outbound_map": "graph.extract",
        "get_vertex_data": "graph.extract",
        "get_vertex_numeric_vector": "graph.extract",
    },
)
