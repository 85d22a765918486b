"""What a model's `check` and its nodes' `finalize` say of the system that they were given."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple


class Infeasible(str):
    """A warning that the system cannot cope: a queue grows without end, or some work is never served.

    Return it among the warnings of a model's `check` or of a node's `finalize`. A run shows it as any other
    warning. A search never recommends a setting that draws one.
    """


class Findings(NamedTuple):
    """`warnings` has them all, as plain text. `infeasible` repeats those that were marked so."""

    warnings: list[str]
    infeasible: list[str]

    @classmethod
    def of(cls, said: Iterable[Any]) -> Findings:
        """Sorts what a `check` or a `finalize` returned."""
        findings = cls([], [])
        for each in said:
            if isinstance(each, Infeasible):
                findings.infeasible.append(str(each))
                findings.warnings.append(str(each))
            else:
                findings.warnings.append(each)
        return findings
