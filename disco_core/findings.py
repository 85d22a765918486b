"""What a model's `check` and its nodes' `finalize` say of the system that they were given."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from disco_core.masking import mask


class Infeasible(str):
    """A warning that the system cannot cope: a queue grows without end, or some work is never served.

    Return it among the warnings of a model's `check` or of a node's `finalize`. A run shows it as any other
    warning. A search never recommends a setting that draws one.
    """


class WarmupAdvice(str):
    """A warning of a `check` that the warm-up is too short. A run with `warmup: none` is spared it."""


class Findings(NamedTuple):
    """`warnings` has them all, as plain text. The other two repeat those that were marked so."""

    warnings: list[str]
    infeasible: list[str]
    warmup_advice: Sequence[str] = ()

    @classmethod
    def of(cls, said: Iterable[Any]) -> Findings:
        """Sorts what a `check` or a `finalize` returned, and hides any password in it."""
        warnings, infeasible, warmup_advice = [], [], []
        for each in said:
            text = mask(str(each))
            if isinstance(each, Infeasible):
                infeasible.append(text)
            if isinstance(each, WarmupAdvice):
                warmup_advice.append(text)
            warnings.append(text)
        return cls(warnings, infeasible, warmup_advice)

    def shown(self, is_transient: bool) -> list[str]:
        """The warnings for an experiment. One that is meant to start as it does gets no warm-up advice."""
        if is_transient:
            return [each for each in self.warnings if each not in self.warmup_advice]
        return self.warnings
