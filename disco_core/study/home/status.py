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
