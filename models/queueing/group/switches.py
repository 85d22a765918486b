"""Which rules are compiled for a network. They come in a few families, so that a what-if seldom waits."""

from collections.abc import Collection

from disco_core import Node

_OF_DESKS = {"skills", "detours", "choices", "steps"}
_OF_SHOPS = {"loads", "holds"}


class Switches(Node):
    """The same in all of a network's nodes. One that is on does not say that any station has the rule."""

    has_stoppages: bool  # Blocking, breakdowns, pre-emption and shifts that interrupt.
    has_matching: bool  # Pools that have several queues, or queues that have several pools.
    has_loads: bool
    has_holds: bool
    has_detours: bool
    has_choices: bool
    has_steps: bool


def switches_for(rules: Collection[str]) -> dict[str, bool]:
    """The setting of each switch, given the rules that the reader has found in use."""
    is_desk = not _OF_DESKS.isdisjoint(rules)
    is_shop = not _OF_SHOPS.isdisjoint(rules)
    return {
        "has_stoppages": "stoppages" in rules or not (is_desk or is_shop),
        "has_matching": is_desk or is_shop,
        "has_loads": is_shop,
        "has_holds": is_shop,
        "has_detours": is_desk,
        "has_choices": is_desk,
        "has_steps": is_desk,
    }


SWITCHES = tuple(switches_for(()))
