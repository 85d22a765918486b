"""The record of a seed that a model chose for itself."""

from __future__ import annotations

from typing import NamedTuple


class Seeding(NamedTuple):
    """A seed that the model gave to a generator. Two replications have the same record for a constant."""

    place: str
    """The model's file and line."""
    is_global: bool
    """Whether the generator is one that the whole process shares."""
    digest: str
    """A hash of the seeds that this line gave."""


class ConstantSeeds:
    """Finds a seed that makes replications alike, by comparing the first two of each variant."""

    def __init__(self) -> None:
        self._firsts: dict[str, tuple[str, list[Seeding]]] = {}
        self._refusals: dict[str, str | None] = {}

    def refusal(self, variant: str, digest: str, seeds: list[Seeding]) -> str | None:
        """Takes the variant's next replication. Returns why it must not count, if so."""
        if variant not in self._firsts:
            self._firsts[variant] = digest, seeds
            return None
        if variant not in self._refusals:
            self._refusals[variant] = self._compare(*self._firsts[variant], digest, seeds)
        return self._refusals[variant]

    def _compare(
        self, first_digest: str, first_seeds: list[Seeding], digest: str, seeds: list[Seeding]
    ) -> str | None:
        constants = [seeding for seeding in seeds if seeding in first_seeds]
        for seeding in constants:
            if seeding.is_global:
                return _refusal(seeding, "a global generator gets the same seed in every replication")
        if constants and constants == seeds and digest == first_digest:
            return _refusal(constants[0], "the seed is a constant, and nothing else differs by replication")
        return None


def _refusal(seeding: Seeding, fault: str) -> str:
    return (
        f"{seeding.place}: {fault}, so their intervals would be too narrow. Remove the seed, or use the one "
        "that disco gives: a function's argument seed, or a node's self.seed. If the replications are meant "
        "to share these numbers, say fixed-seeds: true in the experiment."
    )
