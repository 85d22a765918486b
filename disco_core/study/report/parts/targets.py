"""Each key's target beside what it delivers."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.targets import Attainment
from disco_core.study.report.measures import Measure, measure_of

MAX_ROWS, MAX_MISSES = 8, 30
"""For a variant. Keys below their target may take more rows than the others."""


class Block(NamedTuple):
    """One variant's table. `counts` says how many keys have each verdict."""

    variant: str
    counts: Counter[str]
    rows: list[Attainment]
    left_out: int


def targets_of(results: Analysis, variants: list[str]) -> list[tuple[Measure, str, list[Block]]]:
    """For each metric that has targets: what its keys are, and a block for each of the variants."""
    blocks: dict[tuple[str, str], list[Block]] = defaultdict(list)
    for delivery in results.deliveries:
        if delivery.variant not in variants:
            continue
        every = list(delivery.attainments())
        if every:
            counts = Counter[str](each.verdict for each in every)
            rows = every[: max(MAX_ROWS, min(counts["below"], MAX_MISSES))]
            block = Block(delivery.variant, counts, rows, len(every) - len(rows))
            blocks[delivery.targets.metric, delivery.targets.noun].append(block)
    return [(measure_of(results, metric), noun, own) for (metric, noun), own in blocks.items()]
