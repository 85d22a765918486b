"""Statuses, and how they propagate from assignments to replications to experiments."""

from __future__ import annotations

from collections.abc import Iterable
from enum import StrEnum


class ExperimentStatus(StrEnum):
    """Where an experiment, a replication or one partition's assignment stands."""

    CREATED = "CREATED"
    SCHEDULED = "SCHEDULED"
    ASSIGNED = "ASSIGNED"
    LOADED = "LOADED"
    INITIALIZED = "INITIALIZED"
    ACTIVE = "ACTIVE"
    PAUSED = "PAUSED"
    FINISHED = "FINISHED"
    CANCELED = "CANCELED"
    FAILED = "FAILED"


def propagate(statuses: Iterable[ExperimentStatus], otherwise: ExperimentStatus) -> ExperimentStatus:
    """A parent's status, given its children's. Where they decide nothing it is `otherwise`."""
    present = set(statuses)
    if present == {ExperimentStatus.FINISHED}:
        return ExperimentStatus.FINISHED
    decisive = (ExperimentStatus.FAILED, ExperimentStatus.CANCELED, ExperimentStatus.ACTIVE)
    return next((status for status in decisive if status in present), otherwise)


def first_error(children: Iterable[tuple[ExperimentStatus, str | None]]) -> str | None:
    """A parent's error: that of its first failed child, or else the first of any child."""
    errors = [(status, error) for status, error in children if error]
    errors.sort(key=lambda child: child[0] != ExperimentStatus.FAILED)
    return errors[0][1] if errors else None
