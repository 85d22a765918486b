"""What a reader should know before trusting an experiment's summary."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

from disco_core.errors import suggestion
from disco_core.experiment.commits import Commits
from disco_core.experiment.statistics import longer_warmup


def caveats(commits: Commits) -> Iterator[str]:
    yield from _missing(commits)
    yield from unknown_metrics(commits, "precision")
    yield from unknown_metrics(commits, "expect")
    # A model may log a metric only in some scenarios, so only a near miss is worth a word.
    for metric in sorted(commits.plan.metrics.keys() - commits.kinds.keys()):
        if hint := suggestion(metric, commits.kinds.keys() - commits.plan.metrics.keys()):
            yield f'model.yml names the metric "{metric}", which the model did not log.{hint}'
    experiment = commits.experiment
    if commits.rounds >= experiment.max_replications and commits.kinds and not commits.precise:
        yield f"The precision was not reached within max-replications, {experiment.max_replications}."
    if commits.mixed_environments:
        yield "The replications ran with different library versions or CPU features; --force runs all again."
    yield from _short_warmup(commits)


def unknown_metrics(commits: Commits, section: str) -> list[str]:
    """A message for each metric under `precision` or `expect` that no replication has logged."""
    if not any(replication.digest for replication in commits.replications):
        return []
    return [
        f'{commits.experiment.file}: {section} names the metric "{metric}", which the model did not log.'
        + suggestion(metric, commits.kinds)
        for metric in getattr(commits.experiment, section)
        if metric not in commits.kinds
    ]


def _missing(commits: Commits) -> Iterator[str]:
    asked = Counter(replication.variant for replication in commits.replications)
    finished = Counter(replication.variant for replication in commits.replications if replication.digest)
    for variant, count in asked.items():
        if finished[variant] < count:
            yield (
                f'{count - finished[variant]} of the {count} replications of "{variant}" did not finish, '
                "and are not in its summary."
            )
    for metric in commits.kinds:
        if not any(metric in replication.metrics for replication in commits.replications):
            yield f'The metric "{metric}" has no value after the warm-up, and is not in the summary.'
    if 1 in finished.values():
        yield "One replication gives no confidence interval; that takes at least two."


def _short_warmup(commits: Commits) -> Iterator[str]:
    """One warning, for the metric that settles last."""
    duration, warmup = commits.experiment.duration, commits.experiment.warmup
    advice = []
    for metric in commits.kinds:
        for variant in commits.plan.jobs:
            series = commits.moments(variant, metric).mean[1:]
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
