"""How the scheduler words what a node must not do, and where a node failed."""

from __future__ import annotations

import math

from disco_core.errors import ModelError

_MOST_NAMED = 8


def blame(error: BaseException, node: str, when: str) -> None:
    """Adds to an exception where in the simulation it was raised."""
    if type(error) is ModelError:
        error.args = (f'Node "{node}", {when}: {error}',)
    else:
        error.add_note(f'Raised in node "{node}", {when}.')


def address_text(address: tuple[object, object]) -> str:
    """A node and a simproc, as the model would write them."""
    node, simproc = address
    return f'("{node}", "{simproc}")'


def too_early(what: str, epoch: float, now: float, min_delay: float) -> ModelError:
    """For an epoch that is NaN, past, or within the least delay."""
    if math.isnan(epoch):
        return ModelError(f"{what} has the epoch NaN.")
    if epoch < now:
        return ModelError(f"{what} at epoch {epoch!r} lies in the past.")
    return ModelError(f"{what} at epoch {epoch!r} comes sooner than its min-delay of {min_delay!r} allows.")


def not_a_successor(address: tuple[object, object], successors: list[tuple[str, str]]) -> ModelError:
    """For an event or a promise to a simproc that no link leads to."""
    named = ", ".join(map(address_text, successors[:_MOST_NAMED]))
    if not successors:
        known = "There are none."
    elif len(successors) > _MOST_NAMED:
        known = f"The successors are {named}, …"
    else:
        known = f"The successors are {named}."
    return ModelError(
        f"{address_text(address)} is not a successor. {known} "
        "An edge in the scenario, or a self-relation in model.yml, makes one."
    )
