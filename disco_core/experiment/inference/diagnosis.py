"""What the draws of a calibration show of how far the observed figures pin each input down."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from disco_core.replication.varied import Input
from disco_core.study.analysis.intervals import Floats

_ENTANGLED = 0.8
_WIDE, _UNCHANGED = 0.33, 0.85
"""Of the width of an input's 95% range, where that of all its draws before is 1."""
_TOUCHING = 0.04
_EMPTY = 0.2
_TAIL = 0.01


class Finding(Enum):
    """What became of an input, in words."""

    NARROWED = "narrowed"
    UNCHANGED = "hardly narrowed"
    ENTANGLED = "goes with another"
    AT_MIN = "at its lower edge"
    AT_MAX = "at its upper edge"
    VARIES = "varies, so not narrowed"


class Diagnosis(NamedTuple):
    """A finding for each input, and the `pairs` of them that cannot be told apart, with their correlation."""

    findings: list[Finding]
    pairs: list[tuple[int, int, float]]


def diagnose(inputs: Sequence[Input], shares: Floats) -> Diagnosis:
    """`shares` has a row for each draw: the quantile that each input has among its earlier draws."""
    low, middle, high = np.quantile(shares, [0.025, 0.5, 0.975], axis=0)
    widths, pairs = high - low, []
    precision = np.linalg.inv(np.atleast_2d(np.corrcoef(shares.T)) + 1e-9 * np.eye(len(inputs)))
    # With the others held still, so that three inputs of which only the sum is known show too.
    correlations = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    for one, other in np.argwhere(np.triu(np.abs(correlations) > _ENTANGLED, 1)).tolist():
        if max(widths[one], widths[other]) > _WIDE:
            pairs.append((one, other, float(correlations[one, other])))
    entangled = {at for pair in pairs for at in pair[:2]}
    findings = []
    for at, each in enumerate(inputs):
        if each.varies:
            findings.append(Finding.VARIES)
        elif at in entangled:
            findings.append(Finding.ENTANGLED)
        else:
            findings.append(_finding(each, low[at], middle[at], high[at], _covered(shares[:, at])))
    return Diagnosis(findings, pairs)


def cautions(inputs: Sequence[Input], diagnosis: Diagnosis) -> Iterator[str]:
    """A warning for each pair, each edge, and each input that the observed says little about."""
    for one, other, correlation in diagnosis.pairs:
        trade = "less"
        if correlation > 0:
            trade = "more"
        yield (
            f"The observed figures cannot tell {inputs[one].name} and {inputs[other].name} apart: more of "
            f"one with {trade} of the other fits as well. Observe something that depends on only one of them."
        )
    for each, finding in zip(inputs, diagnosis.findings, strict=True):
        if finding in (Finding.AT_MIN, Finding.AT_MAX):
            yield f"{each.name} lies {finding.value}, so the truth may lie beyond the range. Widen that."
        elif finding is Finding.UNCHANGED:
            yield f"The observed figures say little about {each.name}: its range has hardly narrowed."


def _covered(shares: Floats) -> float:
    """The width of their 95% range, less any wide stretch within it that has next to none of them."""
    steps = np.diff(np.quantile(shares, np.linspace(0.025, 0.975, 39)))
    return float(steps[steps < _EMPTY].sum())


def _finding(drawn: Input, low: float, middle: float, high: float, covered: float) -> Finding:
    if covered > _UNCHANGED:
        return Finding.UNCHANGED
    if drawn.choices:
        return Finding.NARROWED
    is_low, is_high = middle < _TAIL, middle > 1 - _TAIL
    if drawn.is_bounded:
        is_low, is_high = low < _TOUCHING * (high - low), 1 - high < _TOUCHING * (high - low)
    if is_low:
        return Finding.AT_MIN
    if is_high:
        return Finding.AT_MAX
    return Finding.NARROWED
