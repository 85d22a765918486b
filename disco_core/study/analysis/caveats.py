"""What a reader should know before trusting an experiment's summary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from disco_core.errors import suggestion
from disco_core.study.analysis.peaks import sampling_caveats, unsampled_metrics
from disco_core.study.analysis.percentiles import how_to_ask, unknown_tallies
from disco_core.study.analysis.rounds import Rounds
from disco_core.study.analysis.summary import Estimate
from disco_core.study.analysis.timing import timing_caveats

_MOST_OF_THE_MODEL = 5


def caveats(rounds: Rounds) -> Iterator[str]:
    yield from _missing(rounds)
    yield from _of_the_model(rounds)
    yield from misspelt_metrics(rounds)
    yield from unknown_metrics(rounds, "expect")
    yield from sampling_caveats(rounds)
    # A model may log a metric only in some scenarios, so only a near miss is worth a word.
    unnamed = [name for name in rounds.kinds if name.partition("[")[0] not in rounds.plan.metrics]
    for metric in sorted(rounds.plan.metrics.keys() - rounds.kinds.keys()):
        if hint := suggestion(metric, (name for name in unnamed if rounds.kinds[name] != "percentile")):
            yield f'model.yml names the metric "{metric}", which the model did not log.{hint}'
    experiment = rounds.experiment
    if rounds.rounds >= experiment.max_replications and rounds.kinds and not rounds.precise:
        yield f"The precision was not reached within max-replications, {experiment.max_replications}."
    if others := [each.repid for each in rounds.replications if each.replaced]:
        yield (
            f"--force got another digest than the stored one for {', '.join(others[:3])}"
            f"{f' and {len(others) - 3:,} more' if others[3:] else ''}. Unless a library or the processor "
            "has changed, the model depends on something such as the clock; disco verify looks for it."
        )
    if rounds.mixed_environments:
        yield "The replications ran with different library versions or CPU features; --force runs all again."
    if not rounds.plan.model.is_function:
        yield from timing_caveats(rounds)


def overflows(estimates: list[Estimate]) -> Iterator[str]:
    """For each metric, a warning about the first variant in which it has no mean."""
    variants: dict[str, str] = {}
    for estimate in estimates:
        if estimate.mean is None:
            variants.setdefault(estimate.metric, estimate.variant)
    for metric, variant in variants.items():
        yield (
            f'{metric} of "{variant}" has no mean: a sum has overflowed, as floats end at 1.8e308. '
            "Log it in a larger unit."
        )


def misspelt_metrics(rounds: Rounds) -> list[str]:
    """What makes the experiment bad input, though only its replications could show it."""
    return [*unknown_tallies(rounds), *unsampled_metrics(rounds), *unknown_metrics(rounds, "precision")]


def unknown_metrics(rounds: Rounds, section: str) -> list[str]:
    """A message for each metric under `precision` or `expect` that no replication has logged."""
    if not any(replication.digest for replication in rounds.replications):
        return []
    return [
        f'{rounds.experiment.file}: {section} names the metric "{metric}", which the model did not log.'
        + (how_to_ask(rounds, metric) or suggestion(metric, rounds.kinds))
        for metric in getattr(rounds.experiment, section)
        if metric not in rounds.kinds
    ]


def _of_the_model(rounds: Rounds) -> Iterator[str]:
    finished = Counter(replication.variant for replication in rounds.replications if replication.digest)
    for (variant, warning), count in rounds.model_warnings.most_common(_MOST_OF_THE_MODEL):
        yield f'In {count} of the {finished[variant]} replications of "{variant}": {warning}'
    if (more := len(rounds.model_warnings) - _MOST_OF_THE_MODEL) > 0:
        yield f"The model ended its replications with {more:,} other warnings."


def _missing(rounds: Rounds) -> Iterator[str]:
    asked = Counter(replication.variant for replication in rounds.replications)
    finished = Counter(replication.variant for replication in rounds.replications if replication.digest)
    for variant, count in asked.items():
        if finished[variant] < count:
            yield (
                f'{count - finished[variant]} of the {count} replications of "{variant}" did not finish, '
                "and are not in its summary."
            )
    for metric in rounds.kinds:
        if not any(metric in replication.metrics for replication in rounds.replications):
            yield f'The metric "{metric}" has no value after the warm-up, and is not in the summary.'
    if any(count == 1 and rounds.is_random(variant) for variant, count in finished.items()):
        yield "One replication gives no confidence interval; that takes at least two."
