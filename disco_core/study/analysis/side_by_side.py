"""Many variants compared with one in a single pass, each figure as a column of the same sample."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

from disco_core.study.analysis.rounds import Rounds
from disco_core.study.analysis.summary import Baseline, Comparison

_VALUES_AT_ONCE = 200_000


def compare_with(rounds: Rounds, reference: str, wanted: Iterable[tuple[str, str]]) -> Iterator[Comparison]:
    """For each variant and metric, the variant minus the reference, if any of their replications pair up.

    Each is one of as many comparisons as the experiment has other variants.
    """
    jobs = rounds.plan.jobs
    alike = defaultdict(list)
    for variant, metric in wanted:
        exact = not (rounds.is_random(reference) or rounds.is_random(variant))
        is_twin = rounds.outcomes[variant].digests == rounds.outcomes[reference].digests and (
            jobs[variant].fingerprint == jobs[reference].fingerprint
        )
        observed = rounds.observed(variant, metric)
        alike[observed.raw_repnos, exact, is_twin].append((variant, metric, observed))
    at_once = max(_VALUES_AT_ONCE // max(rounds.rounds, 1), 1)
    for (_, exact, is_twin), group in alike.items():
        usual = {metric: rounds.observed(reference, metric) for metric in {each[1] for each in group}}
        for start in range(0, len(group), at_once):
            # A column's name ends as its metric's does, since that tells a percentile's rank.
            columns = {f"{at} {each[1]}": each for at, each in enumerate(group[start : start + at_once])}
            old = Baseline({column: usual[metric] for column, (_, metric, _) in columns.items()})
            new = {column: observed for column, (_, _, observed) in columns.items()}
            found = old.changes(new, max(len(jobs) - 1, 1), is_random=not (exact or is_twin))
            for column, change in found.items():
                variant, metric, _ = columns[column]
                yield Comparison(variant, reference, metric, *change.cells, exact)
