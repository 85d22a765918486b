"""The one rule by which a result, a checkpoint, a scenario's reading or a preflight is used again."""

from __future__ import annotations

from disco_core.model.dependencies.stamps import Dependencies, Present, unseen_use


def staleness(dependencies: Dependencies, present: Present, *, is_of_this_launch: bool) -> str | None:
    """Why something that was made with these dependencies is not current, as a clause; None if it is.

    It is current if all that it used is known and unchanged. If something is not known, it serves only the
    launch that made it.
    """
    change = present.difference(dependencies)
    if change or is_of_this_launch:
        return change
    use = unseen_use(dependencies)
    if use:
        return f"{use}, which may have read anything. To reuse results, name the files under inputs"
    return None
