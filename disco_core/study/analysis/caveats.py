"""What a reader should know before trusting an experiment's summary."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from disco_core.errors import suggestion
from disco_core.kernel.output.percentiles import family_of
from disco_core.study.analysis.peaks import sampling_caveats, unsampled_metrics
from disco_core.study.analysis.percentiles import how_to_ask, unknown_tallies
from disco_core.study.analysis.rounds import Rounds
from disco_core.study.analysis.summary import Estimate
from disco_core.study.analysis.timing import function_caveats, timing_caveats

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
        hint = suggestion(metric, (name for name in unnamed if rounds.kinds[name] != "percentile"))
        if hint:
            yield f'model.yml names the metric "{metric}", which the model did not log.{hint}'
    yield from _misspelt_labels(rounds)
    experiment = rounds.experiment
    if rounds.rounds >= experiment.max_replications and rounds.kinds and not rounds.precise:
        yield f"The precision was not reached within max-replications, {experiment.max_replications}."
    yield from _replaced(rounds)
    if rounds.mixed_environments:
        yield "The replications ran with different library versions or CPU features; --force runs all again."
    if rounds.plan.model.is_function:
        yield from function_caveats(rounds)
    else:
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
    unobserved = [f"{rounds.experiment.file}: {problem}" for problem in rounds.input_log.problems()]
    return [
        *unknown_tallies(rounds),
        *unsampled_metrics(rounds),
        *unknown_metrics(rounds, "precision"),
        *unobserved,
    ]


def unknown_metrics(rounds: Rounds, section: str) -> list[str]:
    """A message for each metric under `precision` or `expect` that no replication has logged."""
    if not rounds.finished_count:
        return []
    return [
        f'{rounds.experiment.file}: {section} names the metric "{metric}", which the model did not log.'
        + (how_to_ask(rounds, metric) or suggestion(metric, rounds.kinds))
        for metric in getattr(rounds.experiment, section)
        if metric not in rounds.kinds
    ]


def _misspelt_labels(rounds: Rounds) -> Iterator[str]:
    """A label may also be for an input or for a search's objective, so only a near miss is worth a word."""
    experiment = rounds.experiment
    inputs = {name for variant in experiment.variants for name in variant.params}
    families = set(map(family_of, rounds.kinds))
    for name in sorted(experiment.metrics.keys() - families - rounds.kinds.keys() - inputs):
        hint = suggestion(name, rounds.kinds)
        if hint and "." not in name:
            yield f'{experiment.file}: metrics names "{name}", which the model did not log.{hint}'


def _replaced(rounds: Rounds) -> Iterator[str]:
    repids = [each.repid(row) for each in rounds.outcomes.values() for row in each.changed_rows()]
    if not repids:
        return
    named = ", ".join(repids[:3])
    if len(repids) > 3:
        named += f" and {len(repids) - 3:,} more"
    yield (
        f"--force got another digest than the stored one for {named}. Unless a library or the processor "
        "has changed, the model depends on something such as the clock; disco verify looks for it."
    )


def _of_the_model(rounds: Rounds) -> Iterator[str]:
    """The most frequent first. Ties do not go by which came first, as that may depend on the batches."""
    positions = {variant: position for position, variant in enumerate(rounds.outcomes)}
    counts = rounds.model_warnings
    ranked = sorted(counts, key=lambda said: (-counts[said], positions[said[0]], said[1]))
    for variant, warning in ranked[:_MOST_OF_THE_MODEL]:
        finished = rounds.outcomes[variant].finished
        yield f'In {counts[variant, warning]} of the {finished} replications of "{variant}": {warning}'
    more = len(ranked) - _MOST_OF_THE_MODEL
    if more > 0:
        yield f"The model ended its replications with {more:,} other warnings."


def _missing(rounds: Rounds) -> Iterator[str]:
    every = rounds.outcomes.values()
    for outcomes in every:
        if outcomes.standings:
            yield (
                f'{len(outcomes.standings)} of the {len(outcomes)} replications of "{outcomes.variant}" '
                "did not finish, and are not in its summary."
            )
    for metric in sorted(rounds.kinds):
        if all(np.isnan(outcomes.values(metric)).all() for outcomes in every):
            yield f'The metric "{metric}" has no value after the warm-up, and is not in the summary.'
    if any(outcomes.finished == 1 and rounds.is_random(outcomes.variant) for outcomes in every):
        yield "One replication gives no confidence interval; that takes at least two."
