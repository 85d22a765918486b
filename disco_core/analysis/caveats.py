"""What a reader should know before trusting an experiment's summary."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

from disco_core.analysis.percentiles import how_to_ask, unknown_tallies
from disco_core.analysis.rounds import Rounds
from disco_core.analysis.statistics import longer_warmup
from disco_core.errors import suggestion


def caveats(rounds: Rounds) -> Iterator[str]:
    yield from _missing(rounds)
    yield from misspelt_metrics(rounds)
    yield from unknown_metrics(rounds, "expect")
    # A model may log a metric only in some scenarios, so only a near miss is worth a word.
    for metric in sorted(rounds.plan.metrics.keys() - rounds.kinds.keys()):
        if hint := suggestion(metric, rounds.kinds.keys() - rounds.plan.metrics.keys()):
            yield f'model.yml names the metric "{metric}", which the model did not log.{hint}'
    experiment = rounds.experiment
    if rounds.rounds >= experiment.max_replications and rounds.kinds and not rounds.precise:
        yield f"The precision was not reached within max-replications, {experiment.max_replications}."
    if rounds.mixed_environments:
        yield "The replications ran with different library versions or CPU features; --force runs all again."
    yield from _short_warmup(rounds)


def misspelt_metrics(rounds: Rounds) -> list[str]:
    """What makes the experiment bad input, though only its replications could show it."""
    return [*unknown_tallies(rounds), *unknown_metrics(rounds, "precision")]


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
    if 1 in finished.values():
        yield "One replication gives no confidence interval; that takes at least two."


def _short_warmup(rounds: Rounds) -> Iterator[str]:
    """One warning, for the metric that settles last."""
    duration, warmup = rounds.experiment.duration, rounds.experiment.warmup
    advice = []
    for metric in rounds.kinds:
        for variant in rounds.plan.jobs:
            series = rounds.moments(variant, metric).mean[1:]
            if points := longer_warmup(series, math.ceil(warmup / duration * len(series))):
                advice.append((points / len(series), metric, variant))
    if advice:
        share, metric, variant = max(advice)
        # MSER looks no further than halfway, so a cut there means that the series has not settled.
        longer = "" if share < 0.5 else " or more, with a longer duration"
        yield (
            f'The warm-up of {warmup:g} looks too short: {metric} of "{variant}" is still settling. '
            f"MSER-5 suggests warmup: {share * duration:g}{longer}."
        )
