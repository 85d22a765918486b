"""What a replay shows at the close of each period: stock, shortages, disruptions and shipments."""

from typing import TYPE_CHECKING

from .kernel import records
from .layout import routes_of
from .node import StageGroup

if TYPE_CHECKING:
    from disco_core import Scene

_DISRUPTIONS = {
    records.SHUTDOWN: "shut down",
    records.ORDER_PAUSE: "cannot order",
    records.SHIPMENT_PAUSE: "supplies stopped",
    records.TRANSIT_PAUSE: "goods held up",
    records.RECEIPT_PAUSE: "cannot receive",
}
_LEAST_TRAVEL = 0.5
"""Goods with no lead time are seen to move for this share of the period."""
_MOST_ARCS = 100
"""A node with more would fill the window with shipments that nobody could tell apart."""


def show(node: StageGroup, simproc: str, scene: "Scene") -> None:
    """The model's `show`."""
    if simproc != "supply":
        return
    short = node.levels["backorders"] + node.levels.get("lost_sales", 0)
    for key, stock, lacking in zip(node.keys, node.levels["on_hand"].tolist(), short.tolist(), strict=True):
        scene.stock(key, _rounded(stock), _rounded(lacking))
    if node.seller_keys:
        scene.count("Demand not met in time", _rounded(node.demand.sum() - node.filled.sum()))
    if node.disruptions is not None:
        _show_disruptions(node, scene)
    _show_shipments(node, scene)


def _rounded(amount: float) -> float:
    if amount > records.ZERO:
        return amount
    return 0.0


def _show_disruptions(node: StageGroup, scene: "Scene") -> None:
    for key, kinds in zip(node.keys, node.stages["disrupted"].tolist(), strict=True):
        scene.alert(key, ", ".join(text for kind, text in _DISRUPTIONS.items() if kinds & kind))


def _show_shipments(node: StageGroup, scene: "Scene") -> None:
    arcs = node.data.outbound("supply")
    if not 0 < len(arcs) <= _MOST_ARCS:
        return
    _, down = node.data.derived(routes_of)
    amounts = node.goods_out[down.goods] * arcs["quantity"]
    delays = node.orders_in[down.order, records.DELAY]
    for source, target, amount, delay in zip(
        arcs["source_key"], arcs["target_key"], amounts, delays, strict=True
    ):
        if amount > records.ZERO and delay != records.SET_ASIDE:
            scene.shipment(source, target, amount, node.epoch + max(delay, _LEAST_TRAVEL))
