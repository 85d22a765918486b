"""The layered graph: in memory, in a database, and joined to a model's tables."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.graph.core import Graph
    from disco_core.graph.mask import GraphMask

__all__ = ["Graph", "GraphMask"]
__getattr__ = lazy_exports(__name__, {"Graph": "core", "GraphMask": "mask"})
